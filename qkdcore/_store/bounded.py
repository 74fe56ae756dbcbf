"""Reading an HDF5 file that anyone may have written, at a cost that its size bounds.

HDF5 lets a small file describe a vast content: by compression, by fill values, and by pointing many links or
strings at the same bytes. qkdcore uses none of these, so all that it reads must fit into the file's size.
"""

import io
import mmap
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 2**29
_LEAST_HEADER_BYTES = 32  # of a group or an array
_LEAST_ATTRIBUTE_BYTES = 16
_MOST_EMPTY_ROWS = 2**20  # an array with an axis of length 0 takes no room, however long its others are
_MOST_TEXT_ATTRIBUTES = 64  # by name, as each costs a search of the whole file
_STORED_STRING = np.dtype([("length", "<u4"), ("place", "V12")])


class BoundedReader:
    """Its methods raise ValueError for what qkdcore never writes."""

    def __init__(self, root: h5py.File, raw: mmap.mmap | bytes) -> None:
        self.root, self._raw = root, raw
        self._room = min(MAX_BYTES, len(raw))
        self._searched: set[str] = set()

    def member(self, group: h5py.Group, name: str) -> h5py.HLObject:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link")
        self._charge(_LEAST_HEADER_BYTES + len(name), name)
        return group[name]

    def attribute(self, group: h5py.Group, name: str) -> Any:
        stored = group.attrs.get_id(name)
        if stored.shape != () or not _is_plain(stored.dtype):
            raise ValueError(f"the attribute {name} is neither one number nor one text")
        if stored.dtype == object and name not in self._searched:
            self._require_true_lengths(name)
        value = group.attrs[name]
        self._charge(_LEAST_ATTRIBUTE_BYTES + len(name) + (len(value) if isinstance(value, str) else 0), name)
        return value.item() if isinstance(value, np.generic) else value

    def array(self, dataset: h5py.HLObject, name: str) -> NDArray[Any]:
        if not (isinstance(dataset, h5py.Dataset) and dataset.shape is not None and _is_plain(dataset.dtype)):
            raise ValueError(f"{name} is no array of numbers or texts")
        self._charge(dataset.nbytes, name)
        if not dataset.size:
            if np.prod([length or 1 for length in dataset.shape], dtype=float) > _MOST_EMPTY_ROWS:
                raise ValueError(f"{name} is too large for its file")
            return np.empty(dataset.shape, dataset.dtype)
        # Only one piece of this very file has an offset: chunks, filters and other files have none.
        if (offset := dataset.id.get_offset()) is None:
            raise ValueError(f"{name} is compressed, in chunks, unwritten or in another file")
        if dataset.dtype != object:
            return np.asarray(dataset[...])
        self._charge(self._string_bytes(dataset, offset, name), name)
        return np.asarray(dataset.asstr()[...])

    def _string_bytes(self, dataset: h5py.Dataset, offset: int, name: str) -> int:
        """From the file itself, as HDF5 can only tell by reading every string."""
        size = dataset.size * _STORED_STRING.itemsize
        if dataset.id.get_storage_size() != size or self.root.id.get_create_plist().get_sizes() != (8, 8):
            raise ValueError(f"the texts of {name} are stored in an unknown way")
        return int(
            np.frombuffer(self._raw[offset : offset + size], _STORED_STRING, dataset.size)["length"].sum()
        )

    def _require_true_lengths(self, name: str) -> None:
        """HDF5 fills as much memory as a text attribute claims to need, and only then looks at the text."""
        self._searched.add(name)
        if len(self._searched) > _MOST_TEXT_ATTRIBUTES:
            raise ValueError("it has too many attributes")
        stored = name.encode() + b"\0"
        places = (found.start() for found in re.finditer(re.escape(stored), self._raw))
        lengths = [length for at in places for length in _claimed_lengths(self._raw, at, len(stored))]
        if not lengths or max(lengths) > len(self._raw):
            raise ValueError(f"the attribute {name} is too large for its file")

    def _charge(self, size: int, name: str) -> None:
        self._room -= size
        if self._room < 0:
            raise ValueError(f"{name} is too large for its file")


@contextmanager
def open_bounded(path: str | os.PathLike[str], image: bytes | None = None) -> Iterator[BoundedReader]:
    """`image` is the file's content, if that has been read already."""
    if image is not None:
        with h5py.File(io.BytesIO(image), "r") as root:
            yield BoundedReader(root, image)
        return
    with (
        h5py.File(path, "r", locking=False) as root,
        open(path, "rb") as file,  # noqa: PTH123
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw,
    ):
        yield BoundedReader(root, raw)


def _claimed_lengths(raw: mmap.mmap | bytes, name_start: int, name_size: int) -> Iterator[int]:
    """If an attribute's name starts here. Each of HDF5's layouts is a header, name, type, shape, value."""
    for version, header_size, padding in ((1, 8, 8), (2, 8, 1), (3, 9, 1)):
        stated, _, *sizes = struct.unpack_from("<BBHHH", raw, max(name_start - header_size, 0))
        if (stated, sizes[0]) == (version, name_size):
            value = name_start + sum(size + -size % padding for size in sizes)
            yield int.from_bytes(raw[value : value + 4], "little")


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or (dtype.kind == "O" and h5py.check_string_dtype(dtype) is not None)
