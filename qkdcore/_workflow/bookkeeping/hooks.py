"""What happens around the jobs: one live run in a folder, and an end that says how it went."""

import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

from qkdcore._workflow.jobs.job import DONE_LINE, ERROR_LINE, INTERRUPTED, explained

_LOCK = Path(".snakemake/qkdcore.lock")
_RESUME = "Run the same command again to resume: finished work is kept."

interrupted = threading.Event()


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


def _is_of_this_run(file: Path) -> bool:
    """An earlier run may have had another config."""
    return file.exists() and file.stat().st_mtime >= _LOCK.stat().st_mtime


def last_words(summary: Path) -> str:
    return summary.read_text("utf-8").rstrip() if _is_of_this_run(summary) else "The targets are built."


def notice_interruptions() -> None:
    """Snakemake reports a job that Ctrl-C ended as it does one that failed."""

    def noting(handler: Callable[[int, FrameType | None], object]) -> Callable[[int, FrameType | None], None]:
        def handle(number: int, frame: FrameType | None) -> None:
            interrupted.set()
            handler(number, frame)

        return handle

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                signal.signal(number, noting(handler))


def explain_failure(results: Path) -> None:
    """End with the failed jobs' own messages, and their exit status."""
    (results / "summary.txt").unlink(missing_ok=True)
    if interrupted.is_set():
        fail(f"The run was interrupted before it was finished. {_RESUME}", INTERRUPTED)
    errors: dict[str, int] = {}
    for log in filter(_is_of_this_run, sorted(results.glob("logs/**/*.log"))):
        text = log.read_text("utf-8", "replace").rstrip()
        if found := re.search(ERROR_LINE, text):
            errors[found[2]] = int(found[1])
        elif not re.search(DONE_LINE, text) and log.parent != results / "logs/certificate":
            errors[_unfinished(log, text)] = 1
    if errors:
        fail("\nError: ".join(errors), min(errors.values()))


def _unfinished(log: Path, text: str) -> str:
    if "Traceback" in text:
        return f"An internal error stopped a job ({text.splitlines()[-1][:150]}). Its log is {log}."
    job = log.with_suffix("").as_posix().partition("logs/")[2]
    message = (
        f"The job {job} was killed. The usual cause is a lack of memory, so try fewer jobs at once (-j), or "
        f"a cluster's limit on time. {_RESUME}"
    )
    with suppress(OSError), log.open("a", encoding="utf-8") as file:
        print(message, file=file)
    return message


def fail(message: str, exit_status: int) -> NoReturn:
    """For an exception, Snakemake would show a traceback, and end with status 1."""
    over_progress_bar = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{over_progress_bar}Error: {message}", file=sys.stderr)
    sys.exit(exit_status)
