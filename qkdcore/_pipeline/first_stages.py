"""The paper's first two stages, for the listed efficiencies: Bob's POVM, and the minima of the witnesses."""

import os
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray

from qkdcore._analysis.minima import least_value
from qkdcore._analysis.povm import block_operators, build_povm, dark_matrix
from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._limits import MAX_HORIZON, MOST_WORK, eigenvalue_work
from qkdcore._model.cover import Cover, cover_receiver
from qkdcore._model.optics import Optics
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Receiver, Scenario
from qkdcore._model.witnesses import witnesses_of
from qkdcore._pipeline.threads import one_blas_thread

Source = Mapping[str, Any] | str | os.PathLike[str]

_MOST_ENTRIES = 20_000_000
_LISTED = "For the listed efficiencies and dark counts alone: no tolerance or error bar is included."


def povm_dataset(source: Source, photons: int | None, station: str) -> xarray.Dataset:
    scenario = load_scenario(source)
    receiver, most = _receiver_of(scenario, station), _photons(photons, scenario.analysis.photons)
    optics, layout = _listed_optics(receiver), receiver.layout
    shape = (most + 1, len(optics.modes), len(layout.outcomes), most + 1, most + 1)
    if np.prod(shape) > _MOST_ENTRIES:
        raise InputError(_too_large("POVM", optics, most))

    povm, operators = build_povm(optics, most), np.zeros(shape, float if layout.is_real else complex)
    for n in range(most + 1):
        blocks = [((mode, n),) for mode in range(len(optics.modes))]
        stacks = block_operators(povm, blocks, np.eye(len(layout.outcomes)))
        operators[n, :, :, : n + 1, : n + 1] = np.concatenate(list(stacks))
    seen = np.einsum("po,nmoab->nmpab", dark_matrix(layout, receiver.dark_count), operators)

    responding = [mode for mode, column in enumerate(receiver.modes) if any(column)]
    by_detector = not receiver.own_columns
    dimensions = ("photons", "mode", "outcome", "row", "column")
    return xarray.Dataset(
        {
            "operator": (dimensions, seen),
            "operator_before_dark_counts": (dimensions, operators),
            "efficiency": (
                ("mode", "detector" if by_detector else "efficiency_column"),
                np.array(receiver.modes)[responding],
            ),
            "dark_count": ("detector", list(receiver.dark_count)),
        },
        {
            **{name: np.arange(most + 1) for name in ("photons", "row", "column")},
            "mode": [receiver.label(mode) for mode in responding],
            "outcome": list(layout.names),
            "detector": list(receiver.detector_names),
            **({} if by_detector else {"efficiency_column": list(receiver.column_names)}),
        },
        {"note": _LISTED},
    )


def minima_array(source: Source, photons: int | None, station: str) -> xarray.DataArray:
    scenario = load_scenario(source)
    receiver, most = _receiver_of(scenario, station), _photons(photons, scenario.analysis.photons + 1)
    optics = _listed_optics(receiver)
    if eigenvalue_work(optics.shared_modes, most, False) > 10 * MOST_WORK:
        raise InputError(_too_large("minima", optics, most))
    povm, witnesses, numbers = build_povm(optics, most), witnesses_of(receiver.layout), range(1, most + 1)
    with one_blas_thread():
        values = [
            [least_value(povm, receiver.dark_count, w, n, scenario.analysis) for n in numbers]
            for w in witnesses
        ]
    labels = {"witness": list(witnesses), "photons": list(numbers)}
    table = np.reshape(values, (len(witnesses), most))
    return xarray.DataArray(table, labels, tuple(labels), "minimum", {"note": _LISTED})


def _receiver_of(scenario: Scenario, station: str) -> Receiver:
    if station not in ("bob", "alice"):
        raise InputError(f'`station` is "bob" or "alice", and not {station!r}.')
    if station == "bob":
        return scenario.receiver
    if not isinstance(scenario.source, Pairs):
        raise InputError("Alice has a station only in an entangled link, which has a section `alice`.")
    return scenario.source.station


def _photons(given: int | None, default: int) -> int:
    if given is None:
        return default
    if isinstance(given, bool) or not isinstance(given, Integral) or not 1 <= given <= 2 * MAX_HORIZON:
        raise InputError(f"`photons` is a whole number from 1 to {2 * MAX_HORIZON}, and not {given!r}.")
    return int(given)


def _listed_optics(receiver: Receiver) -> Optics:
    if receiver.unknown_optics:
        raise InputError("With receiver.optics: unknown, Bob has no one POVM. State the optics.")
    optics = cover_receiver(receiver, Cover("listed"))
    if not optics.modes:
        raise InputError("No detector responds in any mode: every efficiency is zero.")
    return optics


def _too_large(what: str, optics: Optics, photons: int) -> str:
    return (
        f"The {what} of {len(optics.modes):,} modes and {photons} photons would be past the size limit. Ask "
        "for fewer photons, or list fewer modes."
    )
