"""A certificate file: the whole scenario, the proof, and what it claims."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from qkdcore._checker.certificate import Certificate
from qkdcore._model.presets import IDEAL_OPTICS
from qkdcore._observations import Observations
from qkdcore._result import KeyRateResult
from qkdcore._store.container import STAMPS, FilePath, Record, decoding, read_file, write_file
from qkdcore._store.proofs import decode_proof, encode_intervals, encode_proof
from qkdcore._store.scenarios import decode_scenario, encode_scenario

_PLAN_CLAIM = "key_length"
_CLAIMS = ("key_rate", "privacy_amplification", "leak")
# Part of the format, and so never to be reworded: `verify` compares them.
_ASYMPTOTIC = "An asymptotic rate for an ideal single-photon source; not a finite-key length."
_ASYMPTOTIC_SOURCE = "An asymptotic rate for the source in `parameters`; not a finite-key length."
_FORECAST = "A plan. Its scores are proven; its key length and rates are a forecast, and no security claim."
_CUTOFF = " The analysis ASSUMES that at most {} photons reach Bob."


@dataclass(frozen=True, eq=False)
class StoredCertificate:
    certificate: Certificate
    key_rate: float
    privacy_amplification: float
    leak: float
    key_length: int | None
    record: Record

    def departure(self, observations: Observations) -> str | None:
        """The first part of the file that differs from how its certificate would be written."""
        expected, parameters = _encode(self.certificate, observations)
        claims = (*_CLAIMS, _PLAN_CLAIM) if self.certificate.plan else _CLAIMS
        shown = {k: v for k, v in self.record.attributes.items() if k not in (*STAMPS, *claims)}
        if json.loads(self.record.attributes["parameters"]) != json.loads(json.dumps(parameters)):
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
    if certificate.plan:
        record.attributes[_PLAN_CLAIM] = result.key_length
    write_file(path, "certificate", parameters, record)


def _assumptions(certificate: Certificate) -> str:
    source = certificate.scenario.source
    brief = (
        _ASYMPTOTIC
        if source.is_single_photon and source.polarizations == IDEAL_OPTICS
        else _ASYMPTOTIC_SOURCE
    )
    cutoff = _CUTOFF.format(certificate.photons) if certificate.style == "cutoff" else ""
    return (_FORECAST if certificate.plan else brief) + cutoff


def _encode(certificate: Certificate, observations: Observations) -> tuple[Record, dict[str, Any]]:
    record = Record({"assumptions": _assumptions(certificate)})
    encode_intervals(observations, record)
    parameters = encode_scenario(certificate.scenario, record)
    encode_proof(certificate, record)
    return record, parameters


def read_certificate(path: FilePath) -> StoredCertificate:
    record = read_file(path, "certificate")
    with decoding(path):
        given, certificate = record.attributes, decode_proof(record, decode_scenario(record))
        key_rate, privacy_amplification, leak = (float(given[name]) for name in _CLAIMS)
        key_length = int(given[_PLAN_CLAIM]) if certificate.plan else None
        return StoredCertificate(certificate, key_rate, privacy_amplification, leak, key_length, record)
