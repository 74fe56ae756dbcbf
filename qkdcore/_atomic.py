"""Files that are either whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(target: str | os.PathLike[str], *, replace: bool = True) -> Iterator[Path]:
    """A hidden path to write to, which takes the place of `target` only if the block succeeds.

    Without `replace`, a file that is there by then stays.
    """
    final = Path(target)
    partial = final.with_name(f".{final.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if not replace:
            with suppress(OSError):  # it exists, or the file system has no hard links
                final.hardlink_to(partial)
        if replace or not final.exists():
            partial.replace(final)
    finally:
        with suppress(OSError):  # it was renamed, or could not be made
            partial.unlink()
