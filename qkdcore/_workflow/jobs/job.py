"""How a rule calls its script, and how a script ends.

A script gets its rule's files and settings as a JSON file. Snakemake's `script:` would do the same, but it
fails if the path of Python holds a space, and reruns every job when a copy or a checkout touches the script.
"""

import hashlib
import json
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qkdcore._errors import QkdcoreError
from qkdcore._workflow.jobs.orphans import mark_if_outdated

ERROR_LINE = r"(?ms)^Error, with exit status (\d): (.*)"  # how the log of a failed job ends
LAUNCHER = Path(__file__).with_name("launcher.py")
DONE_LINE = r"(?m)^done in "
INTERRUPTED = 130
MEND = "Mend that and run again: finished work is kept."
_JOB_FILES = Path(".snakemake/job_settings")


@dataclass(frozen=True)
class Job:
    input: dict[str, list[str]]
    output: list[str]
    settings: dict[str, Any]
    results_folder: str  # which a module's prefix may have moved
    stamp: list[str] = field(default_factory=list)  # the file that holds its params' digest, and that digest

    @property
    def results(self) -> Path:
        return Path(self.results_folder)


def command_line(script: Path, job: Job) -> str:
    """Short, as Snakemake shows it for a failed job and in its report."""
    text = json.dumps(vars(job))
    # Named by its content, so that a dry run of another config cannot change a live run's jobs.
    file = _JOB_FILES / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.json"
    if not (file.is_file() and file.read_text() == text):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    # Once any result is about to change, the last run's summary no longer holds.
    outdate = f"rm -f {shlex.quote(str(job.results / 'summary.txt'))}\n" if job.output else ""
    # The rules' conda environment sets this variable, so that --sdm conda runs the job in its own Python.
    python = f'python={shlex.quote(sys.executable)}\n"${{QKDCORE_JOB_PYTHON:-$python}}"'
    return f"{outdate}{python} -P {shlex.quote(str(LAUNCHER))} \\\n{shlex.quote(str(script))} < {file}"


def require_unchanged(found: object, planned: object, what: object) -> None:
    """A job reads the tables again, and a queued one the config too. They must still say the same."""
    if found != planned:
        raise QkdcoreError(f"The config or a table changed during the run ({what}). Run again.")


def run_job(work: Callable[[Job], None]) -> None:
    """Standard error is the job's log. Its last lines say what the job cost, or why it failed."""
    try:
        _work_and_check(work, Job(**json.load(sys.stdin)))
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    except (QkdcoreError, OSError, MemoryError) as error:
        message, exit_status = explained(error)
        print(f"Error, with exit status {exit_status}: {message}", file=sys.stderr)
        sys.exit(exit_status)
    print(f"done in {time.process_time():.3f} s of CPU time{_peak_memory()}", file=sys.stderr)


def _work_and_check(work: Callable[[Job], None], job: Job) -> None:
    try:
        work(job)
    finally:  # a job that fails may have written some of its outputs
        summary = job.results / "summary.txt"
        if (
            job.stamp
            and mark_if_outdated(Path(job.stamp[0]), job.stamp[1])
            and str(summary) not in job.output
        ):
            summary.unlink(missing_ok=True)


def explained(error: QkdcoreError | OSError | MemoryError) -> tuple[str, int]:
    if isinstance(error, QkdcoreError):
        return str(error), error.exit_status
    if isinstance(error, MemoryError):
        return "There was not enough memory. Run fewer jobs at once.", 1
    place = f" ({error.filename})" if error.filename else ""
    return f"{error.strerror or error}{place}. {MEND}", 1


def _peak_memory() -> str:
    try:
        kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    except (OSError, IndexError):  # only Linux tells
        return ""
    return f", peak memory {kilobytes // 1024} MB"
