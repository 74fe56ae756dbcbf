"""HDF5 files of labelled arrays, stamped and checksummed."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from qkdcore import __version__
from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError
from qkdcore._store.bounded import MAX_BYTES, BoundedReader, open_bounded

FORMAT_VERSION = 4
REBUILD = "Delete it and run again to rebuild it, or restore it from a copy."
RESTORE = (
    "Restore it from a copy. If it is a plan, a new one cannot take its place for the runs that are already "
    "measured, since a plan must be fixed before its runs."
)
# The claim is left out, as the checker alone decides on it: a lowered claim stays true.
_NOT_IN_CHECKSUM = ("checksum", "key_rate")
STAMPS = ("format_version", "kind", "package_version", "parameters", "checksum")
# Any other attribute, such as scale_factor, could make xarray show other numbers than those stored.
_ARRAY_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}

FilePath = str | os.PathLike[str]


@dataclass
class Record:
    """One HDF5 group. An array named after its only dimension is that dimension's coordinate."""

    attributes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    groups: dict[str, "Record"] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # for a study: long_name and units

    def add(self, name: str, dimensions: str, values: ArrayLike, dtype: Any = float) -> None:
        """Add an array; `dimensions` are names apart by spaces. A new one gets the coordinate 0, 1, …"""
        if dtype is float and np.iscomplexobj(values):
            dtype = complex
        array = self.arrays[name] = np.array(values, dtype=object if dtype is str else dtype)
        self.dimensions[name] = tuple(dimensions.split())
        for dimension, length in zip(self.dimensions[name], array.shape, strict=True):
            if dimension not in self.arrays:
                self.add(dimension, dimension, np.arange(length), np.int64)

    def checksum(self) -> str:
        attributes = {key: value for key, value in self.attributes.items() if key not in _NOT_IN_CHECKSUM}
        digest = hashlib.sha256(json.dumps(attributes, sort_keys=True).encode())
        for name, array in sorted(self.arrays.items()):
            digest.update(json.dumps([name, array.shape]).encode())
            if array.dtype == object:
                digest.update(json.dumps(array.tolist()).encode())
            else:
                digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        for name, group in sorted(self.groups.items()):
            digest.update(json.dumps([name, group.checksum()]).encode())
        return digest.hexdigest()

    def is_intact(self) -> bool:
        return bool(self.attributes.get("checksum") == self.checksum())


def stated_fields(value: Any, always: int = 0) -> dict[str, Any]:
    """A dataclass as a mapping. Past the first `always`, fields at their default are left out, so that
    what an earlier format could hold is still written as it was."""
    return {
        each.name: getattr(value, each.name)
        for position, each in enumerate(sorted(fields(value), key=lambda each: bool(each.kw_only)))
        if position < always
        or getattr(value, each.name)
        != (each.default_factory() if callable(each.default_factory) else each.default)
    }


def write_file(path: FilePath, kind: str, parameters: Mapping[str, Any], record: Record) -> None:
    image = file_image(kind, parameters, record)
    with atomic_path(path) as partial:
        partial.write_bytes(image)


def file_image(kind: str, parameters: Mapping[str, Any], record: Record) -> bytes:
    """HDF5 does not survive a full disk, so it writes to memory, and Python writes the file."""
    record.attributes |= {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "package_version": __version__,
        "parameters": json.dumps(parameters, sort_keys=True),
    }
    record.attributes["checksum"] = record.checksum()
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v110")) as file:
        _write_group(file, record)
    return image.getvalue()


def _write_group(group: h5py.Group, record: Record) -> None:
    group.attrs.update(record.attributes)
    datasets = {
        name: group.create_dataset(
            name, data=array, dtype=h5py.string_dtype() if array.dtype == object else None
        )
        for name, array in record.arrays.items()
    }
    for name, labels in record.labels.items():
        datasets[name].attrs.update(labels)
    coordinates = {name for name, dimensions in record.dimensions.items() if dimensions == (name,)}
    for name in sorted(coordinates):
        datasets[name].make_scale(name)
    for name, dimensions in record.dimensions.items():
        for axis, dimension in enumerate(() if name in coordinates else dimensions):
            datasets[name].dims[axis].attach_scale(datasets[dimension])
    for name, child in record.groups.items():
        _write_group(group.create_group(name), child)


def damaged(path: FilePath, cause: str, remedy: str = RESTORE) -> InputError:
    return InputError(f"{os.fspath(path)} is damaged ({cause}). {remedy}")


@contextmanager
def decoding(path: FilePath, remedy: str = RESTORE) -> Iterator[None]:
    """Report whatever goes wrong while making sense of a file as damage to that file."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        ArithmeticError,
    ) as error:
        raise damaged(path, str(error), remedy) from error


def _require_file(path: FilePath) -> None:
    if not Path(path).is_file():
        raise InputError(f"{os.fspath(path)}: there is no such file.")


def read_image(path: FilePath) -> bytes:
    """The file's content, for a caller that must name or keep the very bytes that it checks."""
    _require_file(path)
    with decoding(path):
        if Path(path).stat().st_size > 2 * MAX_BYTES:
            raise ValueError("it is larger than any file of qkdcore")
        return Path(path).read_bytes()


def read_file(path: FilePath, kind: str, image: bytes | None = None) -> Record:
    """The whole file, or its `image`. The caller decides what a checksum that does not match means."""
    name, is_stage = os.fspath(path), kind != "certificate"
    if image is None:
        _require_file(path)
    with decoding(path, REBUILD if is_stage else RESTORE), open_bounded(path, image) as reader:
        if "format_version" not in reader.root.attrs:
            advice = "Move it away, and run again." if is_stage else "Check the file's name."
            raise InputError(f"{name} was not written by qkdcore: it has no format_version. {advice}")
        if (version := int(reader.attribute(reader.root, "format_version"))) > FORMAT_VERSION:
            otherwise = ", or delete the file and run again to rebuild it" if is_stage else ""
            raise InputError(
                f"{name} has format version {version}, and qkdcore {__version__} reads up to version "
                f"{FORMAT_VERSION}. Upgrade qkdcore{otherwise}."
            )
        if (found := reader.attribute(reader.root, "kind")) != kind:
            raise InputError(f"{name} is a file of kind {found!r}, not {kind!r}.")
        return _read_group(reader, reader.root, depth=1)


def _read_group(reader: BoundedReader, group: h5py.Group, depth: int) -> Record:
    record = Record({key: reader.attribute(group, key) for key in group.attrs})
    for name in group:
        member = reader.member(group, name)
        if isinstance(member, h5py.Group) and depth:
            record.groups[name] = _read_group(reader, member, depth - 1)
            continue
        if foreign := set(member.attrs) - _ARRAY_ATTRIBUTES:
            raise ValueError(f"{name} has the attribute {min(foreign)}")
        record.arrays[name] = reader.array(member, name)
    return record
