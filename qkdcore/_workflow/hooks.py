"""What happens around the jobs: one live run in a folder, and an end that says how it went."""

import errno
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from qkdcore._errors import QkdcoreError
from qkdcore._workflow.job import ERROR_LINE, explained

_LOCK = Path(".snakemake/qkdcore.lock")


def start_run() -> None:
    """Lock the folder until this process ends. Unlike Snakemake's lock, this one does not outlive kill -9."""
    import fcntl

    with exit_on_error():
        descriptor = os.open(_LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise QkdcoreError(
                    f"Another run is at work in {Path.cwd()}. Wait for it, or stop it."
                ) from None
            print("This file system has no locks: start only one run at a time here.", file=sys.stderr)
        os.utime(_LOCK)  # the run's start, by the clock of the file system


def cancel_timers() -> None:
    """Else the process would wait out the profile's max-jobs-per-timespan before it ends."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


def _is_of_this_run(path: Path) -> bool:
    return path.exists() and path.stat().st_mtime >= _LOCK.stat().st_mtime


def last_words(summary: Path) -> str:
    """An earlier run's summary may be of another config."""
    return summary.read_text("utf-8").rstrip() if _is_of_this_run(summary) else "The targets are built."


def explain_failure(logs: Path) -> None:
    """End with the failed jobs' own messages, and their exit status."""
    errors = {}
    for log in filter(_is_of_this_run, sorted(logs.rglob("*.log"))):
        if error := re.search(rf"^{ERROR_LINE} (\d): (.*)", log.read_text("utf-8", "replace"), re.M | re.S):
            errors[error[2].rstrip()] = int(error[1])
    if errors:
        _exit("\nError: ".join(errors), min(errors.values()))


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Snakemake would show a traceback, and end with status 1."""
    try:
        yield
    except (QkdcoreError, OSError) as error:
        _exit(*explained(error))


def _exit(message: str, exit_status: int) -> NoReturn:
    erase_progress_bar = "\r\033[K" * sys.stderr.isatty()
    print(f"{erase_progress_bar}Error: {message}", file=sys.stderr)
    sys.exit(exit_status)
