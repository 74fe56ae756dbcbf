"""The sheets of an xlsx workbook as grids."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input.grid import MAX_FILLED_ROWS, Grid, StoredNumber, UnsavedFormula, filled_lines
from qkdcore._input.text import printable, quoted

MAX_UNPACKED_MEGABYTES = 100
MAX_STORED_CELLS = 2_000_000
MAX_PARTS = 1000
MAX_COMPRESSION = 100  # real sheets reach about 20
_ALWAYS_UNPACKED = 2 * 10**6
_MAX_TAGS_OUTSIDE_SHEETS = 10 * MAX_FILLED_ROWS  # styles and shared texts, which are loaded whole


def read_workbook(content: bytes, source: str) -> list[Grid]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports the styles and extensions that it skips
            return _read_sheets(content, source)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, XML or openpyxl, in many ways
        raise InputError(f"{source}: not a readable xlsx workbook ({printable(error)})") from None


def _read_sheets(content: bytes, source: str) -> list[Grid]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_archive(archive, source)
        never_computed = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    grids = _grids(content, source, saved_values=False)
    if any(isinstance(cell, UnsavedFormula) for grid in grids for line in grid.lines for cell in line.cells):
        for grid, saved in zip(grids, _grids(content, source, saved_values=True), strict=True):
            _fill_formulas(grid, saved, distrust_zero=bool(never_computed))
    return grids


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    # zipfile never unpacks more than a part's declared size, so that can be trusted.
    parts = archive.infolist()
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{source}: an archive, but not an xlsx workbook; save it as xlsx or CSV")
    if len(parts) > MAX_PARTS:
        raise InputError(f"{source}: more than the limit of {MAX_PARTS:,} parts in the workbook")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > MAX_UNPACKED_MEGABYTES * 10**6:
        raise InputError(f"{source}: unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB")
    if unpacked > max(_ALWAYS_UNPACKED, MAX_COMPRESSION * sum(part.compress_size for part in parts)):
        raise InputError(f"{source}: compressed by more than the limit of {MAX_COMPRESSION} to 1")
    cells = other_tags = 0
    for part in parts:
        if part.filename.startswith("xl/worksheets/"):
            cells += archive.read(part).count(b"<c ")
        elif part.filename in ("xl/styles.xml", "xl/sharedStrings.xml", "xl/workbook.xml"):
            other_tags += archive.read(part).count(b"<")
    if cells > MAX_STORED_CELLS or other_tags > _MAX_TAGS_OUTSIDE_SHEETS:
        raise InputError(
            f"{source}: more cells, styles or texts than the limit for a workbook; save it as CSV"
        )


def _grids(content: bytes, source: str, saved_values: bool) -> list[Grid]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=saved_values, keep_links=False
    )
    grids = []
    try:
        for sheet in book.worksheets:
            place = f"{source}, sheet {quoted(sheet.title)}"
            grids.append(Grid(place, list(filled_lines(_rows(sheet, saved_values), place))))
    finally:
        book.close()
    return grids


def _rows(sheet: Any, saved_values: bool) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # a declared size may be huge, or too small and hide rows
    for row in sheet.iter_rows():
        # A formula that gave the empty text is saved, unlike one with no value at all.
        yield [
            _text(cell) if cell.value is not None else " " * (saved_values and cell.data_type == "str")
            for cell in row
        ]


def _text(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "f":
        return UnsavedFormula(value if isinstance(value, str) else "=...")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    number_format = cell.number_format or ""
    if "%" not in number_format:
        return StoredNumber(repr(value))
    # The format 0% shows 0.2 as 20%, but 0"%" only appends the sign.
    scales = "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
    if not scales and "%" not in re.sub(r"[_*].", "", number_format):
        return StoredNumber(repr(value))
    return StoredNumber(f"{Decimal(repr(value)).scaleb(2 if scales else 0):f}%")


def _fill_formulas(grid: Grid, saved: Grid, distrust_zero: bool) -> None:
    """Puts saved values in place of formulas. Programs that compute nothing save a zero."""
    saved_lines = {line.number: line for line in saved.lines}
    for line in grid.lines:
        for index, cell in enumerate(line.cells):
            if isinstance(cell, UnsavedFormula) and line.number in saved_lines:
                value = saved_lines[line.number].cell(index)
                if value and not (distrust_zero and value in ("0", "0%", "0.0")):
                    line.cells[index] = "" if value == " " else value
    grid.lines[:] = [line for line in grid.lines if any(line.cells)]
