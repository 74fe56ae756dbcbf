"""A folder that is in use, read-only or full gets a message, and keeps no summary that has ceased to hold."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from qkdcore._workflow.bookkeeping import hooks
from tests.workflow.project import QUIETLY, WITH_LOG, active_table

# Each of these is run at Python's start-up, as root may write anywhere.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
# What Snakemake sees of a result that a live run removes between its two looks.
VANISHING = """
import os
real = os.access
os.access = lambda path, *more, **keys: "results/" not in str(path) and real(path, *more, **keys)
"""
REFUSE_WRITES = """
import os, sys
def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if (writes or event == "os.mkdir") and {place!r} in os.path.abspath(str(arguments[0])):
        raise OSError({code}, os.strerror({code}), str(arguments[0]))
sys.addaudithook(refuse)
"""


@pytest.fixture
def outdated(built):
    built.write("config/mismatch/a.csv", active_table(0.17))
    return built


def assert_in_words(run, cause):
    assert "Traceback" not in run.output
    assert run.output.splitlines()[-1].startswith(f"Error: {cause}")


def test_a_second_run_is_refused_before_it_looks_at_any_result(outdated):
    outdated.write("code/sitecustomize.py", VANISHING)
    with (outdated.folder / ".snakemake/qkdcore.lock").open("w") as lock:
        os.lockf(lock.fileno(), os.F_LOCK, 0)
        assert_in_words(outdated.run(status=1, program=QUIETLY), "Another run is at work")
    assert (outdated.results / "summary.txt").exists()


def test_a_full_disk_is_named_and_withdraws_the_summary(outdated):
    outdated.write("code/sitecustomize.py", REFUSE_WRITES.format(place="/params/", code=errno.ENOSPC))
    assert_in_words(outdated.run(status=1, program=QUIETLY), "No space left on device")
    assert not (outdated.results / "summary.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disturbance", "program", "cause"),
    [
        (FULL_DISK, WITH_LOG, "No temporary file can be written"),
        (REFUSE_WRITES.format(place="/built/results", code=errno.EROFS), WITH_LOG, "Read-only"),
        (REFUSE_WRITES.format(place="/.snakemake/metadata/", code=errno.ENOSPC), QUIETLY, "No space left"),
    ],
    ids=["any file", "results", "Snakemake's records"],
)
def test_whichever_write_fails_is_named(outdated, disturbance, program, cause):
    outdated.write("code/sitecustomize.py", disturbance)
    assert_in_words(outdated.run(status=1, program=program), cause)
    assert not (outdated.results / "summary.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize("argument", ["-j1", "-n"])
def test_a_new_project_in_a_read_only_folder(baseline, tmp_path, argument):
    project = baseline.copy(tmp_path / "project", results=False)
    project.write("code/sitecustomize.py", REFUSE_WRITES.format(place="/project/", code=errno.EROFS))
    assert_in_words(project.run(argument, status=1, program=QUIETLY), "Read-only file system")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="only Linux has a device that is always full")
def test_a_dry_run_names_a_full_standard_output(outdated):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", *QUIETLY, "-n"],
            cwd=outdated.folder,
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            check=False,
        )
    assert done.stderr.splitlines()[1:] == ["Error: The output cannot be written: No space left on device."]
    assert done.returncode == 2


def test_a_lock_that_cannot_be_opened_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.raiseExceptions", True)  # so that it is restored
    (tmp_path / ".snakemake/qkdcore.lock").mkdir(parents=True)
    with pytest.raises(SystemExit, match="1"):
        hooks.claim_folder(is_dry_run=False)
    assert "Is a directory (.snakemake/qkdcore.lock)" in capsys.readouterr().err
