"""The sheets of an xlsx workbook as grids."""

import gc
import io
import posixpath
import zipfile
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from qkdcore._errors import InputError
from qkdcore._input.tables.grid import MAX_FILLED_ROWS, Grid, filled_lines
from qkdcore._input.tables.worksheet import Context, Format, number_format, records, rich_text, sheet_rows
from qkdcore._input.text import printable, quoted

MAX_UNPACKED_MEGABYTES = 100
MAX_STORED_CELLS = 2_000_000
MAX_PARTS = 1000
MAX_COMPRESSION = 100  # real sheets reach about 20
_ALWAYS_UNPACKED = 2 * 10**6
_MAX_TAGS_OUTSIDE_SHEETS = 10 * MAX_FILLED_ROWS  # styles and shared texts, which are loaded whole


def read_workbook(content: bytes, source: str) -> list[Grid]:
    # Millions of short-lived XML elements would set off the collector again and again, and form no cycles.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_archive(archive, source)
            return list(_grids(archive, source))
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib or XML, in many ways
        raise InputError(f"{source}: not a readable xlsx workbook ({printable(error)})") from None
    finally:
        if was_collecting:
            gc.enable()


def _grids(archive: zipfile.ZipFile, source: str) -> Iterator[Grid]:
    links = {link.get("Id"): link for link in records(archive.read("xl/_rels/workbook.xml.rels"))}
    book = Element("workbook")
    book.extend(records(archive.read("xl/workbook.xml")))

    def parts(kind: str, among: Iterable[Element]) -> Iterator[bytes]:
        for link in among:
            if link.get("Type", "").endswith(f"/{kind}"):
                yield archive.read(posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:])

    def is_set(tag: str, attribute: str) -> bool:
        return any(each.get(attribute) in ("1", "true") for each in book.findall(f"{{*}}{tag}"))

    context = Context(
        texts=[rich_text(item) for xml in parts("sharedStrings", links.values()) for item in records(xml)],
        formats=_formats(next(parts("styles", links.values()), b"<none/>"), is_set("workbookPr", "date1904")),
        never_computed=is_set("calcPr", "fullCalcOnLoad"),
    )
    for sheet in book.findall("{*}sheets/*"):
        place = f"{source}, sheet {quoted(sheet.get('name'))}"
        for xml in parts(
            "worksheet", [links.pop(id_) for name, id_ in sheet.items() if name.endswith("}id") and id_]
        ):
            yield Grid(place, list(filled_lines(sheet_rows(xml, context), place)))


def _formats(styles: bytes, is_1904: bool) -> dict[str | None, Format]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    codes |= {each.get("numFmtId", ""): each.get("formatCode", "") for each in records(styles, "numFmts")}
    by_id = {number: number_format(code, is_1904) for number, code in codes.items()}
    by_style = (by_id.get(style.get("numFmtId", "0")) for style in records(styles, "cellXfs"))
    return {str(style): written for style, written in enumerate(by_style) if written}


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
