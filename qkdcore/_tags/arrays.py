"""The columns of arrays: in memory, in a .npy file or in an HDF5 file."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._input.text import printable, shown_path
from qkdcore._tags import columns
from qkdcore._tags.columns import Block, Columns

_MOST_COLUMNS = 8
_ABOUT_TICKS = re.compile("unit|resolution|tick|time_?base", re.IGNORECASE)


class _Column(NamedTuple):
    heading: str
    length: int
    size: int  # of an entry, in bytes
    array: str  # the key of the array that holds it
    axis: int  # along which that array's rows lie
    pick: Any  # the index that takes it out of some of those rows


_Fetch = Callable[[str, tuple[slice, ...]], NDArray[Any]]  # a part of the array with this key


def held_columns(name: str, arrays: Mapping[Any, Any]) -> Columns:
    """A key in square brackets is no heading."""
    try:
        held = {str(key): np.asarray(values) for key, values in arrays.items()}
    except ValueError as error:
        raise InputError(f"{name}: these are no arrays: {printable(error)}") from None
    found = []
    for key, array in held.items():
        found += _require_columns(name, _columns_of(key, "" if key.startswith("[") else key, array), array)
    return _columns(name, found, lambda key, rows: held[key][rows])


def npy_columns(path: Path) -> Columns:
    name = shown_path(path)
    try:
        array = np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{name}: a damaged .npy file, or one of Python objects: {printable(error)}"
        ) from None
    found = _require_columns(name, _columns_of("", "", array), array)
    dtype, offset, shape = array.dtype, array.offset, array.shape
    order: Any = "C" if array.flags.c_contiguous else "F"

    def fetch(_: str, rows: tuple[slice, ...]) -> NDArray[Any]:
        """A map that stayed open would keep all that was read in memory."""
        if len(shape) > 1:
            return np.asarray(np.memmap(str(path), dtype, "r", offset, shape, order)[rows])
        first, end, _step = rows[0].indices(shape[0])
        return np.fromfile(path, dtype, end - first, offset=offset + first * dtype.itemsize)

    return _columns(name, found, fetch)


def hdf5_columns(path: Path) -> Columns:
    name = shown_path(path)
    found: list[_Column] = []
    remarks: list[str] = []

    def note(_: str, item: Any) -> None:
        remarks.extend(f"{key} = {item.attrs[key]}" for key in item.attrs if _ABOUT_TICKS.search(key))
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found.extend(_columns_of(item.name, item.name, item))
            if item.shape == () and _ABOUT_TICKS.search(item.name):
                remarks.append(f"{item.name} = {item[()]}")

    with h5py.File(path) as file:
        note("", file)
        file.visititems(note)
    if not found:
        raise InputError(f"{name}: the file has no dataset that is a list")

    def read(wanted: Sequence[int]) -> Iterator[Block]:
        with h5py.File(path) as file:
            datasets = {found[index].array: file[found[index].array] for index in wanted}
            yield from _blocks(name, found, lambda key, rows: datasets[key][rows], wanted)

    lengths = tuple(each.length for each in found)
    return Columns(name, tuple(each.heading for each in found), read, tuple(remarks), lengths)


def _columns_of(key: str, heading: str, array: Any) -> list[_Column]:
    shape, fields = array.shape, array.dtype.names
    if len(shape) == 1 and fields:
        flat = [field for field in fields if not array.dtype[field].shape]
        return [_Column(field, shape[0], array.dtype[field].itemsize, key, 0, field) for field in flat]
    if len(shape) == 1:
        return [_Column(heading, shape[0], array.dtype.itemsize, key, 0, ...)]
    if len(shape) != 2 or fields:
        return []
    if 1 <= shape[0] <= 2 < shape[1]:
        return [_Column("", shape[1], array.dtype.itemsize, key, 1, row) for row in range(shape[0])]
    if shape[1] <= _MOST_COLUMNS:
        return [
            _Column("", shape[0], array.dtype.itemsize, key, 0, (..., column)) for column in range(shape[1])
        ]
    return []


def _require_columns(name: str, found: list[_Column], array: NDArray[Any]) -> list[_Column]:
    if not found:
        raise InputError(f"{name}: expected a list or a few columns, but found the shape {array.shape}")
    return found


def _columns(name: str, found: list[_Column], fetch: _Fetch) -> Columns:
    headings, lengths = tuple(each.heading for each in found), tuple(each.length for each in found)
    return Columns(name, headings, partial(_blocks, name, found, fetch), (), lengths)


def _blocks(name: str, found: list[_Column], fetch: _Fetch, wanted: Sequence[int]) -> Iterator[Block]:
    chosen = [found[index] for index in wanted]
    if len({each.length for each in chosen}) > 1:
        lengths = " and ".join(f"{each.length:,}" for each in chosen)
        raise InputError(f"{name}: the columns differ in length, with {lengths} entries")
    axes = {each.array: each.axis for each in chosen}
    step = columns.BLOCK * max(8 // max(1, *(each.size for each in chosen)), 1)
    if len(chosen) == 1:  # as for one channel, beside which others are read
        step //= 2
    for first in range(0, chosen[0].length, step):
        rows = slice(first, first + step)
        parts = {key: fetch(key, (slice(None), rows) if axis else (rows,)) for key, axis in axes.items()}
        picked = [np.ascontiguousarray(parts[each.array][each.pick]) for each in chosen]
        yield Block(picked, partial(_place, name, first))


def _place(name: str, first: int, index: int) -> str:
    return f"{name}, index {first + index:,}"
