"""The cells of one xlsx sheet, as text.

The XML is walked here because openpyxl is too slow for a large scan, and python-calamine shows neither
percent formats nor which formulas have no saved value.
"""

import io
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from qkdcore._input.tables.grid import StoredNumber, UnsavedFormula

Format = Callable[[str], str]  # from a stored number to the cell's text

_CHUNK = 1 << 15
_EXACT_CHARACTERS = 15  # a longer number may be a float written with spare digits
_ZEROS = frozenset(["0", "0%", "0.0"])


class Context(NamedTuple):
    """What a sheet takes from its workbook."""

    texts: list[str]
    formats: dict[str | None, Format]  # by style, for those that are no plain numbers
    never_computed: bool


def records(xml: bytes, parent: str | None = None) -> Iterator[Element]:
    """The children of the root, or of its child `parent`, without holding all of them at once."""
    from defusedxml.ElementTree import iterparse

    next(iterparse(io.BytesIO(xml), events=("start",), forbid_dtd=True))  # entities stand before the root
    builder = TreeBuilder()
    holder = builder.start("holder", {})
    parser = XMLParser(target=builder)
    path = f"*/{{*}}{parent}" if parent else "*"
    for start in range(0, len(xml), _CHUNK):
        parser.feed(xml[start : start + _CHUNK])
        if (found := holder.find(path)) is not None:
            yield from found[:-1]  # the last one may be unfinished
            del found[:-1]
    parser.close()
    yield from holder.findall(f"{path}/*")


def rich_text(element: Element) -> str:
    """A text in one piece or in formatted runs, without its phonetic guides."""
    if len(element) == 1 and element[0].tag.endswith("}t"):
        return (element[0].text or "").strip()
    pieces = [*element.findall("{*}t"), *element.findall("{*}r/{*}t")]
    return "".join(piece.text or "" for piece in pieces).strip()


def number_format(code: str, is_1904: bool) -> Format | None:
    from openpyxl.styles.numbers import is_date_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    def as_date(number: str) -> str:
        try:
            return str(from_excel(float(number), MAC_EPOCH if is_1904 else WINDOWS_EPOCH))
        except (OverflowError, ValueError):
            return "#VALUE!"

    if is_date_format(code):
        return as_date
    # The format 0% shows 0.2 as 20%, but 0"%" only appends the sign.
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
        return _as_percent
    return (lambda number: f"{number}%") if "%" in re.sub(r"[_*].", "", code) else None


def _as_percent(number: str) -> str:
    if number[:2] == "0." and number[4:].isdigit():
        return f"{number[2:4].removeprefix('0')}.{number[4:]}%"
    return f"{Decimal(number).scaleb(2):f}%"


def sheet_rows(xml: bytes, context: Context) -> Iterator[list[str]]:
    """Every row up to the last that is stored. A sheet's declared size may hide rows, and is ignored."""
    done = 0
    tags: list[str] = []
    for row in records(xml, "sheetData"):
        number = int(row.get("r") or done + 1)
        if number <= done:
            raise ValueError(f"row {number} is out of order")
        for _ in range(done + 1, number):
            yield []
        done = number
        tags = tags or [row.tag.removesuffix("row") + name for name in "cvf"]
        yield _cells(row, tags, context)


def _cells(row: Element, tags: list[str], context: Context) -> list[str]:
    cell_tag, value_tag, formula_tag = tags
    formats, never_computed = context.formats, context.never_computed
    cells: list[str] = []
    for cell in row.findall(cell_tag):
        if (place := cell.get("r")) and (gap := _column(place.rstrip("0123456789")) - len(cells)):
            if gap < 0:
                raise ValueError(f"cell {place} is out of order")
            cells += [""] * gap
        kind, text = cell.get("t", "n"), cell.findtext(value_tag) or ""
        if kind != "n":
            text = _other_text(cell, kind, text, context)
        elif text:
            if len(text) > _EXACT_CHARACTERS and not text.isdigit():
                text = repr(float(text))
            if formats and (written := formats.get(cell.get("s", "0"))):
                text = written(text)
            elif text[0] != "0":  # after a zero, a point never parts thousands
                text = StoredNumber(text)
        # A formula that gave the empty text is saved. Programs that compute nothing save a zero.
        doubtful = (never_computed and text in _ZEROS) if text else kind != "str"
        if doubtful and (formula := cell.findtext(formula_tag)) is not None:
            text = UnsavedFormula(f"={formula or '...'}")
        cells.append(text)
    return cells


def _other_text(cell: Element, kind: str, value: str, context: Context) -> str:
    if kind == "inlineStr":
        inline = cell.find(cell.tag[:-1] + "is")
        return "" if inline is None else rich_text(inline)
    if kind == "s" and value:
        return context.texts[int(value)]
    return str(value != "0") if kind == "b" and value else value.strip()


@cache
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters) - 1
