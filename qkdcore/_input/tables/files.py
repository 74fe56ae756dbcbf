"""Opens a table file, whatever its format, and remembers what it held."""

import hashlib
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from qkdcore._errors import InputError
from qkdcore._input.tables.delimited import read_delimited
from qkdcore._input.tables.grid import Grid
from qkdcore._input.tables.workbook import read_workbook
from qkdcore._input.text import PathLike, decode, read_bytes, shown_path

MAX_MEGABYTES = 32
_CACHED_TABLES = 16
_REFUSED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it first",
}

Table = TypeVar("Table")
Request = TypeVar("Request", bound=Hashable)

# Keyed on the content, so that an edited file is never served from here.
_cache: dict[tuple[object, Hashable, bytes], Any] = {}


def table_path(written: str, folder: Path) -> Path:
    """The file that a scenario in `folder` means, also if its path was written with ~ or on Windows."""
    literal = folder / written
    portable = folder / os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111 (Path's raises)
    return literal if os.path.lexists(literal) else portable


def read_table(
    path: PathLike,
    request: Request,
    is_candidate: Callable[[Grid, Request], bool],
    parse: Callable[[Grid, Request], Table],
) -> Table:
    """What `parse` makes of a file, or of the one sheet of a workbook that is a candidate."""
    content = read_bytes(path, MAX_MEGABYTES)
    key = (parse, request, hashlib.sha256(content).digest())
    table = _cache.pop(key, None)
    if table is None:
        source = shown_path(path)
        grids = [grid for grid in _sheets(content, source) if grid.lines]
        if not grids:
            raise InputError(f"{source}: the file is empty")
        if len(grids) > 1:
            grids = [grid for grid in grids if is_candidate(grid, request)]
        if not grids:
            raise InputError(f"{source}: no sheet has the headings of this kind of table")
        if len(grids) > 1:
            sheets = " and ".join(grid.source.removeprefix(f"{source}, ") for grid in grids[:5])
            raise InputError(f"{source}: {sheets} could each be the table; keep only one in the workbook")
        table = parse(grids[0], request)
    _cache[key] = table
    for oldest in list(_cache)[:-_CACHED_TABLES]:
        _cache.pop(oldest, None)
    return table


def _sheets(content: bytes, source: str) -> list[Grid]:
    for signature, problem in _REFUSED_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{source}: {problem}")
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source)
    return [read_delimited(decode(content, source), source)]
