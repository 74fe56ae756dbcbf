"""Columns parted by spaces, as numpy.savetxt and instruments write them.

Spaces mark no empty cell and may stand inside a heading, so every row must have the same number of cells.
"""

import re
from collections import Counter
from collections.abc import Iterator

from qkdcore._errors import InputError
from qkdcore._input.names import detector_name, outcome_name, sifted_name
from qkdcore._input.tables.grid import MAX_HEADER_ROWS

PLAIN_NUMBER = re.compile(r'"?[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)? ?%?"?')

_COMMENT = ("#", "%", "//")
_TOKEN = re.compile(r'"[^"]*"|\S+(?:\s*%(?!\S))?')
# A heading keeps its unit, "mode" its number, and a detector the word for its error bar.
_HEADING = re.compile(
    r'"[^"]*"|(?:(?:mode|detector|eta)\s+(?=\S))?[^\s(\[]+(?:\s+(?:err|error|std|efficiency)(?!\S))?'
    r"(?:\s*(?:\([^)]*\)|\[[^\]]*\]|%))*",
    re.IGNORECASE,
)


def spaced_rows(text: str, source: str, delimiter: str = " ") -> Iterator[list[str]]:
    """With another `delimiter`, only the header is parted by spaces."""
    lines = [line.strip() for line in text.split("\n")]
    rows = [[] if line.startswith(_COMMENT) else _cells(line, delimiter) for line in lines]
    widths = Counter(len(row) for row in rows[: 10 * MAX_HEADER_ROWS][::-1] if _holds_number(row))
    width = max(widths, key=widths.__getitem__, default=0)
    started = False
    for number, (line, row) in enumerate(zip(lines, rows, strict=True), start=1):
        if len(row) == width and _holds_number(row):
            started = True
            yield row
        elif line.startswith(_COMMENT) and _is_data(marked := _cells(_unmarked(line), delimiter), width):
            yield ["#" + marked[0], *marked[1:]]
        elif started and _holds_number(row):
            problem = f"{len(row)} cells, where other rows have {width}; spaces cannot mark an empty cell"
            raise InputError(f"{source}, row {number}: {problem}")
        else:
            yield _headings(line, width, f"{source}, row {number}" if not started else None)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip('"') for cell in _TOKEN.findall(line)] if '"' in line or "%" in line else line.split()


def _holds_number(row: list[str]) -> bool:
    return any(map(PLAIN_NUMBER.fullmatch, row))


def _is_data(row: list[str], width: int) -> bool:
    return len(row) == width > 1 and all(map(PLAIN_NUMBER.fullmatch, row))


def _unmarked(line: str) -> str:
    return line.lstrip("#%/ \t") if line.startswith(_COMMENT) else line


def _headings(line: str, width: int, place: str | None) -> list[str]:
    """A header's cells, or a title as one cell."""
    bare = _unmarked(line)
    splits = [
        [cell.strip(' "') for cell in cells]
        for cells in (
            re.split(r"[,;]", bare),
            re.split(r"\s*\t\s*|\s{2,}", bare),
            _HEADING.findall(bare),
            bare.split(),
        )
    ]
    names = [
        sum(bool(detector_name(c) or outcome_name(c) or sifted_name(c)) for c in cells) for cells in splits
    ]
    fitting = [(named, cells) for cells, named in zip(splits, names, strict=True) if len(cells) == width]
    named, cells = max(fitting, key=lambda split: split[0], default=(0, []))
    if cells and (named > 1 or (place and max(names) < 2)):
        return cells
    for cells, named in zip(splits, names, strict=True):
        if named == len(cells) == width - 1 > 1:  # the row labels have no heading
            return ["", *cells]
    if place and max(names) > 1 and max(names) * 2 >= len(splits[2]):
        raise InputError(
            f"{place}: these headings cannot be matched with the {width} columns below; "
            "part them by tabs or two spaces"
        )
    return ["# " + bare if line.startswith(_COMMENT) else line]
