"""A scenario inside a file: its tables as arrays, and the rest as JSON."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qkdcore._model.layout import MAX_OUTPUTS, SIFTED_CLICKS, Output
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


def encode_scenario(scenario: Scenario, record: Record) -> dict[str, Any]:
    """Tables go into the record; the rest is returned."""
    receiver, data = scenario.receiver, scenario.data
    record.add("detector", "detector", receiver.layout.detectors, str)
    if receiver.detector_labels:
        record.add("detector_label", "detector", receiver.detector_labels, str)
    across = "column" if receiver.own_columns else "detector"
    record.add(across, across, receiver.layout.columns, str)
    record.add("efficiency", f"mode {across}", receiver.modes)
    record.add("dark_count", "detector", receiver.dark_count)
    if receiver.efficiency_errors:
        record.add("efficiency_error", f"mode {across}", receiver.efficiency_errors)
    if receiver.mode_labels:
        record.add("mode_label", "mode", receiver.mode_labels, str)
    parameters: dict[str, Any] = {
        "source": _encode_source(scenario.source),
        "receiver": {k: v for k, v in stated_fields(receiver, always=5).items() if k not in _RECEIVER_TABLES},
        "analysis": asdict(scenario.analysis),
    }
    for name in {"optics", "outputs"} & parameters["receiver"].keys():
        parameters["receiver"][name] = list(map(asdict, getattr(receiver, name)))
    if scenario.about:
        parameters["about"] = list(map(list, scenario.about))
    if scenario.finite:
        parameters["finite"] = stated_fields(scenario.finite, always=4)
    if isinstance(data, Channel):
        parameters["channel"] = stated_fields(data, always=6)
        if parameters["channel"].pop("curve", None):
            for name, column in zip(("duration", "transmission"), zip(*data.curve, strict=True), strict=True):
                record.add(name, "moment", column)
        return parameters
    record.add("outcome", "outcome", data.outcomes, str)
    record.add("clicks", "alice outcome", data.clicks, np.uint64)
    for name in ("sent", "key_basis_rounds", "key"):
        if (column := getattr(data, name)) is not None:
            record.add(name, "alice", column, np.uint64)
    parameters["counts"] = {"failure_probability": data.failure_probability}
    vetoes = {"followed": data.followed, "vetoed_clicks": data.vetoed_clicks}
    parameters["counts"] |= {name: value for name, value in vetoes.items() if value is not None}
    if data.pools_cells:  # a file that does not say so has intervals only for its cells
        parameters["counts"]["pools_cells"] = True
    return parameters


def _encode_source(source: Source) -> dict[str, Any]:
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


def _decode_receiver(described: dict[str, Any]) -> dict[str, Any]:
    """The fields that are no tables."""
    decoders: dict[str, Callable[[Any], object]] = {
        "optics": lambda each: Polarization(**each),
        "outputs": decode_output,
        "settings": tuple,
    }
    return {
        name: tuple(map(decoders.get(name, lambda each: each), value)) if isinstance(value, list) else value
        for name, value in described.items()
    }


def decode_scenario(record: Record) -> Scenario:
    parameters = json.loads(record.attributes["parameters"])

    def listed(name: str) -> tuple[Any, ...]:
        array = record.arrays.get(name, np.zeros(0))
        if array.size > MAX_OUTPUTS * MAX_MODES:
            raise ValueError(f"{name} is past the size limit")
        return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())

    if window := parameters["receiver"].get("efficiency_range"):
        start, end = window
        parameters["receiver"]["efficiency_range"] = float(start), float(end)
    receiver = Receiver(
        modes=listed("efficiency"),
        dark_count=listed("dark_count"),
        mode_labels=listed("mode_label"),
        efficiency_errors=listed("efficiency_error"),
        detector_labels=listed("detector_label"),
        **_decode_receiver(parameters["receiver"]),
    )
    source = _decode_source(parameters["source"])
    data: Channel | Counts
    if "channel" in parameters:
        data = Channel(
            **parameters["channel"], curve=tuple(zip(listed("duration"), listed("transmission"), strict=True))
        )
    else:
        tables = listed("outcome"), listed("clicks"), listed("sent"), listed("key_basis_rounds") or None
        rows = source.rows(sifted=tables[0][:2] == SIFTED_CLICKS)
        given = {"pools_cells": False} | parameters["counts"]
        if "followed" in given:
            given["followed"] = tuple(given["followed"])
        data = Counts(*tables, **given, rows=rows, key=listed("key") or None)
    finite = Finite(**parameters["finite"]) if "finite" in parameters else None
    about = tuple((str(heading), str(text)) for heading, text in parameters.get("about", ()))
    return Scenario(receiver, data, Analysis(**parameters["analysis"]), source, finite, about)
