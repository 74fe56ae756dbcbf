"""The folder of a run: only one run is at work in it, and it can be written."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from qkdcore._errors import QkdcoreError

RESULTS = Path("results")
SUMMARY = RESULTS / "summary.txt"
_LOCK = Path(".snakemake/qkdcore.lock")


def lock() -> None:
    """Until this process ends. Unlike Snakemake's lock, this one does not outlive kill -9."""
    _LOCK.parent.mkdir(exist_ok=True)
    descriptor = os.open(_LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        os.lockf(descriptor, os.F_TLOCK, 0)
    except (BlockingIOError, PermissionError):
        raise QkdcoreError(f"Another run is at work in {Path.cwd()}. Wait for it, or stop it.") from None
    except OSError:
        print("This file system has no locks: start only one run at a time here.", file=sys.stderr)
    os.utime(_LOCK)  # the run's start, by the clock of the file system


def is_locked() -> bool:
    """By another process. One that holds the lock must not ask, as closing the file would release it."""
    with suppress(OSError), _LOCK.open("rb") as file:
        try:
            os.lockf(file.fileno(), os.F_TEST, 0)
        except (BlockingIOError, PermissionError):
            return True
    return False


def is_of_this_run(file: Path) -> bool:
    """An earlier run may have had another config."""
    return file.exists() and file.stat().st_mtime >= _LOCK.stat().st_mtime


def require_writable() -> None:
    """Raises OSError for a full disk or a read-only folder, where a job could not even write its log."""
    RESULTS.mkdir(exist_ok=True)
    probe(RESULTS)
    probe(_LOCK.parent)


def probe(place: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=place) as file:
            file.write(bytes(4096))  # a file system may keep less than a block without any room
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(place)) from error


def withdraw_summary(of: Path = Path()) -> None:
    """A run that failed must not leave an earlier run's word that all is well."""
    with suppress(OSError):
        (of / SUMMARY).unlink()
