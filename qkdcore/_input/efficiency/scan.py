"""An efficiency table with a row per mode, as a scan is saved."""

import re

from qkdcore._input import names
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.error_bars import detector_bars
from qkdcore._input.efficiency.layout import (
    Layout,
    Series,
    check_size,
    column_series,
    refuse_foreign_unit,
    remarks,
    sort_headings,
    unit_of,
)
from qkdcore._input.tables.cells import looks_numeric
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import quoted

MAX_SCAN_COLUMNS = 100


def read_scan(grid: Grid, known: Detectors, header: Line) -> Layout:
    if any(any(line.cells[MAX_SCAN_COLUMNS:]) for line in grid.lines):
        raise grid.error(f"more than the limit of {MAX_SCAN_COLUMNS} columns for a table with a row per mode")
    headings = (Cell(cell, header, index) for index, cell in enumerate(header.cells) if cell)
    detectors, bars, labels = sort_headings(grid, known, headings)
    columns = [detector.column for detector in detectors]
    start = grid.lines.index(header)
    titles, body = grid.lines[:start], grid.lines[start + 1 :]
    for line in titles:
        if sum(looks_numeric(line.cell(column)) for column in columns) > 1:
            raise grid.error("this row looks like data, but stands above the detectors' names", line)
    units = body.pop(0) if len(body) > 1 and is_units_row(body[0], body[1], columns) else Line(0, [])
    for heading in (*detectors, *bars):
        refuse_foreign_unit(grid, units.at(heading.column))
    body, notes = split_off_notes(body, columns)
    check_size(grid, len(body))
    label_columns = sorted(
        _unnamed_columns(grid, header, body, min(columns)) + [label.column for label in labels]
    )
    refuse_odd_rows(grid, body, label_columns)

    def series(heading: Cell) -> Series:
        return column_series(heading, body, unit_of(heading.text, units.cell(heading.column)))

    values, coordinates = (
        list(map(series, detectors)),
        [series(header.at(column)) for column in label_columns],
    )
    unit_cells = [*(body[0].at(column) for column in label_columns), *labels]
    layout = Layout(
        values,
        detector_bars(grid, known, values, list(map(series, bars)), coordinates),
        coordinates,
        remarks(titles + notes) + [cell for cell in unit_cells if names.is_corner(cell.text)],
    )
    _refuse_mixed_axis_units(grid, known, units, layout)
    return layout


def _refuse_mixed_axis_units(grid: Grid, known: Detectors, units: Line, layout: Layout) -> None:
    """A row of units may tell apart two axes that have one heading."""
    seen: dict[tuple[str, ...], str] = {}
    for axis in layout.coordinates:
        unit = units.cell(axis.position)
        if seen.setdefault(known.stem(axis.heading.text), unit) != unit:
            raise grid.error("axes of the same name differ in their unit", units, axis.position)


def is_units_row(line: Line, first_mode: Line, columns: list[int]) -> bool:
    units = [line.cell(column).strip("()[] ").lower() for column in columns]
    if any(map(str.isdigit, "".join(line.cells))) or not {"%", "fraction", "-", "db"}.issuperset(units):
        return False
    # Dashes may also be a mode's missing values, unless units stand where the modes have coordinates.
    return "-" not in units or any(
        cell and looks_numeric(first_mode.cell(column))
        for column, cell in enumerate(line.cells)
        if column not in columns
    )


def split_off_notes(lines: list[Line], columns: list[int]) -> tuple[list[Line], list[Line]]:
    """The modes, and the comments and footers. A row that may be a mode with empty cells stays a mode."""
    body: list[Line] = []
    notes: list[Line] = []
    for line in lines:
        comment = line.cells[0].startswith("#") and not looks_numeric(line.cells[0])
        has_data = comment and any(looks_numeric(line.cell(column)) for column in columns)
        (notes if comment and not has_data and not re.match(r"#\d", line.cells[0]) else body).append(line)
    end = len(body)
    while end > 1 and _is_prose(body[end - 1], columns):
        end -= 1
    if end < len(body):
        last_mode, footer = body[end - 1], body[end]
        set_apart = footer.number > last_mode.number + 1
        under_numbers = all(
            looks_numeric(last_mode.cell(index))
            for line in body[end:]
            for index, cell in enumerate(line.cells)
            if cell
        )
        if set_apart or under_numbers:
            return body[:end], notes + body[end:]
    return body, notes


def _is_prose(line: Line, columns: list[int]) -> bool:
    texts = [cell for cell in line.cells if cell]
    return not all(line.cell(column) for column in columns) and not any(
        looks_numeric(text) or re.fullmatch(r"mode\W*\d+|[-+.]?\d.*", text, re.IGNORECASE) for text in texts
    )


def _unnamed_columns(grid: Grid, header: Line, body: list[Line], first_detector: int) -> list[int]:
    """Filled columns without a heading. Before the detectors they are an index; elsewhere cells slipped."""
    unnamed = set()
    for line in body:
        for column, cell in enumerate(line.cells):
            if cell and not header.cell(column):
                if column > first_detector:
                    hint = "; is a decimal comma splitting a number?" if grid.delimiter == "," else ""
                    raise grid.error(
                        f"{quoted(cell)} stands in a column without a heading{hint}", line, column
                    )
                unnamed.add(column)
    return list(unnamed)


def refuse_odd_rows(grid: Grid, body: list[Line], label_columns: list[int]) -> None:
    """Rows of numbers that may be no mode."""
    commented = [line for line in body if line.cells[0].startswith("#") and not looks_numeric(line.cells[0])]
    if commented and len(commented) < len(body):
        raise grid.error('this row is marked "#" but may be a mode; remove the mark or the row', commented[0])
    for column in label_columns:
        for line in body:
            label = line.cell(column)
            if label and not label[-1].isdigit() and names.is_summary(label):
                problem = f"{quoted(label)} looks like a summary and not a mode; remove or rename the row"
                raise grid.error(problem, line, column)


def refuse_short_rows(grid: Grid, coordinates: list[Series]) -> None:
    """If a row lacks its last coordinate, its cells may have slipped."""
    for series in coordinates:
        is_column = series.position == series.heading.column == series.cell(0).column
        if is_column and grid.delimiter and any(map(looks_numeric, series.texts[:2])):
            for cell in (series.cell(mode) for mode, text in enumerate(series.texts) if not text):
                if cell.column >= len(cell.line.cells):
                    raise grid.error_at(cell, "the row has fewer cells than the header")
