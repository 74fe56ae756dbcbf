"""A study's results as one labelled array for each quantity, with its swept keys as coordinates."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qkdcore._errors import InputError
from qkdcore._store.bounded import open_bounded
from qkdcore._store.container import REBUILD, FilePath, Record, decoding, write_file

Columns = Mapping[str, Sequence[Any]]


def write_study(
    path: FilePath,
    axes: Sequence[Columns],
    values: Columns,
    attributes: Mapping[str, str],
    labels: Callable[[str], dict[str, str]],
) -> None:
    """Each axis is named after its first column. `values` run over their product, the last axis fastest."""
    record = Record(dict(attributes))
    taken = set(values)

    def add(name: str, key: str, dimensions: list[str], column: Sequence[Any], shape: list[int]) -> None:
        dtype = str if any(isinstance(value, str) for value in column) else float
        blank = "" if dtype is str else np.nan
        cells = np.array([blank if value is None else value for value in column], dtype=object)
        record.add(name, " ".join(dimensions), cells.reshape(shape), dtype)
        record.labels[name] = labels(key)

    dimensions, lengths, companions = [], [], []
    for axis in axes:
        names = [_unique(name, taken) for name in axis]
        for name, (key, column) in zip(names, axis.items(), strict=True):
            add(name, key, names[:1], column, [len(column)])
        dimensions.append(names[0])
        lengths.append(len(record.arrays[names[0]]))
        companions += names[1:]
    for name, column in values.items():
        add(_legal(name), name, dimensions, column, lengths)
    if companions:
        record.attributes["coordinates"] = " ".join(companions)
    write_file(path, "study", {}, record)


def _legal(name: str) -> str:
    return re.sub(r"[\s/]", "_", name)


def _unique(name: str, taken: set[str]) -> str:
    """A user's parameter may be called `leak` or `curve`."""
    name = _legal(name)
    while name in taken:
        name = f"parameters.{name}"
    taken.add(name)
    return name


def read_parameters(path: FilePath) -> dict[str, Any]:
    """What a stage file's items were computed from, without reading the items."""
    with decoding(path, REBUILD), open_bounded(path) as reader:
        return dict(json.loads(reader.attribute(reader.root, "parameters")))


def read_assumptions(path: FilePath) -> list[str]:
    """Those of a finished study, and none of one that is yet to be built."""
    try:
        with decoding(path), open_bounded(path) as reader:
            return str(reader.attribute(reader.root, "assumptions")).splitlines()
    except InputError:
        return []
