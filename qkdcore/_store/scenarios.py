"""A scenario inside a file: its tables as arrays, and the rest as JSON."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from qkdcore._model.layout import MAX_OUTPUTS, Output
from qkdcore._model.pairs import Pairs
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import (
    MAX_MODES,
    Analysis,
    Channel,
    Counts,
    Finite,
    Intensity,
    Receiver,
    Scenario,
    Source,
    single_photons,
)
from qkdcore._store.container import Record, stated_fields

_RECEIVER_TABLES = ("modes", "dark_count", "mode_labels", "efficiency_errors", "detector_labels")
_ALICE = "alice_"  # before what belongs to her station, or to her arm of the link


def _encode_receiver(receiver: Receiver, record: Record, side: str = "") -> dict[str, Any]:
    """`side` goes before the names of its arrays and dimensions."""
    detector, mode = f"{side}detector", f"{side}mode"
    across = f"{side}column" if receiver.own_columns else detector
    record.add(detector, detector, receiver.layout.detectors, str)
    if receiver.detector_labels:
        record.add(f"{side}detector_label", detector, receiver.detector_labels, str)
    record.add(across, across, receiver.layout.columns, str)
    record.add(f"{side}efficiency", f"{mode} {across}", receiver.modes)
    record.add(f"{side}dark_count", detector, receiver.dark_count)
    if receiver.efficiency_errors:
        record.add(f"{side}efficiency_error", f"{mode} {across}", receiver.efficiency_errors)
    if receiver.mode_labels:
        record.add(f"{side}mode_label", mode, receiver.mode_labels, str)
    described = {k: v for k, v in stated_fields(receiver, always=5).items() if k not in _RECEIVER_TABLES}
    for name in {"optics", "outputs"} & described.keys():
        described[name] = list(map(asdict, getattr(receiver, name)))
    return described


def _encode_channel(channel: Channel, record: Record, side: str = "") -> dict[str, Any]:
    described = stated_fields(channel, always=6)
    if described.pop("curve", None):
        for name, column in zip(("duration", "transmission"), zip(*channel.curve, strict=True), strict=True):
            record.add(side + name, "moment", column)
    if channel.alice:
        described["alice"] = _encode_channel(channel.alice, record, _ALICE)
    return described


def encode_scenario(scenario: Scenario, record: Record) -> dict[str, Any]:
    """Tables go into the record; the rest is returned."""
    source, data = scenario.source, scenario.data
    parameters: dict[str, Any] = {
        "source": _encode_source(source),
        "receiver": _encode_receiver(scenario.receiver, record),
        "analysis": asdict(scenario.analysis),
    }
    if isinstance(source, Pairs):
        parameters["alice"] = _encode_receiver(source.station, record, _ALICE)
    if scenario.about:
        parameters["about"] = list(map(list, scenario.about))
    if scenario.finite:
        parameters["finite"] = stated_fields(scenario.finite, always=4)
    if isinstance(data, Channel):
        return parameters | {"channel": _encode_channel(data, record)}
    record.add("outcome", "outcome", data.outcomes, str)
    record.add("clicks", "alice outcome", data.clicks, np.uint64)
    for name in ("sent", "key_basis_rounds", "key"):
        if (column := getattr(data, name)) is not None:
            record.add(name, "alice", column, np.uint64)
    parameters["counts"] = {"failure_probability": data.failure_probability}
    totals = {name: getattr(data, name) for name in ("followed", "vetoed_clicks", "outside_window")}
    parameters["counts"] |= {name: value for name, value in totals.items() if value is not None}
    if data.has_simulated_multiples:
        parameters["counts"]["has_simulated_multiples"] = True
    if data.pools_cells:  # a file that does not say so has intervals only for its cells
        parameters["counts"]["pools_cells"] = True
    return parameters


def _encode_source(source: Source) -> dict[str, Any]:
    if isinstance(source, Pairs):
        return {name: value for name, value in stated_fields(source).items() if name != "station"}
    if source == single_photons(basis := source.intensities[0].key_basis_probability):
        return {"key_basis_probability": basis}
    described = {k: v for k, v in asdict(source).items() if k in stated_fields(source, always=3)}
    for intensity in described["intensities"]:
        del intensity["has_own_basis"]
        if not intensity["number_tolerances"]:
            del intensity["number_tolerances"]
    return dict(json.loads(json.dumps(described)))


def _decode_source(described: dict[str, Any]) -> Source:
    def frozen(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}

    if "intensities" not in described:
        return single_photons(described["key_basis_probability"])
    intensities = [Intensity(**frozen(intensity)) for intensity in described["intensities"]]
    return Source(**frozen(described | {"intensities": intensities}))


def decode_output(described: dict[str, Any]) -> Output:
    return replace(Output(**described), sees=Polarization(**described["sees"]))


def _listed(record: Record, name: str) -> tuple[Any, ...]:
    array = record.arrays.get(name, np.zeros(0))
    if array.size > MAX_OUTPUTS * MAX_MODES:
        raise ValueError(f"{name} is past the size limit")
    return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())


def _decode_receiver(described: dict[str, Any], record: Record, side: str = "") -> Receiver:
    decoders: dict[str, Callable[[Any], object]] = {
        "optics": lambda each: Polarization(**each),
        "outputs": decode_output,
        "settings": tuple,
    }
    fields: dict[str, Any] = {
        name: tuple(map(decoders.get(name, lambda each: each), value)) if isinstance(value, list) else value
        for name, value in described.items()
    }
    if window := fields.get("efficiency_range"):
        start, end = window
        fields["efficiency_range"] = float(start), float(end)
    if len(_listed(record, f"{side}detector_label")) not in (0, len(_listed(record, f"{side}dark_count"))):
        raise ValueError("it does not have one name for each detector")
    return Receiver(
        modes=_listed(record, f"{side}efficiency"),
        dark_count=_listed(record, f"{side}dark_count"),
        mode_labels=_listed(record, f"{side}mode_label"),
        efficiency_errors=_listed(record, f"{side}efficiency_error"),
        detector_labels=_listed(record, f"{side}detector_label"),
        **fields,
    )


def _decode_channel(described: dict[str, Any], record: Record, side: str = "") -> Channel:
    curve = tuple(
        zip(_listed(record, f"{side}duration"), _listed(record, f"{side}transmission"), strict=True)
    )
    hers = _decode_channel(described["alice"], record, _ALICE) if "alice" in described and not side else None
    fields: dict[str, Any] = described | {"alice": hers}
    return Channel(**fields, curve=curve)


def decode_scenario(record: Record) -> Scenario:
    parameters = json.loads(record.attributes["parameters"])
    listed = partial(_listed, record)
    receiver = _decode_receiver(parameters["receiver"], record)
    source = (
        Pairs(**parameters["source"], station=_decode_receiver(parameters["alice"], record, _ALICE))
        if "alice" in parameters
        else _decode_source(parameters["source"])
    )
    data: Channel | Counts
    if "channel" in parameters:
        data = _decode_channel(parameters["channel"], record)
    else:
        tables = listed("outcome"), listed("clicks"), listed("sent"), listed("key_basis_rounds") or None
        given = {"pools_cells": False} | parameters["counts"]
        if "followed" in given:
            given["followed"] = tuple(given["followed"])
        data = Counts(*tables, **given, key=listed("key") or None)
        data = replace(data, rows=source.rows(data.is_coarse))
    finite = Finite(**parameters["finite"]) if "finite" in parameters else None
    about = tuple((str(heading), str(text)) for heading, text in parameters.get("about", ()))
    return Scenario(receiver, data, Analysis(**parameters["analysis"]), source, finite, about=about)
