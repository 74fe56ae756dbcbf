"""The columns of a text file, of any length."""

import csv
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from qkdcore._errors import InputError
from qkdcore._input.text import quoted, shown_path, wide_encoding
from qkdcore._tags.columns import Block, Columns

_TOP_LINES = 200  # among which the header must be
_LONGEST_LINE = 10_000
_BLOCK = 2**13  # rows
# But not a spreadsheet's error in place of a number, such as #N/A, #DIV/0! or a cell of only #.
_COMMENT = re.compile(r"%|//|sep=|```|#(?!N/A|[A-Z/0]+[!?]|#*[,;\t])")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,e+-]*", re.IGNORECASE)
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')  # with its unit, as "time (ps)"

_Line = tuple[int, str]


def text_columns(path: Path, is_heading: Callable[[str], object]) -> Columns:
    name = shown_path(path)
    with closing(_lines(path)) as lines:
        top = list(islice(lines, _TOP_LINES))
    plain = [line for line in top if not _COMMENT.match(line[1])]
    delimiter = next((mark for mark in "\t;,|" if any(mark in text for _, text in plain[-2:])), None)
    header = _header(top, delimiter, is_heading)
    rows = [line for line in plain if header is None or line[0] > header[0]]
    if not rows:
        raise InputError(f"{name}: the file is empty, or has no rows below its headings")
    first, width = rows[0][0], len(_cells(rows[0][1], delimiter))
    if header and _is_title(header[1], delimiter, width):
        header = None
    headings = _headings(header[1], delimiter) if header else [""] * width
    if header and delimiter is None and is_heading(whole := " ".join(headings)):
        headings = [whole]
    titles = tuple(line[1] for line in top if line[0] < first and line != header)
    return Columns(name, tuple(headings), partial(_blocks, path, delimiter, first, len(headings)), titles)


def _header(top: list[_Line], delimiter: str | None, is_heading: Callable[[str], object]) -> _Line | None:
    """The last line with a known heading above the first row of numbers, or else the line just above that
    row. Nothing that may be a row is ever passed over as a title."""
    known = other = None
    for line in top:
        if any(map(is_heading, _headings(line[1], delimiter))):
            known = line
        elif not _COMMENT.match(line[1]):
            cells = _cells(line[1], delimiter)
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if known or (numbers and len(cells) <= 2 * numbers):
                break
            other = line
    return known or other


def _is_title(text: str, delimiter: str | None, width: int) -> bool:
    """Whether a line is one phrase, above several columns."""
    cells = _headings(text, delimiter)
    return len(cells) == 1 < width and " " in cells[0] and cells[0][0].isalpha()


def _headings(text: str, delimiter: str | None) -> list[str]:
    """NumPy saves a header as a comment."""
    return _cells(text.lstrip("#%/"), delimiter)


def _cells(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(text)]
    parts = next(csv.reader([text], delimiter=delimiter)) if '"' in text else text.split(delimiter)
    cells = [cell.strip() for cell in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(path: Path) -> Generator[_Line]:
    """Those that hold anything, with their numbers."""
    with path.open("rb") as file:
        encoding = wide_encoding(file.read(1000)) or "utf-8-sig"
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE), ""), start=1):
            if "\0" in line or len(line) == _LONGEST_LINE:
                raise InputError(
                    f"{shown_path(path)}, line {number}: this is no text table, .npy or HDF5 file. "
                    "docs/guides/time-tags.md names libraries that convert the formats of time taggers"
                )
            if line.strip(" \t\n,;|\x1a"):
                yield number, line.strip(" \n\ufeff")


def _blocks(
    path: Path, delimiter: str | None, first: int, width: int, wanted: Sequence[int]
) -> Iterator[Block]:
    name = shown_path(path)
    with closing(_lines(path)) as lines:
        rows = (line for line in lines if line[0] >= first and not _COMMENT.match(line[1]))
        while part := list(islice(rows, _BLOCK)):
            cells = [_cells(text, delimiter) for _, text in part]
            for (number, text), row in zip(part, cells, strict=True):
                if delimiter:  # whose empty cells at the end are left out
                    row.extend([""] * (min(text.count(delimiter) + 1, width) - len(row)))
                if len(row) != width:
                    raise InputError(
                        f"{name}, line {number}: expected {width} cells, but found {len(row)}: {quoted(text)}"
                    )
            found = [np.array([row[index] for row in cells], dtype=object) for index in wanted]
            yield Block(found, partial(_place, name, [number for number, _ in part]))


def _place(name: str, numbers: list[int], index: int) -> str:
    return f"{name}, line {numbers[index]:,}"
