"""Rows as CSV. Numbers are written in full, and text can never be taken for a formula."""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from qkdcore._atomic import atomic_path

Row = dict[str, object]

# Also after a semicolon, where a spreadsheet set to another locale starts a new cell.
_FORMULA_START = re.compile(r'(^|;)([ "]*[-=+@])')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")


def write_table(path: Path, columns: Iterable[str], rows: Sequence[Mapping[str, object]]) -> None:
    """The given columns come first, and then any others that a row has."""
    header = list(dict.fromkeys([*columns, *sorted({key for row in rows for key in row})]))
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows([_cell(row.get(column)) for column in header] for row in rows)


def read_rows(paths: Iterable[str | Path]) -> list[dict[str, str]]:
    """The rows of files that `write_table` wrote. Writing them again changes no cell."""
    csv.field_size_limit(2**30)
    rows: list[dict[str, str]] = []
    for path in paths:
        with Path(path).open(encoding="utf-8", newline="") as file:
            rows += csv.DictReader(file)
    return rows


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | dict | tuple):
        return json.dumps(value)
    if isinstance(value, int | float) or (isinstance(value, str) and _NEGATIVE_NUMBER.fullmatch(value)):
        return str(value)
    text = " | ".join(map(str, value)) if isinstance(value, list) else str(value)
    return _FORMULA_START.sub(r"\1'\2", " ".join(text.split()))
