"""A certificate file: the whole scenario, the proof, and what it claims."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._checker.certificate import Certificate, Minorant, Multipliers
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import (
    DETECTORS,
    MAX_MODES,
    Analysis,
    Channel,
    Counts,
    Receiver,
    Scenario,
    single_photons,
)
from qkdcore._result import KeyRateResult
from qkdcore._store.container import STAMPS, FilePath, Record, decoding, read_file, write_file
from qkdcore._store.stages import decode_tails, encode_intervals, encode_tails

_CLAIMS = ("key_rate", "privacy_amplification", "leak")
_MULTIPLIERS = {
    "events": "alice event",
    "marginal": "alice",
    "balance": "alice",
    "weight": "tail",
    "flags": "tail",
}
_PER_BLOCK = {
    "whitener": "bob_row_{0} bob_column_{0}",
    "log_state": "row_{0} column_{0}",
    "log_pinched": "key_bit bob_row_{0} bob_column_{0}",
    "example": "row_{0} column_{0}",
}
# Part of the format, and so never to be reworded: `verify` compares them.
_ASYMPTOTIC = "An asymptotic rate for an ideal single-photon source; not a finite-key length."
_CUTOFF = " The analysis ASSUMES that at most {} photons reach Bob."


@dataclass(frozen=True, eq=False)
class StoredCertificate:
    certificate: Certificate
    key_rate: float
    privacy_amplification: float
    leak: float
    record: Record

    def departure(self, observations: Observations) -> str | None:
        """The first part of the file that differs from how its certificate would be written."""
        expected, parameters = _encode(self.certificate, observations)
        shown = {k: v for k, v in self.record.attributes.items() if k not in (*STAMPS, *_CLAIMS)}
        if json.loads(self.record.attributes["parameters"]) != parameters:
            return "its parameters"
        if shown != expected.attributes or self.record.groups:
            return "its attributes"
        for name in sorted(expected.arrays.keys() | self.record.arrays.keys()):
            ours, theirs = expected.arrays.get(name), self.record.arrays.get(name)
            if ours is None or theirs is None or (ours.shape, ours.dtype) != (theirs.shape, theirs.dtype):
                return name
            rounded = name.startswith("probability_")
            if not (
                np.allclose(theirs, ours, rtol=1e-12, atol=0) if rounded else np.array_equal(theirs, ours)
            ):
                return name
        return None


def write_certificate(
    path: FilePath, certificate: Certificate, result: KeyRateResult, observations: Observations
) -> None:
    record, parameters = _encode(certificate, observations)
    record.attributes |= {name: getattr(result, name) for name in _CLAIMS}
    write_file(path, "certificate", parameters, record)


def _encode(certificate: Certificate, observations: Observations) -> tuple[Record, dict[str, Any]]:
    record = Record({"cover": certificate.cover, "style": certificate.style, "photons": certificate.photons})
    cutoff = _CUTOFF.format(certificate.photons) if certificate.style == "cutoff" else ""
    record.attributes["assumptions"] = _ASYMPTOTIC + cutoff
    encode_intervals(observations, record)
    parameters = _encode_scenario(certificate.scenario, record)
    encode_tails(certificate.tails, record)
    for name, dimensions in _MULTIPLIERS.items():
        record.add(f"multiplier_{name}", dimensions, getattr(certificate.multipliers, name))
    blocks = [
        vars(minorant) | {"example": example}
        for minorant, example in zip(certificate.minorants, certificate.example, strict=True)
    ]
    sizes = np.array([len(minorant.whitener) for minorant in certificate.minorants])
    for size in np.unique(sizes).tolist():
        positions = np.flatnonzero(sizes == size)
        record.add(f"block_{size}", f"block_{size}", positions, np.int64)
        for name, dimensions in _PER_BLOCK.items():
            parts = [blocks[position][name] for position in positions]
            record.add(f"{name}_{size}", f"block_{size} {dimensions.format(size)}", parts)
    return record, parameters


def _encode_scenario(scenario: Scenario, record: Record) -> dict[str, Any]:
    """Tables go into the record; the rest is returned."""
    receiver, data = scenario.receiver, scenario.data
    record.add("detector", "detector", DETECTORS[receiver.scheme], str)
    record.add("efficiency", "mode detector", receiver.modes)
    record.add("dark_count", "detector", receiver.dark_count)
    if receiver.mode_labels:
        record.add("mode_label", "mode", receiver.mode_labels, str)
    parameters: dict[str, Any] = {
        "source": {"key_basis_probability": scenario.source.intensities[0].key_basis_probability},
        "receiver": {
            "scheme": receiver.scheme,
            "efficiency_tolerance": receiver.efficiency_tolerance,
            "key_basis_probability": receiver.key_basis_probability,
        },
        "analysis": asdict(scenario.analysis),
    }
    if isinstance(data, Channel):
        return parameters | {"channel": dict(list(asdict(data).items())[:6])}
    record.add("outcome", "outcome", data.outcomes, str)
    record.add("clicks", "alice outcome", data.clicks, np.uint64)
    record.add("sent", "alice", data.sent, np.uint64)
    if data.key_basis_rounds is not None:
        record.add("key_basis_rounds", "alice", data.key_basis_rounds, np.uint64)
    return parameters | {"counts": {"failure_probability": data.failure_probability}}


def _decode_scenario(record: Record) -> Scenario:
    parameters = json.loads(record.attributes["parameters"])

    def listed(name: str) -> tuple[Any, ...]:
        array = record.arrays.get(name, np.zeros(0))
        if array.size > 4 * MAX_MODES:
            raise ValueError(f"{name} is past the size limit")
        return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())

    receiver = Receiver(
        modes=listed("efficiency"),
        dark_count=listed("dark_count"),
        mode_labels=listed("mode_label"),
        **parameters["receiver"],
    )
    data: Channel | Counts
    if "channel" in parameters:
        data = Channel(**parameters["channel"])
    else:
        tables = listed("outcome"), listed("clicks"), listed("sent"), listed("key_basis_rounds") or None
        data = Counts(*tables, **parameters["counts"])
    source = parameters["source"]["key_basis_probability"]
    return Scenario(receiver, data, Analysis(**parameters["analysis"]), single_photons(source))


def read_certificate(path: FilePath) -> StoredCertificate:
    record = read_file(path, "certificate")
    with decoding(path):
        given = record.attributes
        by_position: dict[int, list[Floats]] = {}
        for size in (name.removeprefix("block_") for name in record.arrays if name.startswith("block_")):
            parts = (record.arrays[f"{name}_{size}"] for name in _PER_BLOCK)
            for position, *block in zip(record.arrays[f"block_{size}"].tolist(), *parts, strict=True):
                by_position[position] = block
        blocks = [by_position[position] for position in range(len(by_position))]
        certificate = Certificate(
            _decode_scenario(record),
            given["cover"],
            given["style"],
            int(given["photons"]),
            decode_tails(record),
            Multipliers(**{name: record.arrays[f"multiplier_{name}"] for name in _MULTIPLIERS}),
            tuple(Minorant(*block[:3]) for block in blocks),
            tuple(block[3] for block in blocks),
        )
        key_rate, privacy_amplification, leak = (float(given[name]) for name in _CLAIMS)
        return StoredCertificate(certificate, key_rate, privacy_amplification, leak, record)
