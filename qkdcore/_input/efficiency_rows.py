"""An efficiency table with a row per detector, as in the paper."""

import re

from qkdcore._input import names
from qkdcore._input.cells import ERROR_BAR_ADVICE, is_index, looks_numeric
from qkdcore._input.efficiency_common import (
    EfficiencyTable,
    check_size,
    efficiency_at,
    mode_labels,
    refuse_remote_percent,
    remarks,
    sort_headings,
)
from qkdcore._input.grid import MAX_CELLS, Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._model.scenario import DETECTORS, Scheme


def read_detector_rows(grid: Grid, scheme: Scheme, name_column: int) -> EfficiencyTable:
    detector_lines = [line for line in grid.lines if names.detector_name(line.cell(name_column))]
    if len(detector_lines) > len(DETECTORS[scheme]) and _is_title(detector_lines[0], name_column):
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
        (table if filled or names.detector_name(line.cell(name_column)) else notes).append(line)
    for line in notes[:start]:
        if names.is_error_bar(line.cell(name_column)) and any(looks_numeric(line.cell(c)) for c in columns):
            raise grid.error(f"this row looks like error bars; {ERROR_BAR_ADVICE}", line)
    detectors, coordinates = sort_headings(
        grid, scheme, (Cell(line.cell(name_column), line, name_column) for line in table)
    )
    headers = [heading for heading in coordinates if heading.line.number < detector_lines[0].number]
    for text, line, column in coordinates[len(headers) :]:
        if not text:
            raise grid.error("this row has values but no name", line, column)
    columns = _mode_columns(grid, headers, detector_lines, columns)
    check_size(grid, len(columns))

    all_percent = any(
        names.is_corner(header.text) and names.states_percent(header.text) for header in headers
    )
    percent_columns = {
        column
        for header in headers
        for column in columns
        if not looks_numeric(header.line.cell(column)) and names.states_percent(header.line.cell(column))
    }
    units = [(line, all_percent or names.states_percent(text)) for text, line, _ in detectors]
    refuse_remote_percent(
        grid,
        remarks(notes),
        (line.cell(c) for line, marked in units if not marked for c in columns if c not in percent_columns),
    )
    return EfficiencyTable(
        tuple(
            tuple(
                [
                    efficiency_at(grid, line, column, marked or column in percent_columns)
                    for line, marked in units
                ]
            )
            for column in columns
        ),
        mode_labels([(text, [line.cell(column) for column in columns]) for text, line, _ in coordinates]),
    )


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


def _mode_columns(grid: Grid, headers: list[Cell], rows: list[Line], columns: list[int]) -> list[int]:
    """The columns that are modes. Notes and a row index are skipped; any other doubt is an error."""
    if not headers:
        if columns[0] < max(i for i, cell in enumerate(rows[0].cells) if names.detector_name(cell)):
            raise grid.error("this column stands before the names and has no heading", rows[0], columns[0])
        return columns
    _, header, name_column = next((h for h in headers if names.is_corner(h.text)), headers[-1])
    filled = set(columns)
    for column, heading in enumerate(header.cells):
        if heading and column != name_column and column not in filled and not names.is_note(heading):
            raise grid.error(f"the column {quoted(heading)} is empty", rows[0], column)
    numbered = any(re.fullmatch(r"mode\W*\d+|[-+]?[\d.,]+", header.cell(c), re.IGNORECASE) for c in columns)
    modes: list[int] = []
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
        for text in worded:
            if names.mentions_error(text):
                raise grid.error(f"{quoted(text)} looks like error bars; {ERROR_BAR_ADVICE}", header, column)
            apart = column < name_column < columns[-1] or (numbered and text == header.cell(column))
            odd_one = apart and "mode" not in text.lower()
            lone_mode = len(columns) == 1 and names.is_corner(text)
            if odd_one or (names.is_detector_property(text) and not lone_mode):
                problem = f'{quoted(text)} does not look like a mode; remove the column, or head it "mode '
                raise grid.error(f'{problem}{len(modes) + 1}" if it is one', header, column)
        modes.append(column)
    return modes
