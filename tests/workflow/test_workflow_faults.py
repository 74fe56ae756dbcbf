"""Interrupted runs, failed points and damaged files."""

import os
import signal
import subprocess
from contextlib import suppress

import h5py
import pytest

from qkdcore import InputError
from qkdcore._store.archive import archive_certificate
from qkdcore._store.stages import Failure
from qkdcore._workflow.jobs.stage import attempt
from tests.workflow.project import PRESENTING, QUIETLY, WITH_LOG, Project, active_table, finished, wait_until

# Python runs this file at start-up, so a job can be disturbed without a change to the code that is digested.
DISTURB_SOLVES = """
import os, resource, sys, time

def hold(name):
    if os.path.exists(name):
        with open("holding", "w") as file:
            file.write(str(os.getpid()))
        os.rename("holding", "held")
        while os.path.exists(name):
            time.sleep(0.05)

def hold_output(event, arguments):
    if event == "os.rename" and "results/solve/" in str(arguments[1]):
        hold("hold output")

if any(argument.endswith("scripts/solve.py") for argument in sys.orig_argv):
    if os.path.exists("disk is full"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    hold("hold")
    sys.addaudithook(hold_output)
"""
LEFT_TO_DO = {"solve": 1} | PRESENTING


@pytest.fixture
def unfinished(built: Project) -> Project:
    """Study a is built, and b is yet to be solved."""
    for file in [*built.files("solve/b/*"), *(built.folder / row["certificate"] for row in built.rows()[2:])]:
        file.unlink()
    built.write("code/sitecustomize.py", DISTURB_SOLVES)
    return built


@pytest.fixture
def held(unfinished: Project, request: pytest.FixtureRequest):
    """A live run, whose solve job waits while a file exists."""
    program, file = getattr(request, "param", (WITH_LOG, "hold"))
    unfinished.write(file, "")
    process = unfinished.start(program=program)
    try:
        wait_until(lambda: (unfinished.folder / "held").exists() or process.poll() is not None)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()


@pytest.mark.parametrize("held", [(QUIETLY, "hold")], indirect=True, ids=["quietly"])
@pytest.mark.parametrize(
    "stop", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)], ids=["ctrl-c", "kill-9"]
)
def test_the_same_command_finishes_a_stopped_run(unfinished, held: subprocess.Popen[str], baseline, stop):
    done = unfinished.stamps("*/*/*.h5")
    os.killpg(held.pid, stop)
    run = finished(held)
    assert run.status != 0
    assert not (unfinished.results / "summary.txt").exists()
    if stop == signal.SIGINT:
        assert (run.status, "failed" in run.output) == (130, False)
        assert run.last_error.startswith("The run was interrupted")
        assert "Run the same command again" in run.last_error
    (unfinished.folder / "hold").unlink()
    assert unfinished.run().jobs == LEFT_TO_DO
    assert done.items() <= unfinished.stamps("*/*/*.h5").items()
    assert unfinished.contents() == baseline.contents()


@pytest.mark.slow
def test_a_killed_job_is_named_in_words_and_in_its_log(unfinished, held):
    os.kill(int((unfinished.folder / "held").read_text()), signal.SIGKILL)
    run = finished(held)
    assert run.status == 1
    assert run.last_error.startswith("The job solve/b/curve was killed")
    assert "was killed" in (unfinished.results / "logs/solve/b/curve.log").read_text()
    assert '"settings"' not in run.output
    assert not (unfinished.results / "summary.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize("held", [(WITH_LOG, "hold output")], indirect=True, ids=["before its output"])
def test_what_a_job_writes_after_its_run_was_killed_and_the_config_edited_is_rebuilt(unfinished, held):
    held.kill()  # Snakemake alone
    held.wait()
    unfinished.write("code/sitecustomize.py", "")
    config = unfinished.config()
    config["studies"]["b"]["channel"] = {"depolarization": 0.06}
    unfinished.write_config(config)
    assert unfinished.snakemake("-j2").jobs == {"observe": 1, "bound_photon_numbers": 1} | LEFT_TO_DO
    current = unfinished.contents()
    (unfinished.folder / "hold output").unlink()
    held.stdout.read()  # it ends with the orphan
    assert unfinished.contents()["solve/b/curve.h5"] != current["solve/b/curve.h5"]
    assert not (unfinished.results / "summary.txt").exists()
    assert unfinished.run().jobs == LEFT_TO_DO
    assert unfinished.contents()["solve/b/curve.h5"] == current["solve/b/curve.h5"]
    unfinished.assert_current()


@pytest.mark.slow
def test_beside_a_live_run_a_second_is_refused_and_a_dry_run_warns(unfinished, held, baseline):
    assert "Another run is at work" in unfinished.snakemake("-j1", status=1).output
    assert "this dry run may be out of date" in unfinished.run("-n", program=QUIETLY).output
    (unfinished.folder / "hold").unlink()
    run = finished(held)
    assert (run.status, run.jobs) == (0, LEFT_TO_DO)
    assert unfinished.contents() == baseline.contents()


@pytest.mark.slow
def test_a_write_that_fails_leaves_no_file_and_is_finished_later(unfinished, baseline):
    done = unfinished.stamps("*/*/*.h5")
    unfinished.write("disk is full", "")
    run = unfinished.run(status=1)
    assert "finished work is kept" in run.last_error
    assert "Traceback" not in run.output
    assert unfinished.stamps("*/*/*.h5") == done
    assert unfinished.files("**/*.partial") == []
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


@pytest.mark.slow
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
    assert "no rate" in (built.results / "report/b.html").read_text().partition("<table>")[2]


@pytest.mark.slow
def test_damaged_and_newer_files_get_messages_that_say_what_to_do(built, baseline):
    damaged, newer = built.files("bounds/*/*.h5")
    damaged.write_bytes(damaged.read_bytes()[:2000])
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 99
    run = built.run("-j2", "--keep-going", status=2, program=QUIETLY)
    assert len(run.output.splitlines()) < 8
    messages = {
        file: next(line for line in run.output.splitlines()[-2:] if f"{file.parent.name}/{file.name}" in line)
        for file in (damaged, newer)
    }
    assert "is damaged" in messages[damaged]
    assert "Delete it and run again" in messages[damaged]
    assert "format version 99" in messages[newer]
    assert "Upgrade qkdcore" in messages[newer]
    damaged.unlink()
    newer.unlink()
    for entry in built.files("cache/*"):  # a raised rate must not be believed
        entry.write_text(entry.read_text().replace('"key_rate": 0.0', '"key_rate": 0.9'))
    built.run()
    assert built.contents() == baseline.contents()


@pytest.mark.slow
def test_a_table_that_is_edited_under_a_job_stops_it(unfinished, held):
    unfinished.write("config/mismatch/b.csv", active_table(0.19))
    (unfinished.folder / "hold").unlink()
    run = finished(held)
    assert (run.status, run.jobs) == (1, {})
    assert "changed during the run" in run.last_error


def test_a_damaged_certificate_is_neither_cited_nor_overwritten(tmp_path):
    path = archive_certificate(tmp_path, lambda draft: draft.write_text("a proof"))
    path.write_text("a prof")
    with pytest.raises(InputError, match="is damaged"):
        archive_certificate(tmp_path, lambda draft: draft.write_text("a proof"))
    assert [file.read_text() for file in path.parent.iterdir()] == ["a prof"]


def test_a_point_that_runs_out_of_memory_fails_in_words(capsys):
    failure = attempt("the point", bytearray, 2**62)
    assert isinstance(failure, Failure)
    assert (failure.reason.partition(".")[0], failure.exit_status) == ("There was not enough memory", 1)
    assert "Traceback" not in capsys.readouterr().err
