"""A certificate file: the whole scenario, the proof, and what it claims.

A plan also has a group for each further proof: of another form of table, or of another part of its key.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qkdcore._atomic import atomic_path
from qkdcore._checker.certificate import Certificate
from qkdcore._model.parts import parts_of
from qkdcore._model.presets import IDEAL_OPTICS
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._result import KeyRateResult
from qkdcore._store.container import STAMPS, FilePath, Record, decoding, file_image, read_file, read_image
from qkdcore._store.proofs import decode_proof, encode_intervals, encode_proof
from qkdcore._store.scenarios import decode_scenario, encode_scenario

_PLAN_CLAIM = "key_length"
_CLAIMS = ("key_rate", "privacy_amplification", "leak")
# Part of the format, and so never to be reworded: `verify` compares them.
_ASYMPTOTIC = "An asymptotic rate for an ideal single-photon source; not a finite-key length."
_ASYMPTOTIC_SOURCE = "An asymptotic rate for the source in `parameters`; not a finite-key length."
_FORECAST = "A plan. Its scores are proven; its key length and rates are a forecast, and no security claim."
_CUTOFF = " The analysis ASSUMES that at most {} photons reach Bob."
# Before each dimension of a group. xarray demands that it agree with any of the same name in the root.
_OWN = "own_"


@dataclass(frozen=True, eq=False)
class StoredCertificate:
    scenario: Scenario
    certificate: Certificate  # the root's proof; that of the first part, if the key has several
    key_rate: float
    privacy_amplification: float
    leak: float
    key_length: int | None
    record: Record
    others: tuple[Certificate, ...] = ()  # the groups' proofs; a part's first one is its own

    def departure(self, observations: Observations) -> str | None:
        """The first part of the file that differs from how its certificate would be written."""
        expected, parameters = _encode(self.scenario, (self.certificate, *self.others), observations)
        claims = (*_CLAIMS, _PLAN_CLAIM) if self.certificate.plan else _CLAIMS
        if json.loads(self.record.attributes["parameters"]) != json.loads(json.dumps(parameters)):
            return "its parameters"
        return _difference(expected, self.record, apart_from=(*STAMPS, *claims))


def _difference(expected: Record, found: Record, apart_from: Sequence[str] = ()) -> str | None:
    shown = {name: value for name, value in found.attributes.items() if name not in apart_from}
    if shown != expected.attributes or found.groups.keys() != expected.groups.keys():
        return "its attributes"
    for name in sorted(expected.arrays.keys() | found.arrays.keys()):
        ours, theirs = expected.arrays.get(name), found.arrays.get(name)
        if ours is None or theirs is None or (ours.shape, ours.dtype) != (theirs.shape, theirs.dtype):
            return name
        rounded = name.startswith("probability_")
        if not (np.allclose(theirs, ours, rtol=1e-12, atol=0) if rounded else np.array_equal(theirs, ours)):
            return name
    for name, group in expected.groups.items():
        if part := _difference(group, found.groups[name]):
            return f"{part} in {name}"
    return None


def write_certificate(
    path: FilePath, certificate: Certificate, result: KeyRateResult, observations: Observations
) -> None:
    write_proofs(path, certificate.scenario, [certificate], result, observations)


def write_proofs(
    path: FilePath,
    scenario: Scenario,
    proofs: Sequence[Certificate],
    result: KeyRateResult,
    observations: Observations,
) -> None:
    image = certificate_image(scenario, proofs, result, observations)
    with atomic_path(path) as partial:
        partial.write_bytes(image)


def certificate_image(
    scenario: Scenario, proofs: Sequence[Certificate], result: KeyRateResult, observations: Observations
) -> bytes:
    """The content of the file. The first proofs are each part's own, in the order of the parts."""
    record, parameters = _encode(scenario, proofs, observations)
    record.attributes |= {name: getattr(result, name) for name in _CLAIMS}
    if scenario.finite:
        record.attributes[_PLAN_CLAIM] = result.key_length
    return file_image("certificate", parameters, record)


def _assumptions(certificate: Certificate) -> str:
    source = certificate.scenario.source
    brief = (
        _ASYMPTOTIC
        if source.is_single_photon and source.polarizations == IDEAL_OPTICS
        else _ASYMPTOTIC_SOURCE
    )
    cutoff = _CUTOFF.format(certificate.photons) if certificate.style == "cutoff" else ""
    return (_FORECAST if certificate.plan else brief) + cutoff


def _encode(
    scenario: Scenario, proofs: Sequence[Certificate], observations: Observations
) -> tuple[Record, dict[str, Any]]:
    record = Record({"assumptions": _assumptions(proofs[0])})
    encode_intervals(observations, record)
    parameters = encode_scenario(scenario, record)
    encode_proof(proofs[0], record)
    parts = parts_of(scenario)
    for place, proof in enumerate(proofs[1:]):
        group = record.groups[_group_name(place)] = _encode_group(proof)
        if part := parts.index(proof.scenario):
            group.attributes["part"] = part
    return record, parameters


def _group_name(place: int) -> str:
    return f"proof_{place + 1}"


def _encode_group(proof: Certificate) -> Record:
    plain, group = Record(), Record()
    encode_proof(proof, plain)
    group.attributes = plain.attributes
    for name, dimensions in plain.dimensions.items():
        stored = _OWN + name if dimensions == (name,) else name
        group.arrays[stored] = plain.arrays[name]
        group.dimensions[stored] = tuple(_OWN + each for each in dimensions)
    return group


def _decode_group(group: Record, parts: Sequence[Scenario]) -> Certificate:
    arrays = {name.removeprefix(_OWN): array for name, array in group.arrays.items()}
    return decode_proof(Record(group.attributes, arrays), parts[group.attributes.get("part", 0)])


def read_certificate(path: FilePath, image: bytes | None = None) -> StoredCertificate:
    """`image` is the file's content, if that has been read already."""
    # From a copy, as HDF5 refuses a file that this process has open in another way, such as with xarray.
    record = read_file(path, "certificate", read_image(path) if image is None else image)
    with decoding(path):
        given, scenario = record.attributes, decode_scenario(record)
        parts = parts_of(scenario)
        certificate = decode_proof(record, parts[0])
        key_rate, privacy_amplification, leak = (float(given[name]) for name in _CLAIMS)
        key_length = int(given[_PLAN_CLAIM]) if certificate.plan else None
        # `departure` reports any other group.
        most = len(parts) * len(scenario.receiver.layout.table_forms) if certificate.plan else 0
        names = [name for name in map(_group_name, range(most)) if name in record.groups]
        others = tuple(_decode_group(record.groups[name], parts) for name in names)
        return StoredCertificate(
            scenario, certificate, key_rate, privacy_amplification, leak, key_length, record, others
        )
