"""A file that holds one detector's curve: an axis and the efficiency, with or without a header."""

from collections import Counter
from typing import NamedTuple

from qkdcore._input import names, units
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.curves import Curve, read_curve
from qkdcore._input.efficiency.error_bars import detector_bars
from qkdcore._input.efficiency.layout import Series, check_size, column_series, remarks
from qkdcore._input.efficiency.scan import MAX_SCAN_COLUMNS, is_units_row, refuse_odd_rows, split_off_notes
from qkdcore._input.efficiency.table import EfficiencyRequest, in_our_names
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._input.translation import Translation

_FORM = "a curve is two columns, the axis and then the values"


class CurveRequest(NamedTuple):
    detector: str
    reading: EfficiencyRequest


def holds_curve(grid: Grid, request: object) -> bool:
    return sum(map(_is_point, grid.lines[:MAX_HEADER_ROWS])) > 1


def parse_curve_file(grid: Grid, request: CurveRequest) -> Curve:
    grid, reading = upright(grid), request.reading
    above = grid.lines[: _first_point(grid)]
    headings = [line.at(column) for line in above for column in range(len(line.cells))]
    grid, _ = in_our_names(grid, headings, reading._replace(translation=_worded(reading.translation)))
    columns, body, notes = curve_columns(grid)
    axis, series, bars = _roles(grid, reading.detectors, columns, request.detector)
    refuse_odd_rows(grid, body, [axis.position])
    return read_curve(grid, axis, series, bars, notes, reading.unit)


def upright(grid: Grid) -> Grid:
    """With a row for each point."""
    if len(grid.lines) <= 3 and all(
        line.cells[0] and not looks_numeric(line.cells[0]) for line in grid.lines
    ):
        return grid.transposed()
    return grid


def curve_columns(grid: Grid) -> tuple[list[Series], list[Line], list[Cell]]:
    """The columns of numbers, the rows that they span, and the texts around them."""
    start = _first_point(grid)
    above, body = grid.lines[:start], grid.lines[start:]
    if any(any(line.cells[MAX_SCAN_COLUMNS:]) for line in body):
        raise grid.error(f"more than the limit of {MAX_SCAN_COLUMNS} columns; {_FORM}")
    numeric = _numeric_columns(body)
    body, notes = split_off_notes(body, numeric)
    check_size(grid, len(body))
    header, unit_row, titles = _header(above, body[0], numeric)
    filled = sorted({column for line in body for column, cell in enumerate(line.cells) if cell})
    columns = [
        column_series(header.at(column)._replace(text=_with_unit(header, unit_row, column)), body)
        for column in filled
        if column in numeric or not header.cell(column)
    ]
    if len(columns) > 2 and header.cells and not columns[0].heading.text and is_index(columns[0].texts):
        del columns[0]
    return columns, body, remarks(titles + notes)


def _worded(translation: Translation) -> Translation:
    """In a file of one curve, a bare number is never a heading."""
    worded = tuple(pair for pair in translation.renames if not holds_number(pair[0]))
    return translation._replace(renames=worded)


def _numeric_columns(body: list[Line]) -> list[int]:
    """Those of the first point, and those that most points have, as the first may lack a value."""
    points = list(filter(_is_point, body[:MAX_HEADER_ROWS]))
    filled = Counter(column for line in points for column, cell in enumerate(line.cells) if _is_value(cell))
    return sorted(
        column
        for column, rows in filled.items()
        if 2 * rows > len(points) or _is_value(points[0].cell(column))
    )


def _is_point(line: Line) -> bool:
    return sum(map(_is_value, line.cells[:MAX_SCAN_COLUMNS])) > 1


def _is_value(cell: str) -> bool:
    return holds_number(cell.replace("+/-", "±"))


def _first_point(grid: Grid) -> int:
    top = grid.lines[:MAX_HEADER_ROWS]
    start = next((position for position, line in enumerate(top) if _is_point(line)), None)
    if start is None:
        raise grid.error(f"found no row with two numbers; {_FORM}")
    columns = [column for column, cell in enumerate(top[start].cells) if _is_value(cell)]
    # A row above that has one of the two numbers is a faulty point, unless an empty row sets it apart.
    while start and any(looks_numeric(top[start - 1].cell(column).lstrip("# ")) for column in columns):
        above = top[start - 1]
        begins_with_number = holds_number(above.cell(columns[0]).lstrip("# "))
        is_remark = above.number + 1 < top[start].number or above.cells[0].startswith("#")
        if (is_remark and not begins_with_number) or is_units_row(above, top[start], columns[-1:]):
            break
        start -= 1
    return start


def _header(above: list[Line], first: Line, numeric: list[int]) -> tuple[Line, Line | None, list[Line]]:
    """The header, which is empty if there is none, any row of units, and the titles."""
    unit_row = above[-1] if len(above) > 1 and is_units_row(above[-1], first, numeric[-1:]) else None
    rest = above[:-1] if unit_row else above
    for line in reversed(rest):
        texts = [line.cell(column) for column in numeric if line.cell(column)]
        if len(texts) > 1 and not any(map(looks_numeric, texts)):
            return line, unit_row, [other for other in rest if other is not line]
        if not line.cells[0].startswith("#"):
            break
    return Line(first.number, []), None, above


def _with_unit(header: Line, unit_row: Line | None, column: int) -> str:
    unit = unit_row.cell(column).strip("()[] -") if unit_row else ""
    return f"{header.cell(column)} ({unit})" if unit else header.cell(column)


def _roles(
    grid: Grid, known: Detectors, columns: list[Series], detector: str
) -> tuple[Series, Series, Series | None]:
    """The axis, the efficiency and any error bars."""
    bars = [each for each in columns if known.is_error_bar(each.heading.text)]
    rest = [each for each in columns if not known.is_error_bar(each.heading.text)]
    if len(rest) != 2 and not all(each.heading.text for each in rest):
        raise grid.error(
            f"{len(columns)} columns, not all with a heading; {_FORM}, and further ones need headings"
        )
    of_detectors = [each for each in rest if known.named(each.heading.text)]
    values = [each for each in of_detectors if known.named(each.heading.text) == detector]
    if len(of_detectors) == 1 and known.serves(known.named(of_detectors[0].heading.text), detector):
        values = of_detectors
    if of_detectors and not values:
        heading = of_detectors[0].heading
        raise grid.error_at(
            heading, f"this is the curve of {quoted(heading.text)}, but is given for {detector}"
        )
    values = values or [each for each in rest if names.mentions_efficiency(each.heading.text)]
    if not values and len(rest) == 2 and _says_nothing_else(rest[1].heading.text):
        values = rest[1:]
    taken = {each.position for each in (*values, *of_detectors)}
    axes = [each for each in rest if each.position not in taken]
    if len(axes) > 1:
        axes = [each for each in axes if not names.is_side_information(each.heading.text)]
    if len(values) != 1 or len(axes) != 1:
        headings = ", ".join(quoted(each.heading.text) for each in rest[:8])
        raise grid.error(
            f'expected one axis and one column "efficiency", but the headings are {headings}. For your own '
            f"heading, use receiver.rename: {{HEADING: {detector}}}"
        )
    _refuse_unknown_unit(grid, known, values[0].heading)
    owners = of_detectors or values
    matched = detector_bars(grid, known, owners, bars, axes)
    own = [bar for owner, bar in zip(owners, matched, strict=False) if owner is values[0]]
    return axes[0], values[0], own[0] if own else None


def _says_nothing_else(heading: str) -> bool:
    """Whether a heading, such as "y" or "SPAD 7", leaves no doubt that its column is the curve."""
    return all(
        word in names.AROUND_DETECTOR or word == "y" or word.isdigit() for word in names.words(heading)
    )


def _refuse_unknown_unit(grid: Grid, known: Detectors, heading: Cell) -> None:
    is_known = all(names.is_corner(part) or known.named(part) for part in units.bracketed(heading.text))
    if not is_known or units.rescales_efficiency(heading.text):
        problem = f"{quoted(heading.text)} may be no plain efficiency; give that, as a fraction or in percent"
        raise grid.error_at(heading, f'{problem}, and head it "efficiency" or "efficiency (%)"')
