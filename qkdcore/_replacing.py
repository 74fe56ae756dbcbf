"""Writing to a path that a user named, without losing what is there."""

import filecmp
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError


def holds_something(path: Path) -> bool:
    """Whether writing there would replace more than an empty file. Raises InputError if it has no folder."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        return path.stat().st_size > 0 if path.is_file() else path.exists() or path.is_symlink()
    except OSError as error:
        raise _unwritable(path, error) from error


def not_ours(path: Path, expected: str) -> InputError:
    return InputError(f"{path} exists and is no {expected}, so it is not replaced. Choose another name.")


def replace_file(path: Path, write: Callable[[Path], object], *, keep_earlier: bool) -> Path | None:
    """Put the file that `write` makes at `path`. Returns where the earlier one is kept, if it differs."""
    try:
        with atomic_path(path) as draft:
            write(draft)
            return _keep(path) if keep_earlier and not _same(path, draft) else None
    except OSError as error:
        raise _unwritable(path, error) from error


def _keep(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.earlier-{number}") for number in count(1))
    kept = next(name for name in names if not name.is_symlink() and (not name.exists() or _same(name, path)))
    with atomic_path(kept) as draft:
        shutil.copy2(path, draft)  # its date shows that a plan was made before its runs
    return kept


def _same(one: Path, other: Path) -> bool:
    filecmp.clear_cache()
    return filecmp.cmp(one, other, shallow=False)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror}.")
