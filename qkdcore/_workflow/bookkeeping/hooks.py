"""What happens around the jobs: one live run in a folder, and an end that says how it went."""

import os
import re
import sys
import threading
from pathlib import Path
from typing import NoReturn

from qkdcore._workflow.jobs.job import ERROR_LINE, explained

_LOCK = Path(".snakemake/qkdcore.lock")


def lock_folder() -> None:
    """Until this process ends. Unlike Snakemake's lock, this one does not outlive kill -9."""
    import fcntl  # late, as Windows has none

    try:
        descriptor = os.open(_LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        fail(*explained(error))
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        fail(f"Another run is at work in {Path.cwd()}. Wait for it, or stop it.", 1)
    except OSError:
        print("This file system has no locks: start only one run at a time here.", file=sys.stderr)
    os.utime(_LOCK)  # the run's start, by the clock of the file system


def cancel_timers() -> None:
    """Else the process would wait out the profile's max-jobs-per-timespan before it ends."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


def _of_this_run(file: Path) -> str:
    """Its text, unless an earlier run wrote it, which may have had another config."""
    is_new = file.exists() and file.stat().st_mtime >= _LOCK.stat().st_mtime
    return file.read_text("utf-8", "replace").rstrip() if is_new else ""


def last_words(summary: Path) -> str:
    return _of_this_run(summary) or "The targets are built."


def explain_failure(logs: Path) -> None:
    """End with the failed jobs' own messages, and their exit status."""
    texts = map(_of_this_run, sorted(logs.rglob("*.log")))
    if errors := {error: int(status) for text in texts for status, error in re.findall(ERROR_LINE, text)}:
        fail("\nError: ".join(errors), min(errors.values()))


def fail(message: str, exit_status: int) -> NoReturn:
    """For an exception, Snakemake would show a traceback, and end with status 1."""
    print("\r\033[K" * sys.stderr.isatty() + f"Error: {message}", file=sys.stderr)  # over the progress bar
    sys.exit(exit_status)
