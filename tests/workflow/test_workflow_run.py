"""Whole runs: what they write, and the ways to start one."""

import hashlib
import json
import re
from dataclasses import asdict

import pytest
import xarray

import qkdcore
from qkdcore._workflow.planning.layout import STAGES
from tests.workflow.project import PRESENTING, QUIETLY, REPOSITORY, STAGES_OF_A_CURVE, Project


def test_a_first_run_has_a_job_for_each_stage_and_no_warning(first_run):
    _, run = first_run
    assert run.jobs == dict.fromkeys([*STAGES_OF_A_CURVE, "present_study"], 2) | {"tabulate": 1, "finish": 1}
    assert not re.search("warn|error|exception", run.output, re.IGNORECASE)
    assert "4 points: 4 with key, 0 without\nResults are in results/" in run.output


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
        assert (row["status"], row["analysis"]) == ("key", direct.analysis)
        assert (row["regime"], row["assumes_cutoff"], row["forecast"]) == ("asymptotic", "false", "false")
        certificate = baseline.folder / row["certificate"]
        assert qkdcore.verify(certificate).key_rate == float(row["key_rate"])
        assert hashlib.sha256(certificate.read_bytes()).hexdigest().startswith(certificate.stem)


def test_the_released_columns_keep_their_places(baseline):
    released = (REPOSITORY / "tests/workflow/released_columns.txt").read_text().split()
    assert list(baseline.rows()[0])[: len(released)] == released


@pytest.mark.parametrize("stage", STAGES)
def test_a_row_leads_to_its_item_in_each_stage(baseline, stage):
    row = baseline.rows()[3]
    assert (row["stage_file"], row["point"]) == ("b/curve.h5", "channel.distance_km = 20.0")
    with xarray.open_datatree(baseline.results / stage / row["stage_file"], engine="h5netcdf") as tree:
        assert tree.attrs["kind"] == stage
        points = [name.partition(":")[0] for name in tree["item"].values]
    assert points[-1] == ("every point" if stage in ("povm", "minima") else row["point"])


def test_a_studys_rates_open_by_their_swept_keys(baseline):
    with xarray.open_dataset(baseline.results / "tables/b.h5", engine="h5netcdf") as study:
        point = study.sel({"curve": "curve", "channel.distance_km": 20})
        assert point["key_rate"].item() == float(baseline.rows()[3]["key_rate"])
        assert study["channel.distance_km"].attrs == {"long_name": "Distance", "units": "km"}
        assert study["key_rate"].attrs == {"long_name": "Key rate", "units": "bits per round"}
        assert point["certificate"].item() == baseline.rows()[3]["certificate"]


def test_each_job_has_a_benchmark_beside_its_log(baseline):
    logs, benchmarks = (
        [path.relative_to(baseline.results / kind).with_suffix("") for path in baseline.files(f"{kind}/**/*")]
        for kind in ("logs", "benchmarks")
    )
    assert benchmarks == logs != []
    assert "max_rss" in (baseline.results / "benchmarks/solve/a/curve.tsv").read_text()


def test_figures_are_png_and_pdf(baseline):
    starts = {file.name: file.read_bytes()[:4] for file in baseline.files("figures/*")}
    assert starts == {"a.png": b"\x89PNG", "a.pdf": b"%PDF", "b.png": b"\x89PNG", "b.pdf": b"%PDF"}


@pytest.mark.slow
def test_configfile_replaces_the_config_and_directory_holds_the_results(built):
    config = built.config()
    del config["studies"]["b"]
    built.write("config/other.yaml", json.dumps(config))
    built.write("other/config/config.yaml", json.dumps(built.config()))
    built.write("not a folder", "")
    built.environment = {"HOME": str(built.folder / "not a folder"), "XDG_CACHE_HOME": ""}
    before = built.stamps("**/*")
    arguments = "--configfile", "config/other.yaml", "--directory", "other", "--no-hooks"
    assert "Traceback" not in built.run(*arguments, program=QUIETLY).output
    assert Project(built.folder / "other").rows() == built.rows()[:2]
    assert built.stamps("**/*") == before


def test_a_config_error_has_status_2_and_no_traceback(built):
    built.write_config(built.config() | {"chanel": {}})
    run = built.run(status=2)
    assert 'config/config.yaml: chanel: unknown key; did you mean "channel"?' in run.last_error
    assert "Traceback" not in run.output


@pytest.mark.slow
def test_a_config_that_snakemake_cannot_read_is_explained(built):
    built.write("config/config.yaml", "studies: [")
    broken = built.snakemake("-n", status=2)
    assert "config/config.yaml, line 2, column 1: not valid YAML" in broken.last_error
    assert "Traceback" not in broken.output


@pytest.mark.slow
def test_as_a_module_it_builds_the_modules_config_under_its_prefix(built, baseline):
    config = built.config()
    del config["studies"]["a"]
    snakefile = built.run("--show-snakefile").output.strip()
    written = json.dumps({"samples": [1, 2], "keys": config})
    built.write("config/theirs.yaml", written.replace("[0, 20]", "[0, 020]"))  # which Snakemake reads as 16
    built.write(
        "Snakefile",
        f"""configfile: "config/theirs.yaml"
module qkd:
    snakefile: {snakefile!r}
    config: config["keys"]
    prefix: "qkd"
use rule * from qkd as qkd_*
""",
    )
    assert "leading zero" in built.run(program=("snakemake",), status=2).output
    built.write("config/theirs.yaml", written)
    run = built.run(program=("snakemake",))
    assert run.jobs == {f"qkd_{rule}": 1 for rule in [*STAGES_OF_A_CURVE, *PRESENTING, "all"]}
    rows = Project(built.folder / "qkd").rows()
    assert [row["certificate"] for row in rows] == [
        f"qkd/{row['certificate']}" for row in baseline.rows()[2:]
    ]
    assert "Nothing to be done" in built.run(program=("snakemake",)).output


@pytest.mark.slow
def test_under_include_it_takes_its_own_section_and_the_host_keeps_its_target_and_hooks(built):
    (built.results / "summary.txt").unlink()
    built.write_config({"samples": [1, 2], "qkdcore": built.config()})
    built.write(
        "Snakefile",
        """configfile: "config/config.yaml"
onstart:
    print("their start")
onsuccess:
    print("their end")
rule all:
    input: "a b.copy"
include: "code/Snakefile"
rule theirs:
    input: "results/summary.txt"
    output: "{run}.copy"
    shell: "cp {input} {output:q}"
""",
    )
    run = built.run("-j1", program=("snakemake",))
    assert run.jobs == {"finish": 1, "theirs": 1}
    assert re.search("their start.*their end", run.output, re.DOTALL)


@pytest.mark.slow
def test_lint_finds_nothing(baseline):
    assert "good condition" in baseline.snakemake("--lint").output
