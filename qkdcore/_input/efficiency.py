"""Efficiency tables: a row per mode, as a scan is saved, or a row per detector, as in the paper."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._input.cells import ERROR_BAR_ADVICE, looks_numeric, parse_efficiency
from qkdcore._input.grid import MAX_HEADER_ROWS, Grid, Line
from qkdcore._input.schema import MAX_MODES
from qkdcore._input.text import printable, quoted
from qkdcore._scenario import DETECTORS, Column, Scheme


class EfficiencyTable(NamedTuple):
    modes: tuple[Column, ...]  # per mode, the efficiency of each detector in DETECTORS order
    labels: tuple[str, ...]  # one per mode, or none


class _Heading(NamedTuple):
    text: str
    line: Line
    column: int


def holds_efficiencies(grid: Grid, scheme: Scheme) -> bool:
    """Whether a sheet is meant as an efficiency table, faulty or not."""
    headings = _detector_headings(grid)
    top = grid.lines[:MAX_HEADER_ROWS]
    outcomes = {names.outcome_name(cell) for line in top for cell in line.cells[:50] if cell[:1].isalpha()}
    named = {names.detector_name(heading.text) for heading in headings}
    enough = len(named) > 1 or (scheme == "active" and bool(named.intersection(DETECTORS[scheme])))
    return enough and not {"HV", "DA"} <= outcomes


def parse_efficiency_table(grid: Grid, scheme: Scheme) -> EfficiencyTable:
    rows: dict[int, list[_Heading]] = defaultdict(list)
    columns: dict[int, list[_Heading]] = defaultdict(list)
    for heading in _detector_headings(grid):
        rows[heading.line.number].append(heading)
        columns[heading.column].append(heading)
    if not rows:
        raise grid.error(
            f"found no detector names; expected {', '.join(DETECTORS[scheme])} in one row or one column, "
            "in cells parted by commas, semicolons or tabs"
        )

    def variety(headings: list[_Heading]) -> int:
        return len({names.detector_name(heading.text) for heading in headings})

    row, column = max(rows.values(), key=variety), max(columns.values(), key=variety)
    if variety(row) == variety(column) > 1:
        raise grid.error("detectors are named along both a row and a column; is this a table of counts?")
    beside_numbers = any(map(looks_numeric, column[0].line.cells))
    if variety(row) > variety(column) or (variety(row) == variety(column) and not beside_numbers):
        return _read_scan(grid, scheme, row[0].line)
    return _read_detector_rows(grid, scheme, column[0].column)


def _detector_headings(grid: Grid) -> list[_Heading]:
    return [
        _Heading(cell, line, index)
        for line in grid.lines[:MAX_HEADER_ROWS]
        for index, cell in enumerate(line.cells)
        if cell and not cell[0].isdigit() and names.detector_name(cell)
    ]


def _sort_headings(
    grid: Grid, scheme: Scheme, headings: Iterable[_Heading]
) -> tuple[list[_Heading], list[_Heading]]:
    """The detectors in their order, and the labels."""
    found: dict[str, _Heading] = {}
    labels = []
    for heading in headings:
        text, line, column = heading
        name = names.detector_name(text)
        if name is None:
            labels.append(heading)
        elif name not in DETECTORS[scheme]:
            raise grid.error(names.foreign_detector(name, scheme), line, column)
        elif name in found:
            raise grid.error(f"detector {name} is given twice", line, column)
        else:
            found[name] = heading
    if missing := [name for name in DETECTORS[scheme] if name not in found]:
        others = ", ".join(quoted(heading.text) for heading in labels[:8])
        raise grid.error(
            f"missing detector {', '.join(missing)}"
            + (f"; the other headings are {others}" if others else "")
        )
    for text, line, column in labels:
        if names.is_error_bar(text):
            raise grid.error(f"{quoted(text)} looks like error bars; {ERROR_BAR_ADVICE}", line, column)
        if names.mentions_detector(text):
            problem = (
                f"{quoted(text)} looks like a further detector; remove it, or rename it if it is a label"
            )
            raise grid.error(problem, line, column)
    return [found[name] for name in DETECTORS[scheme]], labels


def _efficiency(grid: Grid, line: Line, column: int, percent: bool) -> float:
    try:
        return parse_efficiency(line.cell(column), percent)
    except ValueError as error:
        raise grid.error(str(error), line, column) from None


def _refuse_remote_percent(grid: Grid, remarks: Iterable[_Heading], unmarked_cells: Iterable[str]) -> None:
    """A title that speaks of percent may or may not mean the values, and 0.5 is valid either way."""
    for text, line, column in remarks:
        if names.states_percent(text):
            if any(not cell.endswith(("%", "％")) for cell in unmarked_cells):
                problem = f'{quoted(text)} may mean that the values are percent; if so, write "(%)" beside'
                raise grid.error(f"{problem} each detector's name, and if not, remove it", line, column)
            return


def _remarks(lines: Iterable[Line]) -> list[_Heading]:
    """The texts of titles and footers, but for settings such as "humidity (%), 45"."""
    return [
        _Heading(cell, line, index)
        for line in lines
        if not any(map(looks_numeric, line.cells))
        for index, cell in enumerate(line.cells)
        if cell
    ]


def _check_size(grid: Grid, modes: int) -> None:
    if modes == 0:
        raise grid.error("the table names the detectors, but holds no efficiencies")
    if modes > MAX_MODES:
        raise grid.error(f"{modes:,} modes are more than the limit of {MAX_MODES:,}")


def _labels(coordinates: list[tuple[str, list[str]]]) -> tuple[str, ...]:
    """One label a mode, from each coordinate's name and its value in every mode."""
    parts = []
    for name, values in coordinates:
        name = name.lstrip("# ")
        if names.is_corner(name):
            prefix = "mode" if name else "index"
            parts.append(
                [
                    f"{prefix}={value}" if value[:1].isdigit() and looks_numeric(value) else value
                    for value in values
                ]
            )
        else:
            parts.append([value and f"{name}={value}" for value in values])
    return tuple(
        printable(", ".join(filter(None, mode))) or f"mode {number}"
        for number, mode in enumerate(zip(*parts, strict=True), start=1)
    )


# A row per mode


def _read_scan(grid: Grid, scheme: Scheme, header: Line) -> EfficiencyTable:
    headings = (_Heading(cell, header, index) for index, cell in enumerate(header.cells) if cell)
    detectors, labels = _sort_headings(grid, scheme, headings)
    percent = {detector.column: names.states_percent(detector.text) for detector in detectors}
    start = grid.lines.index(header)
    titles, body = grid.lines[:start], grid.lines[start + 1 :]
    for line in titles:
        if sum(looks_numeric(line.cell(column)) for column in percent) > 1:
            raise grid.error("this row looks like data, but stands above the detectors' names", line)
    if body and all(re.fullmatch(r"[(\[]?%[)\]]?", body[0].cell(column)) for column in percent):
        percent, body = dict.fromkeys(percent, True), body[1:]
    body, notes = _split_off_notes(body, list(percent))
    _check_size(grid, len(body))
    unnamed = _unnamed_columns(grid, header, body, min(percent))
    label_columns = sorted(unnamed + [label.column for label in labels])
    _refuse_odd_rows(grid, body, label_columns)
    _refuse_remote_percent(
        grid,
        _remarks(titles + notes) + [label for label in labels if names.is_corner(label.text)],
        (line.cell(column) for column, marked in percent.items() if not marked for line in body),
    )
    units = list(percent.items())
    return EfficiencyTable(
        tuple(tuple([_efficiency(grid, line, column, marked) for column, marked in units]) for line in body),
        _labels([(header.cell(column), [line.cell(column) for line in body]) for column in label_columns]),
    )


def _split_off_notes(lines: list[Line], columns: list[int]) -> tuple[list[Line], list[Line]]:
    """The modes, and the comments and footers. A row that may be a mode with empty cells stays a mode."""
    body, notes = [], []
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


def _refuse_odd_rows(grid: Grid, body: list[Line], label_columns: list[int]) -> None:
    """Rows of numbers that may be no mode, or whose cells may have slipped."""
    commented = [line for line in body if line.cells[0].startswith("#") and not looks_numeric(line.cells[0])]
    if commented and len(commented) < len(body):
        raise grid.error('this row is marked "#" but may be a mode; remove the mark or the row', commented[0])
    for column in label_columns:
        numeric = grid.delimiter and any(looks_numeric(line.cell(column)) for line in body[:2])
        for line in body:
            if numeric and column >= len(line.cells):
                raise grid.error("the row has fewer cells than the header", line, column)
            label = line.cell(column)
            if label and not label[-1].isdigit() and names.is_summary(label):
                problem = f"{quoted(label)} looks like a summary and not a mode; remove or rename the row"
                raise grid.error(problem, line, column)


# A row per detector


def _read_detector_rows(grid: Grid, scheme: Scheme, name_column: int) -> EfficiencyTable:
    detector_lines = [line for line in grid.lines if names.detector_name(line.cell(name_column))]
    columns = sorted(
        {index for line in detector_lines for index, cell in enumerate(line.cells) if cell} - {name_column}
    )
    _check_size(grid, len(columns))
    start = _header_position(grid.lines[: grid.lines.index(detector_lines[0])], name_column, columns)
    table, notes = [], grid.lines[:start]
    for line in grid.lines[start:]:
        filled = any(line.cell(column) for column in columns) or names.detector_name(line.cell(name_column))
        (table if filled else notes).append(line)
    for line in notes[:start]:
        if names.is_error_bar(line.cell(name_column)) and any(looks_numeric(line.cell(c)) for c in columns):
            raise grid.error(f"this row looks like error bars; {ERROR_BAR_ADVICE}", line)
    detectors, coordinates = _sort_headings(
        grid, scheme, (_Heading(line.cell(name_column), line, name_column) for line in table)
    )
    headers = [heading for heading in coordinates if heading.line.number < detector_lines[0].number]
    for text, line, column in coordinates[len(headers) :]:
        if not text:
            raise grid.error("this row has values but no name", line, column)
    columns = _mode_columns(grid, headers, detector_lines, columns)
    _check_size(grid, len(columns))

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
    _refuse_remote_percent(
        grid,
        _remarks(notes),
        (line.cell(c) for line, marked in units if not marked for c in columns if c not in percent_columns),
    )
    return EfficiencyTable(
        tuple(
            tuple(
                [
                    _efficiency(grid, line, column, marked or column in percent_columns)
                    for line, marked in units
                ]
            )
            for column in columns
        ),
        _labels([(text, [line.cell(column) for column in columns]) for text, line, _ in coordinates]),
    )


def _header_position(above: list[Line], name_column: int, columns: list[int]) -> int:
    """Where the titles end, among the rows above the first detector."""
    filled = [sum(bool(line.cell(column)) for column in columns) for line in above]
    start = len(above)
    while start and filled[start - 1]:
        start -= 1
    for position in range(start, len(above)):
        if names.is_corner(above[position].cell(name_column)):
            # Coordinates above the header span every mode; settings such as "operator, Bob" do not.
            while position > start and filled[position - 1] == len(columns) > 1:
                position -= 1
            return position
    if start == len(above):  # a comment may stand between the header and the detectors
        corners = [p for p, line in enumerate(above) if filled[p] and names.is_corner(line.cell(name_column))]
        return corners[-1] if corners else start
    return start


def _mode_columns(grid: Grid, headers: list[_Heading], rows: list[Line], columns: list[int]) -> list[int]:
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
    numbered = any(re.fullmatch(r"mode\W*\d+", header.cell(column), re.IGNORECASE) for column in columns)
    modes = []
    for column in columns:
        texts = [text for h in headers if (text := h.line.cell(column))]
        cells = [row.cell(column) for row in rows]
        if not texts:
            if column < name_column and _is_index(cells):
                continue
            hint = "; is a decimal comma splitting a number?" if grid.delimiter == "," else ""
            raise grid.error(f"this column has values but no heading{hint}", header, column)
        worded = [text for text in texts if not looks_numeric(text)]
        if any(map(names.is_note, worded)) and not any(looks_numeric(c) or "%" in c for c in cells):
            continue
        for text in worded:
            if names.mentions_error(text):
                raise grid.error(f"{quoted(text)} looks like error bars; {ERROR_BAR_ADVICE}", header, column)
            odd_one = numbered and text == header.cell(column) and "mode" not in text.lower()
            lone_mode = len(columns) == 1 and names.is_corner(text)
            if odd_one or (names.is_detector_property(text) and not lone_mode):
                problem = f'{quoted(text)} does not look like a mode; remove the column, or head it "mode '
                raise grid.error(f'{problem}{len(modes) + 1}" if it is one', header, column)
        modes.append(column)
    return modes


def _is_index(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))
