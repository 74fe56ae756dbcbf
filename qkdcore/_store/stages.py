"""The files of the workflow's stages. Each holds a list of items, one HDF5 group an item."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from qkdcore._analysis.minima import Minima
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._model import presets
from qkdcore._model.layout import Layout
from qkdcore._model.optics import Optics
from qkdcore._observations import Observations
from qkdcore._result import KeyRateResult
from qkdcore._store.container import (
    REBUILD,
    FilePath,
    Record,
    damaged,
    decoding,
    read_file,
    stated_fields,
    write_file,
)
from qkdcore._store.proofs import decode_tails, encode_intervals, encode_tails
from qkdcore._store.scenarios import decode_output

Item = TypeVar("Item", Povm, Minima, Observations, PhotonBounds, KeyRateResult)
RATES = ("key_rate", "privacy_amplification", "privacy_amplification_upper", "leak")


@dataclass(frozen=True)
class Failure:
    """Stands in for an item that could not be computed."""

    reason: str
    exit_status: int = 1


def _encode_povm(povm: Povm, record: Record) -> None:
    optics = povm.optics
    record.attributes |= {
        "layout": json.dumps(asdict(optics.layout), default=str),
        "lossless": int(optics.lossless),
        "vertices": int(optics.vertices),
        "depth": povm.depth,
    }
    if optics.lone_modes:
        record.attributes["lone_modes"] = optics.lone_modes
    record.add("detector", "detector", optics.layout.columns, str)
    exact = np.array([str(entry) for column in optics.modes for entry in column], dtype=object)
    record.add("efficiency", "mode detector", exact.reshape(-1, len(optics.layout.columns)), str)
    # One padded array, not one for each photon number: HDF5 is slow for each array, and quick for each byte.
    padded = np.zeros((povm.depth + 1, *povm.per_mode[-1].shape), povm.per_mode[-1].dtype)
    for photons, operators in enumerate(povm.per_mode):
        padded[photons, ..., : photons + 1, : photons + 1] = operators
    record.add("operator", "photons mode setting pattern row column", padded)


def _decode_layout(attributes: dict[str, Any]) -> Layout:
    if "layout" not in attributes:  # formats 1 and 2 know two receivers, by name
        preset = {"active": presets.active, "passive": presets.passive}[attributes["scheme"]]
        return preset(attributes["key_basis_probability"])
    given = json.loads(attributes["layout"])
    outputs = (decode_output(each | {"share": Fraction(each["share"])}) for each in given["outputs"])
    probabilities = tuple(map(Fraction, given["probabilities"]))
    return Layout(
        tuple(outputs),
        tuple(given["settings"]),
        probabilities,
        given["joiner"],
        tuple(given.get("own_columns", ())),
        tuple(map(tuple, given.get("twins", ()))),
    )


def _decode_povm(record: Record) -> Povm:
    modes = tuple(tuple(map(Fraction, column)) for column in record.arrays["efficiency"])
    given = record.attributes
    optics = Optics(
        _decode_layout(given),
        modes,
        bool(given["vertices"]),
        given.get("lone_modes", 0),
        bool(given.get("lossless")),
    )
    padded = record.arrays["operator"]
    return Povm(optics, tuple(padded[n, ..., : n + 1, : n + 1].copy() for n in range(given["depth"] + 1)))


def _encode_minima(minima: Minima, record: Record) -> None:
    known = minima.per_photon_number
    witnesses, photons = sorted({w for w, _ in known}), sorted({n for _, n in known})
    record.add("witness", "witness", witnesses, str)
    record.add("photons", "photons", photons, np.int64)
    table = [known.get((witness, n), np.nan) for witness in witnesses for n in photons]
    record.add("minimum", "witness photons", np.reshape(table, (len(witnesses), len(photons))))
    encode_tails(minima.tails, record)


def _decode_minima(record: Record) -> Minima:
    known = {
        (witness, photons): value
        for witness, row in zip(record.arrays["witness"], record.arrays["minimum"].tolist(), strict=True)
        for photons, value in zip(record.arrays["photons"].tolist(), row, strict=True)
        if not np.isnan(value)
    }
    return Minima(known, decode_tails(record))


def _encode_observations(observations: Observations, record: Record) -> None:
    encode_intervals(observations, record)
    record.add("probability", "alice event", observations.estimate)
    if observations.before_dark_counts is not None:
        record.add("probability_before_dark_counts", "alice event", observations.before_dark_counts)
    record.add("witness", "witness", list(observations.witnesses), str)
    record.add(
        "witness_upper", "witness as_in_paper", np.reshape(list(observations.witnesses.values()), (-1, 2))
    )


def _decode_observations(record: Record) -> Observations:
    arrays = record.arrays
    return Observations(
        tuple(arrays["event"]),
        arrays["probability"],
        arrays["probability_lower"],
        arrays["probability_upper"],
        arrays.get("probability_before_dark_counts"),
        dict(zip(arrays["witness"], map(tuple, arrays["witness_upper"].tolist()), strict=True)),
        tuple(arrays["alice"]),
    )


def _encode_bounds(bounds: PhotonBounds, record: Record) -> None:
    encode_tails(bounds.tails, record)
    record.add("excess", "tail", bounds.excess)


def _decode_bounds(record: Record) -> PhotonBounds:
    return PhotonBounds(decode_tails(record), tuple(record.arrays["excess"].tolist()))


def _encode_result(result: KeyRateResult, record: Record) -> None:
    record.attributes["result"] = json.dumps(stated_fields(result))


def _decode_result(record: Record) -> KeyRateResult:
    return KeyRateResult(**json.loads(record.attributes["result"]))


_CODECS: dict[type, tuple[str, Callable[[Any, Record], None], Callable[[Record], Any]]] = {
    Povm: ("povm", _encode_povm, _decode_povm),
    Minima: ("minima", _encode_minima, _decode_minima),
    Observations: ("observations", _encode_observations, _decode_observations),
    PhotonBounds: ("bounds", _encode_bounds, _decode_bounds),
    KeyRateResult: ("solve", _encode_result, _decode_result),
}


def write_stage(
    path: FilePath, item_type: type[Item], items: Mapping[str, Item | Failure], parameters: Mapping[str, Any]
) -> None:
    """Store items by name. `parameters` says, as JSON, what they were computed from."""
    kind, encode, _ = _CODECS[item_type]
    root = Record()
    root.add("item", "item", list(items), str)
    root.add("exit_status", "item", [getattr(item, "exit_status", 0) for item in items.values()], np.int64)
    root.add("failure", "item", [getattr(item, "reason", "") for item in items.values()], str)
    for name in RATES if item_type is KeyRateResult else ():
        root.add(name, "item", [getattr(item, name, np.nan) for item in items.values()])
    for index, item in enumerate(items.values()):
        if not isinstance(item, Failure):
            encode(item, root.groups.setdefault(f"item_{index}", Record()))
    write_file(path, kind, parameters, root)


def read_stage(path: FilePath, item_type: type[Item]) -> dict[str, Item | Failure]:
    """Raises InputError, with what to do, for a file that is damaged or of a newer format."""
    kind, _, decode = _CODECS[item_type]
    root = read_file(path, kind)
    with decoding(path, REBUILD):
        if not root.is_intact():
            raise damaged(path, "its checksum does not match", REBUILD)
        rows = zip(
            root.arrays["item"], root.arrays["exit_status"].tolist(), root.arrays["failure"], strict=True
        )
        return {
            name: Failure(reason, status) if status else decode(root.groups[f"item_{index}"])
            for index, (name, status, reason) in enumerate(rows)
        }
