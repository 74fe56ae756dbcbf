"""A laser's studies: forecasts, best settings, and one plan for a folder of runs."""

import shutil

import numpy as np
import pytest
import xarray

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from qkdcore._workflow.bookkeeping.leftovers import leftovers
from qkdcore._workflow.studies.config import Runs
from qkdcore._workflow.studies.runs import list_runs
from tests.workflow.project import QUIETLY, STAGES_OF_A_CURVE, Project

ROUNDS = 10**9
LASER = {
    "source": {
        "intensities": {
            "signal": {"mean_photons": 0.5, "probability": 0.7},
            "decoy": {"mean_photons": 0.1, "probability": 0.2},
            "vacuum": {"mean_photons": 0, "probability": 0.1},
        }
    },
    "receiver": {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.2]}, "dark_count": 1e-6},
    "channel": {"distance_km": 10, "depolarization": 0.02},
}
FREE = "source.intensities.signal.mean_photons"


def run_table(seed: int, signal: float = 0.5) -> str:
    intensities = LASER["source"]["intensities"] | {"signal": {"mean_photons": signal, "probability": 0.7}}
    scenario = load_scenario(LASER | {"source": {"intensities": intensities}})
    seen, random = observe(scenario), np.random.default_rng(seed)
    lines = [",".join(["intensity", "alice", *seen.events])]
    for row, probabilities in zip(scenario.source.rows(), seen.estimate, strict=True):
        sent = round(ROUNDS * intensities[row[0]]["probability"] / 4)
        lines.append(
            ",".join([*row, *map(str, random.multinomial(sent, probabilities / probabilities.sum()))])
        )
    return "\n".join(lines)


@pytest.mark.slow
def test_a_plan_from_a_study_scores_a_folder_of_runs(tmp_path):
    studies = {"blocks": {"sweep": {"finite.rounds": [ROUNDS, 10 * ROUNDS]}}}
    project = Project.create(tmp_path / "lab", LASER | {"studies": studies})
    assert "Forecasts, and no lengths to hash to: 2 points" in project.run(program=QUIETLY).output
    planned, longer = project.rows()
    direct = qkdcore.key_rate(LASER | {"finite": {"rounds": ROUNDS}})
    assert int(planned["forecast_key_length"]) == pytest.approx(direct.key_length, rel=1e-6)
    assert (planned["regime"], planned["forecast"], planned[FREE]) == ("finite", "true", "0.5")
    assert 0 < float(planned["key_rate"]) < float(longer["key_rate"])
    assert "Key length, a forecast" in (project.results / "report/blocks.html").read_text()

    plan = project.folder / "config/plan.h5"
    shutil.copy(project.folder / planned["certificate"], plan)
    tables = {"=a {b}": run_table(1), "bright": run_table(2, 2.0), "no leak": run_table(3), "typo": "x,y"}
    for name, table in tables.items():
        project.write(f"config/runs/{name}.csv", table)
    leaks = "run,leak\n=a {b}.csv,1500000\nbright,1500000\ntypo,1\n"
    project.write("config/runs/leaks.csv", leaks)
    project.write_config(
        {"studies": {"passes": {"runs": {"plan": "plan.h5", "folder": "runs", "leaks": "runs/leaks.csv"}}}}
    )
    run = project.run(status=2)
    assert run.last_error.startswith("3 runs have no key length")
    good, bright, no_leak, typo = project.rows("tables/passes.csv")
    scored = qkdcore.key_length(plan, project.folder / "config/runs/=a {b}.csv", 1500000)
    length = scored.key_length
    assert (good["stale"], bright["stale"], int(good["forecast_length"])) == (
        "false",
        "",
        scored.forecast_length,
    )
    assert float(good["check_error_rate"]) == scored.check_error_rate == pytest.approx(0.01, rel=0.05)
    assert (good["run"], int(good["key_length"])) == ("'=a {b}.csv", length)
    assert length > 0
    assert good["certificate"] == planned["certificate"]
    assert [(row["status"], row["key_length"]) for row in (bright, no_leak, typo)] == [
        ("inconsistent", ""),
        ("refused", ""),
        ("refused", ""),
    ]
    assert "leak is unknown" in no_leak["reason"]
    with xarray.open_dataset(project.results / "tables/passes.h5", engine="h5netcdf") as arrays:
        assert arrays["key_length"].sel(run="=a {b}.csv").item() == length

    for name in ("bright", "no leak", "typo"):
        (project.folder / f"config/runs/{name}.csv").unlink()
    project.write("config/runs/later.csv", run_table(4))
    project.write("config/runs/leaks.csv", f"{leaks}later,1600000\n")
    assert project.run().jobs == {"score_run": 1, "present_study": 1, "finish": 1}
    assert 'has a leak for "bright", "typo", but' in (project.results / "summary.txt").read_text()
    page = (project.results / "report/passes.html").read_text()
    assert "at most 1500000 bits" not in page  # as if it were every run's
    assert all(text in page for text in ("1,500,000", "1,600,000", "the table gives for that run"))

    # Another plan may score a new run, and none that the first has scored.
    shutil.copy(project.folder / longer["certificate"], plan)
    project.write("config/runs/later.csv", run_table(5))
    project.run(status=2)
    first, later = project.rows("tables/passes.csv")
    assert (first["status"], first["key_length"]) == ("refused", "")
    assert f"scored by another plan, {planned['certificate']}" in first["reason"]
    assert later["certificate"] == longer["certificate"]
    assert not any(path.parent.name in ("certificates", "scored") for path in leftovers(project.results, []))


@pytest.mark.parametrize(
    ("rows", "leak", "reason"),
    [
        ("a.csv,1e6", 10**6, ""),
        ("b,5", None, "has no rows"),
        ("a,5\na.csv,5", None, "has 2 rows"),
        ("a,1,234,567", None, "more cells"),
        ("a,", None, "row 2"),
        ("a,1.23457E+07", None, "looks rounded"),
        ("a,-5", None, "negative"),
    ],
)
def test_a_leak_is_never_guessed(tmp_path, rows, leak, reason):
    for name in ("plan.h5", "a.csv", ".hidden.csv"):
        (tmp_path / name).write_text("x")
    (tmp_path / "leaks.csv").write_text(f"run,leak\n{rows}\n")
    (run,), _ = list_runs(Runs(plan="plan.h5", folder=".", leaks="leaks.csv"), tmp_path)
    assert run.leak == leak
    assert reason in run.no_leak_reason


FAIL_ONE_SEARCH = """
def best_settings(scenario, held, search=best_settings):
    return 1 / 0 if scenario.data.distance_km == 99 else search(scenario, held)
"""


@pytest.mark.slow
def test_each_point_is_certified_at_its_best_settings_unless_its_search_fails(tmp_path):
    free = {FREE: [0.2, 1], "receiver.key_basis_probability": [0.3, 0.9]}
    study = {"optimize": free, "sweep": {"channel.distance_km": [10, 40, 99]}}
    project = Project.create(tmp_path / "lab", LASER | {"studies": {"best": study}})
    project.edit_code("qkdcore/_optimize/search.py", new=FAIL_ONE_SEARCH)
    project.edit_code("qkdcore/_workflow/planning/parts.py", "PART_POINTS = 128", "PART_POINTS = 2")
    run = project.run(status=1)
    assert run.jobs == dict.fromkeys(["optimize", *STAGES_OF_A_CURVE], 2) | {
        "present_study": 1,
        "tabulate": 1,
    }
    *rows, failed = project.rows()
    assert (failed["status"], failed["key_rate"], failed["optimized"]) == ("failed", "", "")
    assert "channel.distance_km = 99.0: An internal error" in run.last_error
    with xarray.open_dataset(project.results / "tables/best.h5", engine="h5netcdf") as arrays:
        found = arrays[f"optimized.{FREE}"].values[0, :2]
    for row, best in zip(rows, found, strict=True):
        start = qkdcore.key_rate(LASER | {"channel": LASER["channel"] | {"distance_km": row["sweep_value"]}})
        proof = project.folder / row["certificate"]
        assert qkdcore.verify(proof).key_rate == float(row["key_rate"]) > 1.1 * start.key_rate
        assert float(row[FREE]) == best != 0.5
        assert float(row["receiver.key_basis_probability"]) > 0.5
    page = (project.results / "report/best.html").read_text()
    project.run("--report", "report.html", "--", "results/report/best.html")
    starting = "a mean of 0.5 photons"
    assert starting in " ".join(qkdcore.key_rate(LASER).assumptions)
    for shown in (page, (project.folder / "report.html").read_text()):
        assert all(f"a mean of {best:g} photons" in shown for best in found)
        assert starting not in shown
    assert all(row["certificate"].rpartition("/")[2] in page for row in rows)
