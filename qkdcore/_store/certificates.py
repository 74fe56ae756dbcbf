"""A certificate file: the whole scenario, the proof, and what it claims."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._checker.certificate import Certificate, Floats, Minorant, Multipliers
from qkdcore._result import KeyRateResult
from qkdcore._scenario import DETECTORS, Analysis, Channel, Counts, Receiver, Scenario
from qkdcore._store.container import FilePath, Record, decoding, read_file, write_file
from qkdcore._store.stages import RATES, decode_tails, encode_intervals, encode_tails

_MULTIPLIERS = {
    "events": "alice event",
    "marginal": "alice",
    "balance": "alice",
    "weight": "tail",
    "flags": "tail",
}
_MINORANT = {
    "whitener": "bob_row_{0} bob_column_{0}",
    "log_state": "row_{0} column_{0}",
    "log_pinched": "key_bit bob_row_{0} bob_column_{0}",
}


@dataclass(frozen=True, eq=False)
class StoredCertificate:
    certificate: Certificate
    key_rate: float
    privacy_amplification: float
    leak: float
    probabilities: tuple[Floats, Floats]  # the lower and upper ends that the file shows
    intact: bool  # whether its checksum matches


def write_certificate(
    path: FilePath, certificate: Certificate, result: KeyRateResult, observations: Observations
) -> None:
    record = Record({name: getattr(result, name) for name in RATES})
    record.attributes |= {
        "cover": certificate.cover,
        "style": certificate.style,
        "photons": certificate.photons,
        "assumptions": json.dumps(result.assumptions),
    }
    encode_intervals(observations, record)
    parameters = _encode_scenario(certificate.scenario, record)
    encode_tails(certificate.tails, record)
    for name, dimensions in _MULTIPLIERS.items():
        record.add(f"multiplier_{name}", dimensions, getattr(certificate.multipliers, name))
    sizes = np.array([len(minorant.whitener) for minorant in certificate.minorants])
    for size in np.unique(sizes).tolist():
        positions = np.flatnonzero(sizes == size)
        record.add(f"block_{size}", f"block_{size}", positions, np.int64)
        for name, dimensions in _MINORANT.items():
            parts = [getattr(certificate.minorants[position], name) for position in positions]
            record.add(f"{name}_{size}", f"block_{size} {dimensions.format(size)}", parts)
    write_file(path, "certificate", parameters, record)


def _encode_scenario(scenario: Scenario, record: Record) -> dict[str, Any]:
    """Tables go into the record; the rest is returned."""
    receiver, data = scenario.receiver, scenario.data
    record.add("detector", "detector", DETECTORS[receiver.scheme], str)
    record.add("efficiency", "mode detector", receiver.modes)
    record.add("dark_count", "detector", receiver.dark_count)
    if receiver.mode_labels:
        record.add("mode_label", "mode", receiver.mode_labels, str)
    parameters: dict[str, Any] = {
        "source": {"key_basis_probability": scenario.source_key_basis_probability},
        "receiver": {
            "scheme": receiver.scheme,
            "efficiency_tolerance": receiver.efficiency_tolerance,
            "key_basis_probability": receiver.key_basis_probability,
        },
        "analysis": asdict(scenario.analysis),
    }
    if isinstance(data, Channel):
        return parameters | {"channel": asdict(data)}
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
    return Scenario(
        receiver, data, Analysis(**parameters["analysis"]), parameters["source"]["key_basis_probability"]
    )


def read_certificate(path: FilePath) -> StoredCertificate:
    record = read_file(path, "certificate")
    with decoding(path):
        given = record.attributes

        def floats(name: str) -> Floats:
            return record.arrays[name].astype(float)

        minorants = {}
        for size in (name.removeprefix("block_") for name in record.arrays if name.startswith("block_")):
            parts = (floats(f"{name}_{size}") for name in _MINORANT)
            for position, *minorant in zip(record.arrays[f"block_{size}"].tolist(), *parts, strict=True):
                minorants[position] = Minorant(*minorant)
        certificate = Certificate(
            _decode_scenario(record),
            given["cover"],
            given["style"],
            int(given["photons"]),
            decode_tails(record),
            Multipliers(**{name: floats(f"multiplier_{name}") for name in _MULTIPLIERS}),
            tuple(minorants[position] for position in range(len(minorants))),
        )
        return StoredCertificate(
            certificate,
            float(given["key_rate"]),
            float(given["privacy_amplification"]),
            float(given["leak"]),
            (floats("probability_lower"), floats("probability_upper")),
            record.is_intact(),
        )
