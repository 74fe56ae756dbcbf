"""Writing to a path that a user named, without losing what is there."""

import filecmp
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError


def holds_something(path: Path) -> bool:
    """Whether writing there would replace more than an empty file. Raises InputError if its folder is
    missing or read-only, so that a caller can ask before its work."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path} cannot be written: its folder is read-only.")
        return path.stat().st_size > 0 if path.is_file() else path.exists() or path.is_symlink()
    except OSError as error:
        raise unwritable(path, error) from error


def not_ours(path: Path, expected: str) -> InputError:
    return InputError(f"{path} exists and is no {expected}, so it is not replaced. Choose another name.")


def replace_file(
    path: Path, write: Callable[[Path], object], *, keep_earlier: Callable[[Path], bool | None]
) -> Path | None:
    """Put the file that `write` makes at `path`. Returns where the earlier one is kept, if it differs.

    `keep_earlier(path)` says whether what is there must be kept, or raises if it must not be replaced. It is
    asked while no other writer can come between, so of two files written at once neither is lost.
    """
    try:
        with _only_writer(path), atomic_path(path) as draft:
            write(draft)
            must_keep = keep_earlier(path)
            return _keep(path) if must_keep and not _same(path, draft) else None
    except OSError as error:
        raise unwritable(path, error) from error


@contextmanager
def _only_writer(path: Path) -> Iterator[None]:
    """Waits for other threads and processes. The lock ends with its process, and its file with the block."""
    lock = path.with_name(f".{path.name}.lock")
    while True:
        with lock.open("ab") as held:
            with suppress(ImportError, OSError):  # Windows and some file systems have no locks
                import fcntl

                fcntl.flock(held, fcntl.LOCK_EX)
            if _is_at(lock, held.fileno()):  # else the writer before us has removed it
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _keep(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.earlier-{number}") for number in count(1))
    kept = next(name for name in names if not name.is_symlink() and (not name.exists() or _same(name, path)))
    with atomic_path(kept) as draft:
        shutil.copy2(path, draft)  # its date shows that a plan was made before its runs
    return kept


def _same(one: Path, other: Path) -> bool:
    filecmp.clear_cache()
    return filecmp.cmp(one, other, shallow=False)


def unwritable(what: Path | str, error: OSError) -> InputError:
    return InputError(f"{what} cannot be written: {error.strerror or error}.")
