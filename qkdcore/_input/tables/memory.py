"""Counts that a program holds in memory, as a grid: a DataArray, a DataFrame or nested mappings."""

import math
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from qkdcore._errors import InputError
from qkdcore._input.names import is_intensity_heading
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import Grid, HeldValue, Line, StoredNumber
from qkdcore._input.text import printable, quoted

_DIMENSIONS = ("intensity", "alice", "outcome")
_MAX_CELLS = 100_000
_NESTING = (
    "{intensity: {state or basis: {outcome: count}}}, in which single photons need no level for the intensity"
)
_FORMS = (
    "Pass the path of a table, an xarray.DataArray with the labelled dimensions intensity, alice and "
    f"outcome, a pandas DataFrame, or nested mappings {_NESTING}"
)


@dataclass(frozen=True)
class LabelledGrid(Grid):
    """Its errors name a cell by its labels, as nobody sees rows and columns to count."""

    row_labels: tuple[str, ...] = ()
    column_labels: tuple[str, ...] = ()
    holds_only_counts: bool = True  # besides its labels; a DataFrame may have all that a file has

    def position(self, row: int | None, column: int | None) -> str:
        labels = [self.row_labels[row - 1] if row else "", self.column_labels[column - 1] if column else ""]
        return f" at [{', '.join(filter(None, labels))}]" if any(labels) else ""


def grid_of(counts: object) -> LabelledGrid:
    if _is_a(counts, "xarray", "DataArray"):
        return _from_array(counts)
    if _is_a(counts, "pandas", "DataFrame"):
        return _from_frame(counts)
    if isinstance(counts, Mapping) and not _is_a(counts, "xarray", "Dataset"):
        return _from_mappings(counts)
    if isinstance(counts, np.ndarray):
        raise InputError(f"A bare NumPy array does not say which count is which. {_FORMS}.")
    raise InputError(f"Counts cannot be read from the type {printable(type(counts).__name__)}. {_FORMS}.")


def _is_a(value: object, package: str, name: str) -> bool:
    """Whoever holds such a value has imported its package, so nobody else needs to wait for that."""
    return isinstance(value, getattr(sys.modules.get(package), name, ()))


def _from_array(array: Any) -> LabelledGrid:
    if "bob" in array.dims and "outcome" not in array.coords and "outcome" not in array.dims:
        array = array.rename(bob="outcome")
    if set(array.dims) not in (set(_DIMENSIONS), set(_DIMENSIONS[1:])):
        found = printable(", ".join(map(str, array.dims))) or "none"
        raise InputError(f"counts: expected the dimensions intensity, alice and outcome, but found {found}")
    _check_size(array.size)
    dimensions, coordinates = [name for name in _DIMENSIONS if name in array.dims], array.coords.variables
    if bare := [name for name in dimensions if name not in coordinates]:
        raise InputError(f"counts: the dimension {bare[0]} has no labels; give them as its coordinate")
    # Selecting one intensity leaves its name behind, as a coordinate without a dimension.
    labels = {
        name: [_label(each) for each in coordinates[name].values.ravel().tolist()]
        for name in _DIMENSIONS
        if name in coordinates and (name in dimensions or not coordinates[name].dims)
    }
    rows: list[tuple[str, ...]] = [(state,) for state in labels["alice"]]
    if "intensity" in labels:
        rows = [(intensity, *row) for intensity in labels["intensity"] for row in rows]
    values = array.values.transpose([array.dims.index(name) for name in dimensions])
    table = values.reshape(len(rows), len(labels["outcome"]))
    # Only whole numbers become Python's own, as a float must keep its width to be judged.
    cells = table.tolist() if table.dtype.kind in "iu" else table
    return _labelled(labels["outcome"], list(zip(rows, cells, strict=True)))


def _from_mappings(counts: Mapping[Any, Any]) -> LabelledGrid:
    rows: list[tuple[tuple[str, ...], Any]] = [((), counts)]
    for level in (1, 2):
        values = (value for _, row in rows for value in row.values())
        if level == 2 and not isinstance(next(values, None), Mapping):
            break
        _check_size(sum(len(row) for _, row in rows))
        rows = [((*path, _label(name)), inner) for path, row in rows for name, inner in row.items()]
        for path, row in rows:
            if not isinstance(row, Mapping) or not row:
                found = "nothing" if isinstance(row, Mapping) else f"the type {type(row).__name__}"
                raise InputError(f"counts at [{_listed(path)}]: found {found}, but expected {_NESTING}")
    outcomes = list(dict.fromkeys(name for _, row in rows for name in row))
    _check_size(len(rows) * len(outcomes))
    cells = [(path, [row.get(name) for name in outcomes]) for path, row in rows]
    return _labelled(list(map(_label, outcomes)), cells)


def _labelled(outcomes: list[str], rows: list[tuple[tuple[str, ...], Any]]) -> LabelledGrid:
    """From the outcomes, and each row's labels and values."""
    corner = _DIMENSIONS[-1 - len(rows[0][0]) : -1]
    lines = [Line(1, [*corner, *outcomes])]
    for path, values in rows:
        cells = list(path)
        try:
            for value in values:
                cells.append(_count(value))
        except ValueError as error:
            place = _listed((*path, lines[0].cells[len(cells)]))
            raise InputError(f"counts at [{place}]: {error}") from None
        lines.append(Line(len(lines) + 1, cells))
    return LabelledGrid(
        "counts",
        lines,
        row_labels=("", *(_listed(path) for path, _ in rows)),
        column_labels=(*("" for _ in corner), *(printable(name, 60) for name in outcomes)),
    )


def _from_frame(frame: Any) -> LabelledGrid:
    """The table that the frame was read from, as far as pandas has kept it."""
    _check_size(frame.size)
    index, columns = frame.index, frame.columns
    index_names = [] if _only_numbers_them(index) else list(index.names)
    headings = [name if columns.nlevels > 1 else (name,) for name in columns.tolist()]
    levels = [_as_written(level) for level in zip(*headings, strict=True)]
    corner = _as_written(index_names)
    header = [] if _only_numbers_them(columns, count_up=True) else [corner + level for level in levels]
    labels = index.tolist()
    by_column = [
        [_frame_label(label[level] if index.nlevels > 1 else label) for label in labels]
        for level in range(len(index_names))
    ]
    values = frame.to_numpy(dtype=object).T.tolist()
    for heading, column, dtype in zip(levels[-1], values, frame.dtypes.tolist(), strict=True):
        try:
            by_column.append(_frame_column(heading, column, dtype))
        except ValueError as error:
            raise InputError(f"counts at [column {quoted(heading)}]: {error}") from None
    rows = [*header, *map(list, zip(*by_column, strict=True))]
    lines = [Line(number, cells) for number, cells in enumerate(rows, start=1) if any(cells)]
    _check_size(len(lines))
    return LabelledGrid(
        "counts",
        lines,
        postscript="" if all(map(all, by_column)) else " (NaN stands for an empty cell)",
        row_labels=(*("" for _ in header), *(f"row {printable(label, 60)}" for label in labels)),
        column_labels=tuple(f"column {quoted(name)}" if name else "" for name in corner + levels[-1]),
        holds_only_counts=False,
    )


def _only_numbers_them(index: Any, count_up: bool = False) -> bool:
    """Whether pandas made up these labels. Rows keep theirs when they are sorted or picked."""
    is_numbered = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    return is_numbered and (not count_up or index.tolist() == list(range(len(index))))


def _as_written(headings: Iterable[object]) -> list[str]:
    """pandas calls an empty heading "Unnamed: 3", and a second H "H.1"."""
    written: list[str] = []
    for text in map(_frame_label, headings):
        stem, _, copy = text.rpartition(".")
        if copy.isdigit() and stem in written and not holds_number(stem):
            written.append(stem)
        else:
            written.append("" if re.match(r"Unnamed: \d", text) else text)
    return written


def _frame_column(heading: str, values: list[Any], dtype: Any) -> list[str]:
    if is_intensity_heading(heading):
        return list(map(_frame_label, values))
    if dtype.kind == "f" and _was_saved_rounded(values):
        return [f"{value:.5E}" if _is_number(value) else "" for value in values]
    if dtype.kind == "f" and dtype.itemsize < 8:
        values = [value if _is_missing(value) else dtype.type(value) for value in values]
    return [
        _count(value) if type(value) is int or _is_number(value) else _frame_label(value) for value in values
    ]


def _was_saved_rounded(values: list[Any]) -> bool:
    """Spreadsheets save six digits, as 3.14999E+10, and pandas then forgets the spelling. What remains is a
    column in which six digits are the most, followed by more zeros than chance would give."""
    whole = {f"{value:.0f}" for value in values if _is_number(value) and value >= 1}
    longest = max((len(digits.rstrip("0")) for digits in whole), default=0)
    zeros = sum(max(len(digits) - 6, 0) for digits in whole)
    return longest == 6 and zeros >= 12 and all(value % 1 == 0 for value in values if _is_number(value))


def _frame_label(value: object) -> str:
    return "" if _is_missing(value) else _label(value)


def _is_missing(value: object) -> bool:
    return not isinstance(value, str) and sys.modules["pandas"].isna(value) is True


def _is_number(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return not math.isnan(value)
    return isinstance(value, Integral) and not isinstance(value, bool)


def _label(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float):  # a mean photon number, or a whole number that pandas widened
        return StoredNumber(repr(float(value)).removesuffix(".0"))
    return str(value).strip()


def _count(value: object) -> str:
    """As text, which the reader of files then judges like any cell."""
    if type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)):
        if int(value).bit_length() > 128:  # Python does not print the longest ones
            raise ValueError("the count is far beyond the limit of 1e18")
        return HeldValue(int(value))
    if isinstance(value, float | np.floating):
        bits = np.finfo(type(value)).nmant + 1 if isinstance(value, np.floating) else 53
        if math.isfinite(value) and abs(float(value)) >= 2**bits:
            raise ValueError(
                f"the count {value} is a floating-point number of 2**{bits} or more, and so may have lost "
                "its last digits; keep counts as integers"
            )
        return HeldValue("NaN" if math.isnan(value) else repr(float(value)))
    if value is None:
        return ""
    raise ValueError(f"a count is a whole number, but {quoted(value)} has the type {type(value).__name__}")


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(printable(label, 60) for label in labels)


def _check_size(cells: int) -> None:
    if not cells:
        raise InputError("counts: the table is empty")
    if cells > _MAX_CELLS:
        raise InputError(
            f"counts: more than the limit of {_MAX_CELLS:,} cells. If this is a list of single clicks, "
            "qkdcore.tally makes the table from it: see docs/guides/time-tags.md"
        )
