"""Which jobs a config gives, and which code each depends on."""

import subprocess
import sys
from itertools import compress
from pathlib import Path

import pytest

from qkdcore import InputError
from qkdcore._study import Run
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.code import reachable_files
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.planning.layout import STAGES
from qkdcore._workflow.planning.parts import PART_POINTS, megabytes, minutes, parts
from qkdcore._workflow.studies.expansion import load_studies
from tests.workflow.project import REPOSITORY, STAGES_OF_A_CURVE

PACKAGE = REPOSITORY / "qkdcore"
TASKS = (tasks.povm, tasks.minima, tasks.observations, tasks.bounds, tasks.scenarios)


def plan(modes: int = 1, **study):
    receiver = {"scheme": "passive", "efficiency": {name: [0.2] * modes for name in "HVDA"}}
    config = {"receiver": receiver, "channel": {"transmission": 0.5}, "analysis": {"bounds": "paper"}}
    (loaded,) = load_studies("config.yaml", config | {"studies": {"s": study}})
    return {part.name: part for part in parts(*loaded.curves)}


def reached_by(script: str) -> set[Path]:
    return reachable_files(REPOSITORY / f"scripts/{script}.py")


def test_a_longer_sweep_keeps_its_full_parts():
    short, long = (plan(sweep={"channel.distance_km": list(range(n * PART_POINTS))}) for n in (2, 3))
    assert list(long) == ["curve", "curve.2", "curve.3"]
    assert short.items() <= long.items()


def test_the_points_of_a_grid_share_their_receivers():
    (part,) = plan(grid={"channel.distance_km": [0, 1, 2], "receiver.dark_count": [0, 1e-6]}).values()
    assert [len(of(part)) for of in TASKS] == [1, 2, 6, 6, 6]


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        ({"source": {"key_basis_probability": 0.9}}, STAGES[2:]),
        ({"analysis": {"error_correction_efficiency": 1.2}}, STAGES[4:]),
        ({"analysis": {"solver": "frank_wolfe"}}, STAGES[4:]),
        ({"analysis": {"minima": "sdp"}}, ("minima", "bounds", "solve")),
        ({"analysis": {"photons": 1}}, ("minima", "bounds", "solve")),
        ({"receiver": {"dark_count": 1e-9}}, STAGES[1:]),
        ({"receiver": {"key_basis_probability": 0.5000000000000001}}, STAGES),
        ({"about": {"serial": "A1"}}, STAGES[4:]),
        ({"curves": [{"label": "renamed"}]}, ()),
    ],
)
def test_a_parameter_changes_the_tasks_of_exactly_the_stages_that_it_affects(change, rerun):
    (before,), (after,) = plan().values(), plan(**change).values()
    changed = (digest(of(before)) != digest(of(after)) for of in TASKS)
    assert tuple(compress(STAGES, changed)) == rerun


def test_resources_and_the_number_of_jobs_follow_the_problems_size():
    sweep = {"channel.distance_km": list(range(40))}
    (small,) = plan(sweep=sweep).values()
    large, *others = plan(4, sweep=sweep, analysis={"photons": 4}).values()
    assert others
    assert megabytes(large) > megabytes(small)
    assert minutes(large) > minutes(small)


def test_resources_count_the_rows_and_not_only_the_blocks():
    outputs = {name: {"sees": name, "share": 1 / 3 - 1e-9, "key": name in "HV"} for name in "HVDARL"}
    receiver = {"scheme": "custom", "outputs": outputs, "efficiency": dict.fromkeys(outputs, 0.1)}
    link = {"receiver": receiver | {"dark_count": 1e-6}, "channel": {"transmission": 0.5}}
    curves = []
    for count in (2, 4):
        laser = {f"i{n}": {"mean_photons": 0.5 - 0.1 * n, "probability": 1 / count} for n in range(count)}
        study = {"source": {"intensities": laser}}
        curves += load_studies("config.yaml", link | {"studies": {"s": study}})[0].curves
    few, many = (tasks.analyses(*curve.scenarios.values()) for curve in curves)
    assert [each.size for each in few] == [each.size for each in many]
    assert megabytes(curves[0]) < megabytes(curves[1])


def test_a_run_gets_the_resources_of_its_plan():
    stored, absent = (
        Run("r", "r.csv", "", str(REPOSITORY / "tests/data/format_2" / name), "", {}, 1)
        for name in ("plan_counts.h5", "absent.h5")
    )
    assert megabytes(stored) > megabytes(absent) > 500


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"sweep": {"analysis.photons": [2, 9]}},
            "studies.s, at analysis.photons = 9.0: The problem is too large",
        ),
        ({"minima": {"witness": "cross_click", "max_photons": 30}}, "reduce minima.max_photons"),
        ({"minima": {"witness": "effective_error", "max_photons": 3}}, "its witnesses are cross_click"),
    ],
)
def test_what_cannot_be_run_is_refused_before_any_job(study, message):
    with pytest.raises(InputError, match=message):
        plan(4, **study)


def test_every_module_that_a_solve_loads_is_part_of_its_trigger():
    program = (
        "import runpy, sys; runpy.run_path('scripts/solve.py')\n"
        "import qkdcore._solver.frank_wolfe, qkdcore._solver.least_eigenvalue_sdp\n"
        "print(*(m.__file__ for name, m in sys.modules.items() if name.startswith('qkdcore')), sep='\\n')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=REPOSITORY, text=True).splitlines()
    # What the readers return is digested in place of their code.
    readers = reachable_files(PACKAGE / "_input/__init__.py", PACKAGE / "_workflow/studies/sweeps.py")
    missed = set(map(Path, loaded)) - readers - reached_by("solve")
    assert missed == {PACKAGE / "_plan.py"}  # an entry point of the package's root, which no job calls


@pytest.mark.parametrize(
    "line",
    [
        "import os, qkdcore._solver.newton as newton",
        "from qkdcore._solver import newton",
        "def late():\n    if True:\n        from qkdcore._solver.newton import anything",
    ],
)
def test_each_form_of_import_is_followed(tmp_path, line):
    (tmp_path / "script.py").write_text(line)
    files = {PACKAGE / name for name in ("__init__.py", "_solver/__init__.py", "_solver/newton.py")}
    assert files | {PACKAGE / "_problem.py"} <= reachable_files(tmp_path / "script.py")


def test_what_shows_results_imports_nothing_of_the_workflow():
    reached = reachable_files(*(PACKAGE / "_report").glob("*.py"))
    assert [file for file in reached if "_workflow" in file.relative_to(PACKAGE).parts] == []


@pytest.mark.parametrize("stage", STAGES_OF_A_CURVE)
def test_a_stage_depends_on_no_code_that_only_reads_or_shows(stage):
    showing = {PACKAGE / f"_report/{name}.py" for name in ("figures", "charts", "tables", "pages")}
    assert showing <= reached_by("present_study")
    assert reached_by(stage).isdisjoint(
        showing | {PACKAGE / "_cli/__init__.py", PACKAGE / "_input/scenario/schema.py"}
    )
