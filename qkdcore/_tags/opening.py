"""From whatever a user gives, a file of any format or arrays, to its columns."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qkdcore._errors import InputError
from qkdcore._input.text import shown_path
from qkdcore._tags.arrays import hdf5_columns, held_columns, npy_columns
from qkdcore._tags.columns import Columns
from qkdcore._tags.text_files import text_columns

_REFUSED_FORMATS = {
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"PK\x03\x04": "an archive or a workbook; save its columns as text, .npy or HDF5",
}


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def open_columns(given: Any, name: str, is_heading: Callable[[str], object]) -> Columns:
    """`name` stands for arrays in messages. `is_heading` tells a text file's header from its titles."""
    if is_path(given):
        return _file_columns(Path(given), is_heading)
    if isinstance(given, Mapping) or hasattr(given, "columns"):  # or a DataFrame
        if not list(given):
            raise InputError(f"{name}: there are no columns")
        return held_columns(name, {key: given[key] for key in given})
    if isinstance(given, tuple | list) and given and all(isinstance(each, np.ndarray) for each in given):
        return held_columns(name, {f"[{index}]": each for index, each in enumerate(given)})
    return held_columns(name, {"[0]": given})


def _file_columns(path: Path, is_heading: Callable[[str], object]) -> Columns:
    name = shown_path(path)
    try:
        if not path.is_file():
            problem = "this is a folder or a pipe, not a file" if path.exists() else "no such file"
            raise InputError(f"{name}: {problem}")
        with path.open("rb") as file:
            beginning = file.read(8)
        for signature, problem in _REFUSED_FORMATS.items():
            if beginning.startswith(signature):
                raise InputError(f"{name}: {problem}")
        if beginning.startswith(np.lib.format.MAGIC_PREFIX):
            return npy_columns(path)
        return hdf5_columns(path) if h5py.is_hdf5(path) else text_columns(path, is_heading)
    except OSError as error:
        raise unreadable(name, error) from None


def unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"{name}: cannot be read: {error.strerror or error}")
