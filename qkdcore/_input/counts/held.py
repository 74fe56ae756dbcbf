"""Counts in memory, read as a file is. A running system sends the same labels with every block, so what
they mean is worked out once, on a form with a blank in place of each count."""

from dataclasses import replace
from functools import lru_cache

from qkdcore._errors import InputError
from qkdcore._input.counts.entries import Entry
from qkdcore._input.counts.table import Arrangement, CountsRequest, CountsTable, arrange, count_up
from qkdcore._input.tables.grid import Cell, HeldValue, Line
from qkdcore._input.tables.memory import LabelledGrid, grid_of

_SOME_COUNT = "987654321"  # which passes for no label, row number or pattern of clicks

_Labels = tuple[tuple[int, tuple[str | None, ...]], ...]  # each line's number and cells, None for a value


class _Blank(HeldValue):
    """Stands for the value at this place among all of a grid's values."""

    place: int


def read_held_counts(counts: object, request: CountsRequest) -> CountsTable:
    grid = grid_of(counts)
    values = [cell for line in grid.lines for cell in line.cells if type(cell) is HeldValue]
    labels = tuple(
        (line.number, tuple([None if type(cell) is HeldValue else cell for cell in line.cells]))
        for line in grid.lines
    )
    form = _form(request, labels, replace(grid, lines=[]))
    if form is None:
        return count_up(arrange(grid, request))
    return count_up(form._replace(entries=[_filled_in(entry, values) for entry in form.entries]))


def _filled_in(entry: Entry, values: list[HeldValue]) -> Entry:
    cells = {
        name: Cell(values[text.place] if type(text) is _Blank else text, line, column)
        for name, (text, line, column) in entry.cells.items()
    }
    return Entry(entry.label, entry.place, entry.intensity_cells, cells)


@lru_cache(maxsize=16)
def _form(request: CountsRequest, labels: _Labels, empty: LabelledGrid) -> Arrangement | None:
    """None if a DataFrame has numbers that are no counts, such as patterns of clicks, which must be seen."""
    blanks: list[Cell] = []
    lines = []
    for number, texts in labels:
        line = Line(number, [_Blank(_SOME_COUNT) if text is None else text for text in texts])
        for column, text in enumerate(line.cells):
            if isinstance(text, _Blank):
                text.place = len(blanks)
                blanks.append(line.at(column))
        lines.append(line)
    grid = replace(empty, lines=lines)
    try:
        form = arrange(grid, request)
    except InputError:
        if grid.holds_only_counts:
            raise
        return None
    found = [cell.text for entry in form.entries for cell in entry.cells.values()]
    counted = {text.place for text in found if isinstance(text, _Blank)}
    passed_over = [cell for place, cell in enumerate(blanks) if place not in counted]
    if passed_over and grid.holds_only_counts:
        raise grid.error_at(passed_over[0], "these labels name no state and outcome of this scenario")
    return None if passed_over else form
