"""Long columns of any origin, read block by block, and the numbers and labels in them."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._input.text import quoted

Integers = NDArray[np.int64]

BLOCK = 2**17  # rows of 64-bit numbers
FARTHEST = 2**61  # from its origin, for any number: sums of a few then fit 64 bits
UNKNOWN = 255  # in place of a label's index
_NOTES = re.compile("(note|comment|remark)s?", re.IGNORECASE)
_WHOLE = re.compile(r"[-+]?[0-9]{1,30}")


class Block(NamedTuple):
    columns: list[NDArray[Any]]  # of equal length, which is at least 1
    place: Callable[[int], str]  # the file and the line of an entry


class Columns(NamedTuple):
    name: str
    headings: tuple[str, ...]  # empty where a column has none
    read: Callable[[Sequence[int]], Iterator[Block]]  # the columns with these indices
    remarks: tuple[str, ...] = ()  # titles and attributes, which may state a unit
    lengths: tuple[int, ...] = ()  # if the columns may differ in them

    def beside(self, used: Sequence[int]) -> list[int]:
        """The other columns that have an entry for each row of these, but for notes."""
        lengths = self.lengths or (0,) * len(self.headings)
        others = [index for index, n in enumerate(lengths) if index not in used and n == lengths[used[0]]]
        return [index for index in others if not _NOTES.fullmatch(self.own_name(index))]

    def find(self, is_wanted: Callable[[str], object], what: str) -> int | None:
        """A dataset in a group of an HDF5 file goes by the last part of its path."""
        found = [index for index, text in enumerate(self.headings) if is_wanted(self.own_name(index))]
        if len(found) > 1:
            raise InputError(f"{self.name}: {self.listed(found)} could each be {what}; keep only one")
        return found[0] if found else None

    def own_name(self, index: int) -> str:
        heading = self.headings[index]
        return heading.rpartition("/")[2] if heading.startswith("/") else heading

    def listed(self, indices: Sequence[int]) -> str:
        names = [quoted(self.headings[i]) if self.headings[i] else f"column {i + 1}" for i in indices[:8]]
        return ", ".join(names)


def whole_numbers(block: Block, column: int, what: str, origin: int = 0) -> Integers:
    """A column's exact values, less `origin`."""
    values = block.columns[column]
    if values.dtype.kind == "f":
        raise InputError(
            f"{block.place(0)}: the {what} is a floating-point number, which may have lost its last digits; "
            "keep it as a 64-bit integer from the start"
        )
    if values.dtype.kind not in "iu":
        texts = labels(values)
        if not all(map(_WHOLE.fullmatch, texts)):
            index = next(index for index, text in enumerate(texts) if not _WHOLE.fullmatch(text))
            raise InputError(
                f"{block.place(index)}: the {what} {quoted(texts[index])} is not a whole number in plain "
                "digits, without a point or an exponent"
            )
        values = np.array([int(text) for text in texts], dtype=object)
    for extreme in (values.min(), values.max()):
        if abs(int(extreme) - origin) >= FARTHEST:
            place = block.place(int((values == extreme).argmax()))
            raise InputError(f"{place}: the {what} {extreme} is over 2**61 from {origin}")
    if values.dtype == object:
        return (values - origin).astype(np.int64)
    # Both terms may wrap around, but their difference is known to fit.
    return values.astype(np.int64, copy=False) - np.uint64(origin % 2**64).view(np.int64)


def labels(values: NDArray[Any]) -> list[str]:
    return [
        (each.decode(errors="replace") if isinstance(each, bytes) else str(each)).strip()
        for each in values.tolist()
    ]


def indices(values: NDArray[Any], index_of: Callable[[str], int]) -> NDArray[np.uint8]:
    """The index of each label, or UNKNOWN."""
    if values.dtype.kind in "iu" and (low := int(values.min())) >= 0 and (high := int(values.max())) < 256:
        known = [index_of(str(number)) if number >= low else UNKNOWN for number in range(high + 1)]
        return np.array(known, np.uint8).take(values.astype(np.uint8, copy=False))
    if values.dtype.kind in "iu":
        distinct, places = np.unique(values, return_inverse=True)
        return np.array([index_of(text) for text in labels(distinct)], np.uint8)[places]
    texts = labels(values)
    meanings = {text: index_of(text) for text in set(texts)}
    return np.array([meanings[text] for text in texts], np.uint8)


def first_where(found: NDArray[np.bool_]) -> int | None:
    return int(found.argmax()) if found.any() else None


def first_descent(before: int, values: Integers) -> int | None:
    """The index of the first value that is less than the one before it."""
    if values[0] < before:
        return 0
    index = first_where(values[1:] < values[:-1])
    return None if index is None else index + 1


def steps_from(before: int, values: Integers) -> Integers:
    """Each value less the one before it. This copies less than numpy.diff."""
    steps = np.empty_like(values)
    steps[0] = values[0] - before
    np.subtract(values[1:], values[:-1], out=steps[1:])
    return steps
