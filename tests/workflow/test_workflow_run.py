"""Whole runs: what they write, and the ways to start one."""

import json
import re
from dataclasses import asdict

import pytest
import xarray

import qkdcore
from qkdcore._workflow.layout import STAGES
from tests.workflow.project import Project

PER_STUDY = ("build_povm", "find_minima", "observe", "bound_photon_numbers", "solve", "present_study")


def test_a_first_run_has_a_job_for_each_stage_and_no_warning(first_run):
    _, run = first_run
    assert run.jobs == dict.fromkeys(PER_STUDY, 2) | {"tabulate": 1, "finish": 1}
    assert not re.search("warn|error|exception", run.output, re.IGNORECASE)


def test_a_second_run_does_nothing_even_after_touching_the_inputs(built):
    for file in (*built.folder.glob("config/**/*.*"), *built.code.glob("**/*.py")):
        file.touch()
    before = built.stamps("**/*")
    assert "Nothing to be done" in built.snakemake("-j2", "all").output
    assert built.stamps("**/*") == before


def test_rows_equal_the_library_and_name_certificates_that_verify(baseline):
    rows = baseline.rows()
    assert [(row["study"], row["sweep_value"]) for row in rows] == [
        (study, distance) for study in "ab" for distance in ("0.0", "20.0")
    ]
    for row in rows:
        channel = {
            key: row[f"channel.{key}"] for key in ("distance_km", "depolarization", "resend_probability")
        }
        receiver = {"scheme": "active", "efficiency": baseline.folder / "config" / row["receiver.efficiency"]}
        direct = qkdcore.key_rate({"receiver": receiver, "channel": channel, "analysis": {"bounds": "paper"}})
        for name in ("key_rate", "privacy_amplification", "leak", "error_rate"):
            assert float(row[name]) == pytest.approx(asdict(direct)[name], rel=1e-6)
        assert (row["status"], row["certified"], row["analysis"]) == ("key", "true", direct.analysis)
        assert (row["regime"], row["assumes_cutoff"]) == ("asymptotic", "false")
        assert qkdcore.verify(baseline.folder / row["certificate"]).key_rate == float(row["key_rate"])


@pytest.mark.parametrize("stage", STAGES)
def test_xarray_opens_each_stage(baseline, stage):
    files = baseline.files(f"{stage}/*.h5")
    assert len(files) == 2
    with xarray.open_datatree(files[0], engine="h5netcdf") as tree:
        assert tree.attrs["kind"] == stage
        assert list(tree["item"].values) == list(json.loads(tree.attrs["parameters"]))


def test_figures_are_png_and_pdf(baseline):
    starts = {file.name: file.read_bytes()[:4] for file in baseline.files("figures/*")}
    assert starts == {"a.png": b"\x89PNG", "a.pdf": b"%PDF", "b.png": b"\x89PNG", "b.pdf": b"%PDF"}


def test_configfile_replaces_the_config_and_directory_holds_the_results(built):
    (built.folder / "other").mkdir()
    config = built.config()
    del config["studies"]["b"]
    built.write("config/other.yaml", json.dumps(config))
    before = built.stamps("**/*")
    built.snakemake("-j2", "--configfile", "config/other.yaml", "--directory", "other")
    assert Project(built.folder / "other").rows() == built.rows()[:2]
    assert built.stamps("**/*") == before


def test_config_overrides_single_keys(built):
    output = built.run("-n", "--config", "channel={depolarization: 0.01}").output
    assert re.search(r"^observe +2$", output, re.MULTILINE)
    assert "build_povm" not in output


def test_a_config_error_has_status_2_and_no_traceback(built):
    built.write_config(built.config() | {"chanel": {}})
    run = built.run(status=2)
    assert 'config/config.yaml: chanel: unknown key; did you mean "channel"?' in run.last_error
    assert "Traceback" not in run.output
