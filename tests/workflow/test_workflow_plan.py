"""Which jobs a config gives, and which code each depends on."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from qkdcore import InputError
from qkdcore._workflow import ledger
from qkdcore._workflow.code import reachable_files
from qkdcore._workflow.expansion import load_studies
from qkdcore._workflow.layout import STAGES
from qkdcore._workflow.plan import CHUNK_POINTS, SCRIPTS, plan_run
from tests.workflow.project import REPOSITORY

PACKAGE = REPOSITORY / "qkdcore"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def jobs(modes: int = 1, **study):
        receiver = {"scheme": "passive", "efficiency": {name: [0.2] * modes for name in "HVDA"}}
        config = {"receiver": receiver, "channel": {"transmission": 0.5}, "analysis": {"bounds": "paper"}}
        Path("config.yaml").write_text(json.dumps(config | {"studies": {"s": study}}))
        return plan_run(load_studies("config.yaml"), REPOSITORY / "scripts").jobs

    return jobs


def reached_by(kind: str) -> set[Path]:
    return reachable_files(REPOSITORY / "scripts" / SCRIPTS[kind])


def test_a_longer_sweep_keeps_its_full_chunks(plan):
    short, long = (plan(sweep={"channel.distance_km": list(range(n * CHUNK_POINTS))}) for n in (2, 3))
    assert [len(long[stage]) for stage in STAGES] == [1, 1, 3, 3, 3]
    assert all(short[stage].keys() <= long[stage].keys() for stage in STAGES)


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        ({"source": {"key_basis_probability": 0.9}}, STAGES[4:]),
        ({"analysis": {"error_correction_efficiency": 1.2}}, STAGES[4:]),
        ({"analysis": {"solver": "frank_wolfe"}}, STAGES[4:]),
        ({"analysis": {"minima": "sdp"}}, ("minima", "bounds", "solve")),
        ({"analysis": {"photons": 1}}, ("minima", "bounds", "solve")),
        ({"receiver": {"dark_count": 1e-9}}, STAGES[1:]),
        ({"receiver": {"key_basis_probability": 0.5000000000000001}}, STAGES),
        ({"curves": [{"label": "renamed"}]}, ()),
    ],
)
def test_a_parameter_renames_exactly_the_stages_that_it_affects(plan, change, rerun):
    before, after = plan(), plan(**change)
    assert tuple(stage for stage in STAGES if before[stage].keys() != after[stage].keys()) == rerun


def test_resources_and_the_number_of_jobs_follow_the_problems_size(plan):
    sweep = {"channel.distance_km": list(range(10))}
    (small,) = plan(sweep=sweep)["solve"].values()
    large = list(plan(4, sweep=sweep, analysis={"photons": 4})["solve"].values())
    assert len(large) > 1
    assert large[0].mem_mb > small.mem_mb
    assert large[0].minutes > small.minutes


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"sweep": {"analysis.photons": [2, 9]}},
            "study s, analysis.photons = 9.0: The problem is too large",
        ),
        ({"minima": {"witness": "cross_click", "max_photons": 30}}, "reduce minima.max_photons"),
        ({"minima": {"witness": "double_click", "max_photons": 3}}, "the passive scheme has the witnesses"),
    ],
)
def test_what_cannot_be_run_is_refused_before_any_job(plan, study, message):
    with pytest.raises(InputError, match=message):
        plan(4, **study)


def test_every_module_that_the_library_loads_for_a_rate_is_part_of_the_solves_trigger():
    program = (
        "import sys, qkdcore._pipeline.rate\n"
        "import qkdcore._solver.frank_wolfe, qkdcore._solver.least_eigenvalue_sdp\n"
        "print(*(m.__file__ for name, m in sys.modules.items() if name.startswith('qkdcore')), sep='\\n')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=REPOSITORY, text=True).splitlines()
    # What the readers return is digested itself, and the scripts take the place of _pipeline/rate.py.
    numerical = {file for file in map(Path, loaded) if file.parent.name != "_input"}
    assert numerical - reached_by("solve") == {PACKAGE / "_pipeline/rate.py"}


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_depends_on_no_code_that_only_reads_or_shows(stage):
    showing = {
        PACKAGE / "_workflow" / f"{name}.py" for name in ("figures", "charts", "tables", "pages", "study")
    }
    assert showing <= reached_by("study")
    assert reached_by(stage).isdisjoint(showing | {PACKAGE / "_cli.py", PACKAGE / "_input/schema.py"})


def test_an_altered_ledger_cannot_delete_outside_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("results/figures").mkdir(parents=True)
    for name in ("mine.txt", "results/figures/old.png"):
        Path(name).touch()
    listed = ["mine.txt", "results/../mine.txt", str(tmp_path / "mine.txt"), "results/figures/old.png"]
    ledger.record_plan(listed, {})
    assert ledger.remove_stale([]) == ["results/figures/old.png"]
    assert Path("mine.txt").exists()
