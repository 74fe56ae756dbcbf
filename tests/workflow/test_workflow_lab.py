"""A lab's project: counts, a tolerance, a scan and minima, under labels that try to be more than text."""

import html
import re

import numpy as np
import pytest

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from tests.workflow.project import Project, active_table

FORMULA = "=SUM(A1);@cmd"
SHELL = "$(touch hacked) `touch hacked` ../../up {output} $x^$"
MARKUP = "<script>alert(1)</script> *a* `b`_ {{ 7 * 7 }} |c| \\"
CHANNEL = {"transmission": 0.5, "depolarization": 0.05, "resend_probability": 0.05}


def counts_table() -> str:
    receiver = {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.18]}}
    scenario = load_scenario({"receiver": receiver, "channel": CHANNEL})
    seen = observe(scenario)
    rows = (
        [state, *(str(round(1e10 * p)) for p in row)]
        for state, row in zip("HVDA", seen.estimate, strict=True)
    )
    return "\n".join(",".join(row) for row in (["alice", *seen.events], *rows))


def scan_table() -> str:
    random = np.random.default_rng(1)
    modes = random.uniform(0.02, 0.2, (200, 1)) * random.uniform(0.85, 1, (200, 2))
    return "angle,H/D,V/A\n" + "".join(f"{angle},{h:.5f},{v:.5f}\n" for angle, (h, v) in enumerate(modes))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    config = {
        "receiver": {"scheme": "active", "efficiency": "table.csv"},
        "studies": {
            "measured": {
                "title": MARKUP,
                "counts": {"file": "counts.csv"},
                "receiver": {"detection_window_ns": 1},  # idle, which the reader notes
                "curves": [
                    {"label": FORMULA, "receiver": {"efficiency_tolerance": 0.01}},
                    {"label": SHELL, "receiver": {"efficiency": "scan.csv"}},
                    {"label": MARKUP, "analysis": {"method": "cutoff", "photons": 1}},
                ],
            },
            "minima": {
                "receiver": {"efficiency": {"H/D": [1], "V/A": [1]}},
                "minima": {"witness": "effective_error", "max_photons": 3},
            },
        },
    }
    tables = {"table.csv": active_table(0.18), "counts.csv": counts_table(), "scan.csv": scan_table()}
    project = Project.create(tmp_path_factory.mktemp("lab") / "lab", config, tables)
    return project, project.run(status=3)


# One test, so that parallel workers do not each build the project.
@pytest.mark.slow
def test_a_labs_project(lab):
    project, run = lab
    tolerance, scan, contradicted = project.rows()

    folder = project.folder / "config"
    for row, receiver in (
        (tolerance, {"efficiency": folder / "table.csv", "efficiency_tolerance": 0.01}),
        (scan, {"efficiency": folder / "scan.csv"}),
    ):
        scenario = {"receiver": {"scheme": "active", **receiver}, "counts": {"file": folder / "counts.csv"}}
        assert float(row["key_rate"]) == pytest.approx(qkdcore.key_rate(scenario).key_rate, rel=1e-6)
        assert qkdcore.verify(project.folder / row["certificate"]).key_rate == float(row["key_rate"]) > 0
    assert (scan["receiver.modes"], scan["counts.file"]) == ("200", "counts.csv")
    assert "angle" in scan["limiting_modes"]

    assert (contradicted["status"], contradicted["key_rate"]) == ("inconsistent", "")
    assert contradicted["assumes_cutoff"] == "true"
    assert f'study measured, curve "{MARKUP}": No quantum state' in run.last_error

    assert "Note (measured): receiver.detection_window_ns has no effect" in run.output
    assert all("detection_window_ns" in row["notes"] for row in project.rows())

    minima = (project.results / "tables/minima.csv").read_text().splitlines()[1:]
    assert [float(line.split(",")[5]) for line in minima] == pytest.approx([0, 0.146447, 1 / 8], abs=1e-6)

    assert (tolerance["curve"], scan["curve"]) == ("'=SUM(A1);'@cmd", SHELL)
    written = {path.name for path in project.folder.iterdir()}
    assert written == {"code", "config", "results", ".snakemake"}
    page = (project.results / "report/measured.html").read_text()
    assert "<script" not in page
    assert html.escape(MARKUP) in page
    assert "within 1% of its listed value" in page

    project.run("--report", "report.html")
    report = (project.folder / "report.html").read_text()
    assert "<script>alert" not in report
    assert "{{ 7 * 7 }}" in report
    assert "It is not a finite-key length" in report
    assert "data:image/png" in report
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=\"https?:", report)
