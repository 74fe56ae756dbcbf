"""Finds the detectors in an efficiency table, and with them its orientation."""

from collections import defaultdict

from qkdcore._input import names
from qkdcore._input.cells import looks_numeric
from qkdcore._input.efficiency_common import (
    EfficiencyTable,
)
from qkdcore._input.efficiency_rows import read_detector_rows
from qkdcore._input.efficiency_scan import MAX_SCAN_COLUMNS, read_scan
from qkdcore._input.grid import MAX_HEADER_ROWS, Cell, Grid, Line
from qkdcore._model.scenario import DETECTORS, Scheme


def holds_efficiencies(grid: Grid, scheme: Scheme) -> bool:
    """Whether a sheet is meant as an efficiency table, faulty or not."""
    headings = _detector_headings(grid)
    top = grid.lines[:MAX_HEADER_ROWS]
    outcomes = {names.outcome_name(cell) for line in top for cell in line.cells[:50] if cell[:1].isalpha()}
    named = {names.detector_name(heading.text) for heading in headings}
    enough = len(named) > 1 or (scheme == "active" and bool(named.intersection(DETECTORS[scheme])))
    return enough and not {"HV", "DA"} <= outcomes


def parse_efficiency_table(grid: Grid, scheme: Scheme) -> EfficiencyTable:
    rows: dict[int, list[Cell]] = defaultdict(list)
    columns: dict[int, list[Cell]] = defaultdict(list)
    for heading in _detector_headings(grid):
        rows[heading.line.number].append(heading)
        columns[heading.column].append(heading)
    if not rows:
        raise grid.error(
            f"found no detector names; expected {', '.join(DETECTORS[scheme])} in one row or one column, "
            "in cells parted by commas, semicolons or tabs"
        )

    def variety(headings: list[Cell]) -> int:
        return len({names.detector_name(heading.text) for heading in headings})

    row, column = max(rows.values(), key=variety), max(columns.values(), key=variety)
    beside_numbers = any(map(looks_numeric, column[0].line.cells))
    if variety(row) == variety(column) > 1 and beside_numbers:
        raise grid.error("detectors are named along both a row and a column; is this a table of counts?")
    if variety(row) > variety(column) or (variety(row) == variety(column) and not beside_numbers):
        return read_scan(grid, scheme, row[0].line)
    return read_detector_rows(grid, scheme, column[0].column)


def _detector_headings(grid: Grid) -> list[Cell]:
    return [
        Cell(cell, line, index)
        for line in grid.lines[:MAX_HEADER_ROWS]
        for index, cell in _outer_cells(line)
        if cell and not cell[0].isdigit() and names.detector_name(cell)
    ]


def _outer_cells(line: Line) -> list[tuple[int, str]]:
    """The cells in which names are looked for: a row of many modes has them at one end."""
    width = len(line.cells)
    indices = {*range(min(width, MAX_SCAN_COLUMNS)), *range(max(width - 5, 0), width)}
    return [(index, line.cells[index]) for index in sorted(indices)]
