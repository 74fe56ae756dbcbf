"""Interrupted runs, failed points and damaged files."""

import os
import signal
import subprocess
from contextlib import suppress

import h5py
import pytest

from tests.workflow.project import Project, finished, wait_until

# Python runs this file at start-up, so a job can be disturbed without a change to the code that is digested.
DISTURB_SOLVES = """
import os, resource, sys, time
if any(argument.endswith("scripts/solve.py") for argument in sys.orig_argv):
    if os.path.exists("disk is full"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    if os.path.exists("hold"):
        open("held", "w").close()
        while os.path.exists("hold"):
            time.sleep(0.05)
"""
LEFT_TO_DO = {"solve": 1, "present_study": 1, "tabulate": 1, "finish": 1}


@pytest.fixture
def unfinished(built: Project, baseline: Project) -> Project:
    """Study a is built, and b is yet to be solved."""
    for file in [*built.files("*/b.*"), *(built.folder / row["certificate"] for row in built.rows()[2:])]:
        file.unlink()
    point = baseline.rows()[2]["certificate"].removesuffix(".h5").rpartition("/")[2]
    next(file for file in built.files("solve/*.h5") if point.encode() in file.read_bytes()).unlink()
    built.write("code/sitecustomize.py", DISTURB_SOLVES)
    return built


@pytest.fixture
def held(unfinished: Project):
    """A live run, which waits inside its solve job."""
    unfinished.write("hold", "")
    process = unfinished.start()
    try:
        wait_until(lambda: (unfinished.folder / "held").exists() or process.poll() is not None)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_the_same_command_finishes_a_stopped_run(unfinished, held: subprocess.Popen[str], baseline, stop):
    done = unfinished.stamps("*/*.h5")
    os.killpg(held.pid, stop)
    assert finished(held).status != 0
    (unfinished.folder / "hold").unlink()
    # What a job leaves if it is killed while it writes.
    unfinished.write("results/figures/.b.png.0123abcd.partial", "half a figure")
    assert unfinished.run().jobs == LEFT_TO_DO
    assert done.items() <= unfinished.stamps("*/*.h5").items()
    assert unfinished.contents() == baseline.contents()


def test_a_job_that_outlives_its_killed_run_does_not_block_the_next(unfinished, held, baseline):
    held.kill()
    held.wait()
    unfinished.write("code/sitecustomize.py", "")
    assert unfinished.snakemake("-j2").jobs == LEFT_TO_DO
    assert unfinished.contents() == baseline.contents()


def test_a_second_live_run_is_refused(unfinished, held, baseline):
    assert "cannot be locked" in unfinished.run(status=1).output
    assert "Another run is at work" in unfinished.run("-j1", "--nolock", status=1).last_error
    (unfinished.folder / "hold").unlink()
    run = finished(held)
    assert (run.status, run.jobs) == (0, LEFT_TO_DO)
    assert unfinished.contents() == baseline.contents()


def test_a_write_that_fails_leaves_no_file_and_is_finished_later(unfinished, baseline):
    done = unfinished.stamps("*/*.h5")
    unfinished.write("disk is full", "")
    run = unfinished.run(status=1)
    assert "finished work is kept" in run.last_error
    assert "Traceback" not in run.output
    assert unfinished.stamps("*/*.h5") == done
    assert unfinished.files("*/*.partial") == []
    (unfinished.folder / "disk is full").unlink()
    assert unfinished.run().jobs == LEFT_TO_DO
    assert unfinished.contents() == baseline.contents()


FAIL_ONE_POINT = """
_certify = certify

def certify(scenario, *arguments):
    if scenario.data.distance_km == 0 and scenario.receiver.modes[0][1] == 0.16:
        raise ZeroDivisionError("planted")
    return _certify(scenario, *arguments)
"""


def test_a_failed_point_is_marked_and_named_and_spares_its_sweep(built, baseline):
    built.edit_code("qkdcore/_pipeline/certify.py", new=FAIL_ONE_POINT)
    for _ in range(2):  # a second run must not pass for a success
        run = built.run(status=1)
        assert run.last_error.startswith("1 point has no key rate")
        assert "study b, channel.distance_km = 0.0: An internal error" in run.last_error
    assert run.jobs == {}
    expected = [row["key_rate"] for row in baseline.rows()]
    expected[2] = ""
    assert [row["key_rate"] for row in built.rows()] == expected
    failed = built.rows()[2]
    assert (failed["status"], failed["certified"], failed["certificate"]) == ("failed", "false", "")
    assert "planted" in failed["reason"]
    assert len(built.files("certificates/*")) == 3
    assert "no rate" in (built.results / "report/b.html").read_text().partition("<table>")[2]


def test_damaged_and_newer_stage_files_get_messages_that_say_what_to_do(built, baseline):
    damaged, newer = built.files("bounds/*.h5")
    damaged.write_bytes(damaged.read_bytes()[:2000])
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 99
    run = built.run("-j2", "--keep-going", status=2)
    assert "Traceback" not in run.output
    messages = {
        file: next(line for line in run.output.splitlines()[-2:] if file.name in line)
        for file in (damaged, newer)
    }
    assert "is damaged" in messages[damaged]
    assert "Delete it and run again" in messages[damaged]
    assert "format version 99" in messages[newer]
    assert "Upgrade qkdcore" in messages[newer]
    damaged.unlink()
    newer.unlink()
    built.run()
    assert built.contents() == baseline.contents()
