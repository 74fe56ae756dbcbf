"""How a rule calls its script, and how a script ends.

A script gets its rule's files and settings as JSON. Snakemake's `script:` would do the same, but it fails
if the path of Python holds a space, and reruns every job when a copy or a checkout touches the script.
"""

import json
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qkdcore._errors import QkdcoreError

ERROR_LINE = r"(?ms)^Error, with exit status (\d): (.*)"  # how the log of a failed job ends
LAUNCHER = Path(__file__).with_name("launcher.py")
_INTERRUPTED = 130


@dataclass(frozen=True)
class Job:
    input: dict[str, list[str]]
    output: list[str]
    settings: dict[str, Any]

    @property
    def results(self) -> Path:
        """The folder above results/STAGE/STUDY/, which a module's prefix may have moved."""
        return Path(self.output[0]).parents[2]


def command_line(script: Path, job: Job) -> str:
    # Snakemake's report shows the command as it is, so a label's markup must not appear in it.
    text = json.dumps(vars(job)).replace("<", r"\u003c")
    # The rules' conda environment sets this variable, so that --sdm conda runs the job in its own Python.
    python = f'python={shlex.quote(sys.executable)}; "${{QKDCORE_JOB_PYTHON:-$python}}"'
    return f"{python} -P {shlex.join([str(LAUNCHER), str(script)])} <<< {shlex.quote(text)}"


def require_unchanged(found: object, planned: object, what: object) -> None:
    """A job reads the tables again, and a queued one the config too. They must still say the same."""
    if found != planned:
        raise QkdcoreError(f"The config or a table changed during the run ({what}). Run again.")


def run_job(work: Callable[[Job], None]) -> None:
    """Standard error is the job's log. Its last lines say what the job cost, or why it failed."""
    try:
        work(Job(**json.load(sys.stdin)))
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (QkdcoreError, OSError, MemoryError) as error:
        message, exit_status = explained(error)
        print(f"Error, with exit status {exit_status}: {message}", file=sys.stderr)
        sys.exit(exit_status)
    print(f"done in {time.process_time():.3f} s of CPU time{_peak_memory()}", file=sys.stderr)


def explained(error: QkdcoreError | OSError | MemoryError) -> tuple[str, int]:
    if isinstance(error, QkdcoreError):
        return str(error), error.exit_status
    if isinstance(error, MemoryError):
        return "There was not enough memory. Run fewer jobs at once.", 1
    place = f" ({error.filename})" if error.filename else ""
    return f"{error.strerror or error}{place}. Mend that and run again: finished work is kept.", 1


def _peak_memory() -> str:
    try:
        kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    except (OSError, IndexError):  # only Linux tells
        return ""
    return f", peak memory {kilobytes // 1024} MB"
