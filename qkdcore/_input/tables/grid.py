"""A sheet of text cells that knows where each came from."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qkdcore._errors import InputError
from qkdcore._input.text import TooLargeError

MAX_ROWS = 1_100_000  # empty ones included; a little more than a spreadsheet has
MAX_FILLED_ROWS = 101_000
MAX_CELLS = 5_000_000
MAX_HEADER_ROWS = 200  # names are looked for in this many filled rows


class StoredNumber(str):
    """A workbook's numeric cell, in which a point is always a decimal point."""

    __slots__ = ()


class HeldValue(StoredNumber):
    """A number that a program handed over in memory."""

    __slots__ = ()


class UnsavedFormula(str):
    """A workbook's formula whose value was never computed."""


class Line(NamedTuple):
    """A row, or a column of a transposed grid."""

    number: int  # as the user counts, from 1
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def at(self, index: int) -> "Cell":
        return Cell(self.cell(index), self, index)


class Cell(NamedTuple):
    text: str
    line: Line
    column: int


@dataclass(frozen=True)
class Grid:
    source: str  # the file, and the sheet if it has any
    lines: list[Line] = field(hash=False)  # stripped cells, without the empty lines
    delimiter: str | None = None  # None in a workbook
    row_numbers: list[int] | None = None  # set once transposed: the row that each cell index came from
    postscript: str = ""  # ends every error

    def error(self, problem: str, line: Line | None = None, index: int | None = None) -> InputError:
        return InputError(f"{self.place(line, index)}: {problem}{self.postscript}")

    def error_at(self, cell: Cell, problem: str) -> InputError:
        return self.error(problem, cell.line, cell.column)

    def place(self, line: Line | None = None, index: int | None = None) -> str:
        row, column = line.number if line else None, None if index is None else index + 1
        if self.row_numbers is not None:
            row, column = None if index is None else self.row_numbers[index], row
        return self.source + self.position(row, column)

    def position(self, row: int | None, column: int | None) -> str:
        """In words. Both count from 1."""
        place = "" if row is None else f", row {row}"
        if column is not None:
            place += f", column {column if self.delimiter else _column_letters(column)}"
        return place

    def rewritten(self, texts: Mapping[tuple[int, int], str]) -> "Grid":
        """A copy with other texts in some cells, each given by its line's number and its index."""
        lines = {line.number: line for line in self.lines}
        for number in {number for number, _ in texts}:
            lines[number] = Line(number, list(lines[number].cells))
        for (number, index), text in texts.items():
            lines[number].cells[index] = text
        return replace(self, lines=list(lines.values()))

    def at(self, cells: Iterable[Cell]) -> list[Cell]:
        """What this grid has in the places of another's cells."""
        lines = {line.number: line for line in self.lines}
        return [lines[cell.line.number].at(cell.column) for cell in cells]

    def transposed(self) -> "Grid":
        width = max(len(line.cells) for line in self.lines)
        if width * len(self.lines) > MAX_CELLS:
            raise self.error(f"more than the limit of {MAX_CELLS:,} cells")
        columns = (Line(index + 1, [line.cell(index) for line in self.lines]) for index in range(width))
        return replace(
            self,
            lines=[column for column in columns if any(column.cells)],
            row_numbers=[line.number for line in self.lines],
        )


def filled_lines(rows: Iterable[list[str]], source: str) -> Iterator[Line]:
    """Numbers the rows and drops the empty ones, within the limits."""
    cells = filled = 0
    for number, row in enumerate(rows, start=1):
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise TooLargeError(f"{source}: more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        if any(row):
            filled += 1
            if filled > MAX_FILLED_ROWS:
                raise TooLargeError(f"{source}: more than the limit of {MAX_FILLED_ROWS:,} filled rows")
            yield Line(number, row)


def _column_letters(number: int) -> str:
    letters = ""
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return letters
