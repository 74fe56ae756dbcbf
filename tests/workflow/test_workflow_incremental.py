"""After each kind of edit: exactly which jobs run, and that no result is stale."""

import os
import shutil
import time

import pytest

import qkdcore
from qkdcore._workflow.bookkeeping.leftovers import leftovers
from tests.workflow.project import PRESENTING, QUIETLY, REPOSITORY, STAGES_OF_A_CURVE, Project, active_table

FORMAT_1 = REPOSITORY / "tests/data/format_1"
SOLVING = {"observe": 1, "bound_photon_numbers": 1, "solve": 1}
# A solve that happens leaves a mark, without a change to the code that is digested.
COUNT_SOLVES = """
import sys
if sys.orig_argv[-1].endswith("scripts/solve.py"):
    import qkdcore._pipeline.certify as module
    def certify(*arguments, original=module.certify):
        print("solved", file=open("solves", "a"))
        return original(*arguments)
    module.certify = certify
"""


def count_solves(project: Project):
    project.write("code/sitecustomize.py", COUNT_SOLVES)
    project.write("solves", "")
    return lambda: (project.folder / "solves").read_text().count("solved")


def test_an_edited_table_reruns_only_its_own_study_and_a_style_solves_nothing(built, baseline):
    kept = built.stamps("*/b/*") | built.stamps("certificates/*")
    built.write("config/mismatch/a.csv", active_table(0.17))
    config = built.config()
    config["studies"]["b"] |= {"figure": {"y_scale": "log"}, "title": "Another title"}
    built.write_config(config)
    assert built.run().jobs == STAGES_OF_A_CURVE | PRESENTING | {"present_study": 2}
    assert kept.items() <= built.stamps("**/*").items()
    assert built.contents()["figures/b.png"] != baseline.contents()["figures/b.png"]
    built.assert_current()


def test_a_dry_run_names_an_edited_table_and_leaves_the_lock_of_another_workflow(built):
    built.write("config/mismatch/a.csv", active_table(0.17))
    built.write(".snakemake/locks/0.output.lock", "their/file.txt\n")
    planned = built.run("-n", program=QUIETLY).output
    assert "Changed: config/mismatch/a.csv" in planned
    assert len(planned.splitlines()) < 20
    assert (built.folder / ".snakemake/locks/0.output.lock").exists()


@pytest.mark.slow
def test_a_table_is_seen_even_if_an_older_file_takes_its_place(built):
    built.write("config/mismatch/a.csv", active_table(0.17))
    os.utime(built.folder / "config/mismatch/a.csv", (0, 0))
    output = built.run(program=QUIETLY).output
    built.assert_current()
    assert len(output.splitlines()) < 12
    assert "of 9 jobs" in output
    assert output.splitlines()[-1].startswith("Results are in results/")


@pytest.mark.slow
def test_a_removed_study_stays_on_disk_until_prune_lists_it(built, baseline):
    own = (
        "figures/mine.png",
        "tables/notes.csv",
        "certificates/0123456789abcdef0123.h5",
        "solve/.mine.partial",
    )
    for name in (*own, "figures/.a.png.0123abcd.partial", "optimize/a/curve.json"):
        built.write(f"results/{name}", "mine")
    before = built.stamps("**/*").keys()
    config = built.config()
    del config["studies"]["b"]
    built.write_config(config)
    assert built.run().jobs == {"tabulate": 1, "finish": 1}
    assert built.rows() == baseline.rows()[:2]
    announced = built.run("-n", "prune", program=QUIETLY).output
    assert built.stamps("**/*").keys() == before

    listed = built.run("-j1", "prune", program=QUIETLY).output
    removed = before - built.stamps("**/*").keys()
    assert all(f"Removed results/{name}\n" in listed and f"results/{name}" in announced for name in removed)
    assert {row["certificate"].removeprefix("results/") for row in baseline.rows()[2:]} < removed
    assert {"figures/.a.png.0123abcd.partial", "optimize/a/curve.json"} < removed
    for name in (*own, "logs/prune/prune.log"):
        (built.results / name).unlink()
    scratch = built.copy(built.folder.with_name("scratch"), results=False)
    scratch.run()
    assert built.contents() == scratch.contents()


@pytest.mark.slow
def test_a_longer_sweep_and_another_study_solve_only_new_points(built):
    solves, config = count_solves(built), built.config()
    config["studies"]["a"]["sweep"] = {"channel.distance_km": {"from": 0, "to": 30, "step": 10}}
    built.write_config(config)
    assert built.run().jobs == SOLVING | PRESENTING
    assert solves() == 2

    config["studies"]["c"] = config["studies"]["a"] | {"sweep": {"channel.distance_km": [30, 0, 5]}}
    built.write_config(config)
    assert built.run().jobs == STAGES_OF_A_CURVE | PRESENTING
    assert solves() == 3
    assert len(built.files("certificates/*")) == 7
    built.assert_current()


@pytest.mark.slow
def test_changed_solver_code_solves_again_and_replaces_no_certificate(built):
    solves, certificates = count_solves(built), built.stamps("certificates/*")
    built.edit_code("qkdcore/_solver/newton.py")
    assert built.run().jobs == PRESENTING | {"solve": 2, "present_study": 2}
    assert solves() == 4
    assert built.stamps("certificates/*") == certificates


@pytest.mark.slow
def test_changed_figure_code_solves_nothing(built, baseline):
    built.edit_code("qkdcore/_report/figures.py", '"font.size": 9', '"font.size": 10')
    assert built.run().jobs == PRESENTING | {"present_study": 2}
    assert built.contents()["figures/a.png"] != baseline.contents()["figures/a.png"]


def test_a_copy_with_new_time_stamps_and_a_new_comment_does_nothing(built):
    built.edit_code("qkdcore/_errors.py", '"""The failures', '# A comment.\n"""Reworded: the failures')
    # The worst order: whatever a job reads is newer than what it wrote.
    order = (
        "results/benchmarks/**/*",
        "results/*.*",
        "results/tables/*",
        "results/solve/*/*",
        "results/bounds/*/*",
        "results/minima/*/*",
    )
    order += (
        "results/observations/*/*",
        "results/povm/*/*",
        "config/**/*",
        "code/**/*.py",
        ".snakemake/**/*",
    )
    for step, pattern in enumerate(order):
        for file in built.folder.glob(pattern):
            os.utime(file, (time.time() - 100 + step,) * 2)
    before = built.stamps("**/*")
    assert "Nothing to be done" in built.snakemake("-j2", "all").output
    assert built.stamps("**/*") == before


@pytest.mark.slow
def test_a_certificate_is_a_target_and_a_deleted_one_is_rebuilt(built, baseline):
    solves, row = count_solves(built), built.rows()[1]
    assert "Nothing to be done" in built.run("-j1", row["certificate"]).output
    (built.folder / row["certificate"]).unlink()
    restoring = {"solve": 1, "restore_certificate": 1} | PRESENTING
    assert built.run("-j2", "all", row["certificate"]).jobs == restoring
    assert solves() == 1
    assert qkdcore.verify(built.folder / row["certificate"]).key_rate == float(row["key_rate"])
    assert built.run("-j2", "--force", "all", row["certificate"]).jobs == {"restore_certificate": 1}
    built.files("logs/certificate/*")[0].unlink()
    assert built.contents() == baseline.contents()


@pytest.mark.slow
def test_an_override_leaves_no_rate_behind_even_by_time_stamps_alone(built, baseline):
    override = "studies={a: {channel: {depolarization: 0.01}}}"
    overridden = built.run("-j2", "--config", override, "--", "results/key_rates.csv")
    assert overridden.jobs == SOLVING | {"present_study": 1, "tabulate": 1}
    assert float(built.rows()[0]["key_rate"]) > float(baseline.rows()[0]["key_rate"])
    certificates = built.stamps("certificates/*")
    assert built.run("-j2", "--rerun-triggers", "mtime").jobs == SOLVING | PRESENTING
    assert built.rows() == baseline.rows()
    assert len(certificates) == 6
    assert "Deleting" in built.run("-j1", "--delete-all-output").output
    assert built.files("*/*/*.h5") == []
    assert built.stamps("certificates/*") == certificates


@pytest.mark.slow
def test_a_folder_of_the_first_release_upgrades_without_snakemakes_records(built):
    """Its table is of another config, and nothing on disk says so."""
    shutil.rmtree(built.folder / ".snakemake")
    config = built.config()
    del config["studies"]["b"]
    built.write_config(config | {"channel": {"depolarization": 0.03}})
    name = "0123456789abcdef0123.h5"
    shutil.copy(FORMAT_1 / "certificate_paper.h5", built.results / "certificates" / name)
    shutil.copy(FORMAT_1 / "solve.h5", built.results / "solve" / name)
    assert built.run().jobs == STAGES_OF_A_CURVE | PRESENTING
    built.assert_current()
    assert qkdcore.verify(built.results / "certificates" / name).key_rate > 0
    assert built.results / "solve" / name in leftovers(built.results, ["a", "solve/a/curve"])
