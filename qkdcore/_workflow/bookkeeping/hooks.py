"""What happens around the jobs: one live run in a folder, and an end that says how it went."""

import logging
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

from qkdcore._errors import QkdcoreError
from qkdcore._workflow.bookkeeping import folder
from qkdcore._workflow.jobs.job import DONE_LINE, ERROR_LINE, INTERRUPTED, explained

_RESUME = "Run the same command again to resume: finished work is kept."

interrupted = threading.Event()
failed_prints: list[OSError] = []  # of the thread that shows the log
_owns_folder = threading.Event()


def claim_folder(is_dry_run: bool) -> None:
    """Before Snakemake looks at any result, since it would stumble over those that a live run replaces."""
    logging.raiseExceptions = False  # on a full disk, each line of Snakemake's log would give a traceback
    if not is_dry_run:
        with failures_in_words():
            folder.lock()
        _owns_folder.set()
    elif folder.is_locked():
        print("Another run is at work here, so this dry run may be out of date, or fail.", file=sys.stderr)


def start() -> None:
    with failures_in_words():
        folder.require_writable()
    _notice_interruptions()


@contextmanager
def failures_in_words() -> Iterator[None]:
    try:
        yield
    except (QkdcoreError, OSError, MemoryError) as error:
        if isinstance(error, OSError):
            note_failed_write()
        fail(*explained(error))


def note_failed_write() -> None:
    if _owns_folder.is_set():
        folder.withdraw_summary()


def cancel_timers() -> None:
    """Else the process would wait out the profile's max-jobs-per-timespan before it ends."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


def last_words() -> str:
    if folder.is_of_this_run(folder.SUMMARY):
        return folder.SUMMARY.read_text("utf-8").rstrip()
    return "The targets are built."


def _notice_interruptions() -> None:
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


def explain_failure() -> None:
    """End with the failed jobs' own messages, and their exit status."""
    folder.withdraw_summary()
    if interrupted.is_set():
        fail(f"The run was interrupted before it was finished. {_RESUME}", INTERRUPTED)
    with failures_in_words():
        folder.require_writable()  # else the logs are cut short, as if their jobs had been killed
    errors: dict[str, int] = {}
    for log in filter(folder.is_of_this_run, sorted(folder.RESULTS.glob("logs/**/*.log"))):
        text = log.read_text("utf-8", "replace").rstrip()
        if found := re.search(ERROR_LINE, text):
            errors[found[2]] = int(found[1])
        elif not re.search(DONE_LINE, text) and log.parent != folder.RESULTS / "logs/certificate":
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
    with suppress(OSError):
        print(f"{over_progress_bar}Error: {message}", file=sys.stderr)
    sys.exit(exit_status)
