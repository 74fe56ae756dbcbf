"""An efficiency table with a row per detector, as in the paper."""

import re

from qkdcore._input import names
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.error_bars import ADVICE, detector_bars, match_bars
from qkdcore._input.efficiency.layout import (
    Layout,
    Series,
    Unit,
    check_size,
    refuse_foreign_unit,
    remarks,
    sort_headings,
    unit_of,
)
from qkdcore._input.tables.cells import is_index, looks_numeric
from qkdcore._input.tables.grid import MAX_CELLS, Cell, Grid, Line
from qkdcore._input.text import quoted


def read_detector_rows(grid: Grid, known: Detectors, name_column: int) -> Layout:
    detector_lines = [line for line in grid.lines if known.named(line.cell(name_column))]
    below = {known.named(line.cell(name_column)) for line in detector_lines[1:]}
    is_spare = len(detector_lines) > len(known.names) and not known.missing(below)
    if is_spare and _is_title(detector_lines[0], name_column):
        del detector_lines[0]  # such as "Efficiency of H/D, V/A"
    columns = sorted(
        {index for line in detector_lines for index, cell in enumerate(line.cells) if cell} - {name_column}
    )
    check_size(grid, len(columns))
    if len(grid.lines) * len(columns) > MAX_CELLS:
        raise grid.error(f"more than the limit of {MAX_CELLS:,} cells")
    start = _header_position(grid.lines[: grid.lines.index(detector_lines[0])], name_column, columns)
    table: list[Line] = []
    notes = grid.lines[:start]
    for line in grid.lines[start:]:
        filled = [line.cell(column) for column in columns if line.cell(column)]
        footer = line.number > detector_lines[-1].number and not any(map(looks_numeric, filled))
        if footer and (len(filled) < len(columns) or any(map(names.states_percent, line.cells))):
            filled = []
        (table if filled or known.named(line.cell(name_column)) else notes).append(line)
    for line in notes[:start]:
        if known.is_error_bar(line.cell(name_column)) and any(looks_numeric(line.cell(c)) for c in columns):
            raise grid.error(
                f"this row looks like error bars; put them right after their values, {ADVICE}", line
            )
    detectors, bar_rows, coordinates = sort_headings(
        grid, known, (Cell(line.cell(name_column), line, name_column) for line in table)
    )
    headers = [heading for heading in coordinates if heading.line.number < detector_lines[0].number]
    for text, line, column in coordinates[len(headers) :]:
        if not text:
            raise grid.error("this row has values but no name", line, column)
    columns, bar_columns = _mode_columns(grid, known, headers, detector_lines, columns)
    check_size(grid, len(columns))
    corners = [header.text for header in headers if names.is_corner(header.text)]
    worded = {
        column: [text for header in headers if not looks_numeric(text := header.line.cell(column))]
        for column in (*columns, *(bar.column for bar in bar_columns))
    }
    for header in headers:
        if names.mentions_efficiency(header.text) or names.is_corner(header.text):
            refuse_foreign_unit(grid, header)
        for cell in map(header.line.at, worded):
            if not looks_numeric(cell.text):
                refuse_foreign_unit(grid, cell)
    column_units = {column: unit_of(*texts) for column, texts in worded.items() if texts}

    def series(heading: Cell, columns: list[int] = columns, unit: Unit | None = None) -> Series:
        line = heading.line
        units = [unit if unit == "percent" else column_units.get(column) or unit for column in columns]
        texts = [line.cell(column) for column in columns]
        return Series(heading, line.number, texts, units, lambda mode: line.at(columns[mode]))

    values = [series(detector, unit=unit_of(detector.text, *corners)) for detector in detectors]
    labels = list(map(series, coordinates))
    bars = detector_bars(
        grid, known, values, [series(bar, unit=unit_of(bar.text)) for bar in bar_rows], labels
    )
    if bar_columns:
        if bars or len({names.error_bar_kind(bar.text) for bar in bar_columns}) > 1:
            raise grid.error_at(bar_columns[-1], f"error bars of different kinds; make them alike, {ADVICE}")
        modes = {column: bar_columns[0].line.cell(column) for column in columns}
        matched = match_bars(grid, [(bar.column, bar) for bar in bar_columns], modes, [])
        bars = [series(detector, matched)._replace(heading=bar_columns[0]) for detector in detectors]
    return Layout(values, bars, labels, remarks(notes) + _of_efficiency(headers))


def _of_efficiency(headers: list[Cell]) -> list[Cell]:
    """Corners such as "normalized efficiency", which speak of the values as a title does."""
    return [
        each for each in headers if names.mentions_efficiency(each.text) and not names.is_corner(each.text)
    ]


def _is_title(line: Line, name_column: int) -> bool:
    others = [cell for column, cell in enumerate(line.cells) if cell and column != name_column]
    return bool(others) and not any(map(looks_numeric, others))


def _header_position(above: list[Line], name_column: int, columns: list[int]) -> int:
    """Where the titles end, among the rows above the first detector."""
    filled = [sum(bool(line.cell(column)) for column in columns) for line in above]
    start = len(above)
    while start and filled[start - 1]:
        start -= 1
    corners = [p for p, line in enumerate(above) if filled[p] and names.is_corner(line.cell(name_column))]
    if corners and corners[-1] >= start:
        position = max((p for p in corners if p >= start), key=filled.__getitem__)
        # Coordinates above the header span every mode; titles and settings such as "operator, Bob" do not.
        while position > start and filled[position - 1] == len(columns) > 1:
            position -= 1
        return position
    # A comment may stand between the header and the detectors.
    return corners[-1] if corners and start == len(above) else start


def _mode_columns(
    grid: Grid, known: Detectors, headers: list[Cell], rows: list[Line], columns: list[int]
) -> tuple[list[int], list[Cell]]:
    """The columns of modes, and the headings of error bars. Notes and a row index are skipped."""
    if not headers:
        if columns[0] < max(i for i, cell in enumerate(rows[0].cells) if known.named(cell)):
            raise grid.error("this column stands before the names and has no heading", rows[0], columns[0])
        return columns, []
    _, header, name_column = next((h for h in headers if names.is_corner(h.text)), headers[-1])
    filled = set(columns)
    for column, heading in enumerate(header.cells):
        if heading and column != name_column and column not in filled and not names.is_note(heading):
            raise grid.error(f"the column {quoted(heading)} is empty", rows[0], column)
    numbered = any(re.fullmatch(r"mode\W*\d+|[-+]?[\d.,]+", header.cell(c), re.IGNORECASE) for c in columns)
    modes: list[int] = []
    bars = []
    for column in columns:
        texts = [text for h in headers if (text := h.line.cell(column))]
        cells = [row.cell(column) for row in rows]
        if not texts:
            if column < name_column and is_index(cells):
                continue
            hint = "; is a decimal comma splitting a number?" if grid.delimiter == "," else ""
            raise grid.error(f"this column has values but no heading{hint}", header, column)
        worded = [text for text in texts if not looks_numeric(text)]
        if any(map(names.is_note, worded)) and not any(looks_numeric(c) or "%" in c for c in cells):
            continue
        if bar := next(filter(names.mentions_error, worded), None):
            bars.append(Cell(bar, header, column))
            continue
        for text in worded:
            apart = column < name_column < columns[-1] or (numbered and text == header.cell(column))
            odd_one = apart and "mode" not in text.lower()
            lone_mode = len(columns) == 1 and names.is_corner(text)
            if odd_one or (names.is_detector_property(text) and not lone_mode):
                problem = f'{quoted(text)} does not look like a mode; remove the column, or head it "mode '
                raise grid.error(f'{problem}{len(modes) + 1}" if it is one', header, column)
        modes.append(column)
    return modes, bars
