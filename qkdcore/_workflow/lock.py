"""One live run in a folder. The operating system drops this lock when its process dies, even by kill -9."""

import errno
import os
from pathlib import Path

from qkdcore._errors import QkdcoreError
from qkdcore._workflow.layout import LOCK

_SNAKEMAKE_LOCKS = Path(".snakemake/locks")
_HELD = (errno.EACCES, errno.EAGAIN)


def hold_lock() -> None:
    """Lock the folder until this process ends."""
    descriptor = os.open(LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        os.lockf(descriptor, os.F_TLOCK, 0)
    except OSError as error:
        os.close(descriptor)
        if error.errno in _HELD:
            raise QkdcoreError(f"Another run is at work in {Path.cwd()}. Wait for it, or stop it.") from None
        LOCK.unlink()  # this file system has no locks, so Snakemake's own stays in charge


def clear_dead_lock() -> None:
    """Remove Snakemake's lock if the run that left it is certainly gone."""
    try:
        with LOCK.open("rb+") as file:
            os.lockf(file.fileno(), os.F_TEST, 0)
    except OSError:
        return
    for leftover in _SNAKEMAKE_LOCKS.glob("*.lock"):
        leftover.unlink(missing_ok=True)
