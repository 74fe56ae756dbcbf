"""The shipped profile on a real Slurm. run.sh starts the cluster."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.workflow.project import Project, active_table, finished, small_config, wait_until

pytestmark = pytest.mark.slurm

# This cluster has no accounting, and its jobs end within seconds.
ON_SLURM = (
    *("--workflow-profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
)


def queue(*columns: str) -> list[list[str]]:
    command = ["squeue", "--noheader", "--states=all", "--sort=i", "--format", "|".join(columns)]
    return [line.split("|") for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.fixture(scope="module")
def runs(tmp_path_factory: pytest.TempPathFactory):
    """One study locally, and on Slurm with one job cancelled."""
    assert os.environ.get("QKDCORE_SLURM_NAMESPACE"), "run these tests through tests/slurm/run.sh"
    folder: Path = tmp_path_factory.mktemp("slurm")
    tables = {"mismatch/a.csv": active_table(0.18), "mismatch/b.csv": active_table(0.16)}
    local = Project.create(folder / "local", small_config("a", "b"), tables)
    local_run = local.run()
    remote = local.copy(folder / "remote", results=False)

    process = remote.start(*ON_SLURM)
    wait_until(lambda: ["RUNNING"] in queue("%T") or process.poll() is not None)
    cancelled = next((job for job, state in queue("%i", "%T") if state == "RUNNING"), None)
    assert cancelled, finished(process).output
    subprocess.run(["scancel", cancelled], check=True)
    remote_run = finished(process)
    assert remote_run.status == 0, remote_run.output
    return local, local_run, remote, cancelled


def test_slurm_gives_the_local_results(runs):
    local, _, remote, _ = runs
    assert len(remote.rows()) == 4
    assert remote.contents() == local.contents()
    assert remote.run().jobs == {}


def test_a_cancelled_job_is_retried_with_twice_the_memory(runs):
    *_, cancelled = runs
    jobs = {job: details for job, *details in queue("%i", "%T", "%k", "%m")}
    state, comment, memory = jobs.pop(cancelled)
    assert state == "CANCELLED"
    assert {details[0] for details in jobs.values()} == {"COMPLETED"}
    retries = [details[2] for details in jobs.values() if details[1] == comment]
    assert retries == [f"{2 * int(memory.removesuffix('M'))}M"]


def test_only_heavy_jobs_are_queued_and_a_failure_repeats_no_other(runs):
    _, local_run, _, _ = runs
    assert sum(local_run.jobs.values()) == 14
    completed = [comment for state, comment in queue("%T", "%k") if state == "COMPLETED"]
    assert sorted(completed) == [
        f"rule_{rule}_wildcards_{study}_curve" for rule in ("find_minima", "solve") for study in "ab"
    ]
