"""Whole numbers that are still no counts: those in another unit, and those that a program has rounded."""

import re
from collections.abc import Collection

from qkdcore._input import names, units
from qkdcore._input.tables.cells import holds_number, is_blank
from qkdcore._input.tables.grid import Cell, Grid, Line, StoredNumber
from qkdcore._input.text import quoted

_COUNTED = names.AROUND_OUTCOME | {"events", "rounds", "pulses", "bits", "detections"}
_UNIT = re.compile(r"[(\[]? ?(?:%|per ?cent|[km]|mio\.?|[km]?hz|1?/ ?s|s\^?-1) ?[)\]]?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"[=\"'+]*([1-9])(?:[.,]([0-9]*))?[eE](\+?)([0-9]{1,4})\"?")
# The fewest digits that show a program's number format. People write 3.15e10, and programs 3.15E+10.
_FORMAT_DIGITS = {"+": 3, "": 6}


def refuse_units(
    grid: Grid, header: Line, rows: list[Line], counted: Collection[int], ratios: Collection[int] = ()
) -> None:
    """Looks at the texts that are passed over: titles, notes, and a row or a column of units."""
    data = {line.number for line in rows}
    unit_columns = [
        column for column, text in enumerate(header.cells) if names.words(text) in (("unit",), ("units",))
    ]
    for line in grid.lines:
        is_data, is_header = line.number in data, line.cells == header.cells
        under_header = header.number < line.number < rows[0].number and not line.cells[0].startswith("#")
        # A transposed table may have a column of descriptions there.
        is_unit_row = under_header and not is_header and (grid.row_numbers is None or _says_unit(line))
        is_parameter = not is_data and any(map(holds_number, line.cells))  # such as "dark counts (cps), 90"
        for column, text in enumerate(line.cells):
            if not text or column in ratios or (column in counted and (is_data or is_header)):
                continue
            if (is_unit_row and column in counted and column > 0) or (is_data and column in unit_columns):
                is_foreign = not _is_plain(text, header.cell(column))
            elif column in counted and _UNIT.fullmatch(text) and column > 0:
                is_foreign = True
            else:
                is_foreign = not is_parameter and (units.states_scale(text) or units.states_rate(text))
            if is_foreign:
                raise grid.error(
                    f"{quoted(text)} may be a unit of the counts. Give the plain numbers of rounds, and no "
                    "rates, shares or multiples; if they are that already, remove this text",
                    line,
                    column,
                )


def _says_unit(line: Line) -> bool:
    return any(names.words(text) in (("unit",), ("units",)) for text in line.cells)


def _is_plain(unit: str, heading: str) -> bool:
    """Whether a unit is that of a count, as "clicks", "#" and "[1]" are, or only repeats its heading."""
    found = names.words(unit)
    return is_blank(unit) or found in (("1",), names.words(heading)) or _COUNTED.issuperset(found)


def refuse_rounded(grid: Grid, cells: list[Cell]) -> None:
    """A count such as 6e7 was typed, and is exact. In 3.15000E+10 a number format has cut off digits."""
    written = [
        (cell, found)
        for cell in cells
        if not isinstance(cell.text, StoredNumber) and (found := _SCIENTIFIC.fullmatch(cell.text))
    ]
    # A program may drop trailing zeros, so the longest of its numbers tells how many digits it keeps.
    kept = max((1 + len(found[2] or "") for _, found in written), default=0)
    for cell, found in written:
        digits, sign, needed = 1 + len(found[2] or ""), found[3], 1 + int(found[4])
        if _FORMAT_DIGITS[sign] <= digits and kept < needed:
            raise grid.error_at(
                cell,
                f"{quoted(cell.text)} looks rounded, as it shows only {digits} of its {needed} digits, and "
                "so is no exact count. Save it again from its source with all digits: in a spreadsheet, "
                "format the cells as numbers without decimals. If it is exact, write out its zeros",
            )
