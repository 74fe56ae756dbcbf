"""A certificate file: the whole scenario, the proof, and what it claims."""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qkdcore._analysis.observations import Observations, row_label
from qkdcore._checker.certificate import Certificate, Example, Minorant, Multipliers, Plan, RenyiMinorant
from qkdcore._model.balls import Floats
from qkdcore._model.presets import IDEAL_OPTICS
from qkdcore._model.records import Records, key_record_names, record_table
from qkdcore._model.scenario import ALICE_STATES
from qkdcore._result import KeyRateResult
from qkdcore._store.container import STAMPS, FilePath, Record, decoding, read_file, write_file
from qkdcore._store.scenarios import decode_scenario, encode_scenario
from qkdcore._store.stages import decode_tails, encode_intervals, encode_tails

_PLAN_CLAIM = "key_length"
_CLAIMS = ("key_rate", "privacy_amplification", "leak")
_MULTIPLIERS = {
    "events": "alice event",
    "marginal": "alice",
    "balance": "alice",
    "weight": "tail",
    "flags": "tail",
    "key": "intensity",
    "pivots": "intensity state setting",
    "couplings": "coupling qubit_row qubit_column",
    "charge": "charge",
    "state_pivots": "check_state setting",
    "state_prices": "check_state cause",
}
_ALWAYS_STORED = ("events", "marginal", "balance", "weight", "flags")
_PER_BLOCK = {
    "whitener": "bob_row_{0} bob_column_{0}",
    "log_state": "row_{0} column_{0}",
    "spectrum": "column_{0}",
    "eigenvectors": "row_{0} column_{0}",
    "log_pinched": "key_bit bob_row_{0} bob_column_{0}",
    "example": "row_{0} column_{0}",
}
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
    record = Record({"cover": certificate.cover, "style": certificate.style, "photons": certificate.photons})
    record.attributes["assumptions"] = _assumptions(certificate)
    encode_intervals(observations, record)
    parameters = encode_scenario(certificate.scenario, record)
    encode_tails(certificate.tails, record)
    source, dimensions = certificate.scenario.source, _MULTIPLIERS.copy()
    if observations.rows != ALICE_STATES:
        record.add("ideal_state", "ideal_state", ALICE_STATES, str)
        dimensions |= {"marginal": "ideal_state", "balance": "ideal_state"}
    for name, own in (("marginal", "probe"), ("balance", "balance")):
        if len(getattr(certificate.multipliers, name)) != len(ALICE_STATES):
            dimensions[name] = own
    if source.both_bases:
        dimensions["key"] = "key_record"
    if certificate.classes:
        record.add("class_start", "class_start", certificate.classes, np.int64)
    if certificate.plan or source.has_range:
        record.add("intensity", "intensity", [intensity.name for intensity in source.intensities], str)
        record.add("state", "state", source.states, str)
    if certificate.plan:
        _encode_plan(certificate, certificate.plan, record)
        dimensions["events"] = "record_row record"
    for name, values in vars(certificate.multipliers).items():
        if values.size or name in _ALWAYS_STORED:
            record.add(f"multiplier_{name}", dimensions[name], values)
    if certificate.example.yields.size:
        is_light = certificate.example.yields.shape[1] == len(certificate.scenario.receiver.layout.outcomes)
        record.add(
            "example_yields",
            f"distribution {'any_outcome' if is_light else 'cause'}",
            certificate.example.yields,
        )
    # With two key bases each block stands twice, once with each minorant.
    bases, factors = len(source.key_bases), certificate.example.factors
    if auxiliary := factors[len(certificate.minorants) // bases :]:
        record.add("example_auxiliary", "auxiliary qubit_row qubit_column", auxiliary)
    blocks = [
        vars(minorant) | {"example": factors[position // bases]}
        for position, minorant in enumerate(certificate.minorants)
    ]
    sizes = np.array([len(minorant.whitener) for minorant in certificate.minorants])
    for size in np.unique(sizes).tolist():
        positions = np.flatnonzero(sizes == size)
        record.add(f"block_{size}", f"block_{size}", positions, np.int64)
        for name in blocks[0]:
            parts = [blocks[position][name] for position in positions]
            record.add(f"{name}_{size}", f"block_{size} {_PER_BLOCK[name].format(size)}", parts)
    return record, parameters


def _encode_plan(certificate: Certificate, plan: Plan, record: Record) -> None:
    scenario, scores = certificate.scenario, certificate.scores
    assert scores is not None
    table = record_table(scenario, plan.outcomes)
    record.attributes["renyi_order"] = plan.renyi_order
    record.add("record_row", "record_row", [row_label(scenario.source, row) for row in table.rows], str)
    record.add("record", "record", table.events, str)
    record.add("any_outcome", "any_outcome", table.layout.names, str)
    record.add("expected", "intensity state any_outcome", plan.expected)
    record.add("score", "record_row record", scores.disclosed)
    if scenario.source.both_bases:
        record.add("key_record", "key_record", list(map(" ".join, key_record_names(scenario.source))), str)
    record.add("key_score", "key_record" if scenario.source.both_bases else "intensity", scores.key)


def read_certificate(path: FilePath) -> StoredCertificate:
    record = read_file(path, "certificate")
    with decoding(path):
        given, arrays, scenario = record.attributes, record.arrays, decode_scenario(record)
        plan, scores, kind = None, None, RenyiMinorant if scenario.finite else Minorant
        if scenario.finite:
            plan = Plan(given["renyi_order"], tuple(arrays["record"].tolist()[:-1]), arrays["expected"])
            scores = Records(arrays["score"], arrays["key_score"])
        by_position: dict[int, list[Floats]] = {}
        for size in (name.removeprefix("block_") for name in arrays if name.startswith("block_")):
            parts = (arrays[f"{name}_{size}"] for name in (*(each.name for each in fields(kind)), "example"))
            for position, *block in zip(arrays[f"block_{size}"].tolist(), *parts, strict=True):
                by_position[position] = block
        blocks = [by_position[position] for position in range(len(by_position))]
        stored = [name for name in _MULTIPLIERS if f"multiplier_{name}" in arrays]
        factors = [block[-1] for block in blocks[:: len(scenario.source.key_bases)]]
        certificate = Certificate(
            scenario,
            given["cover"],
            given["style"],
            int(given["photons"]),
            decode_tails(record),
            Multipliers(**{name: arrays[f"multiplier_{name}"] for name in stored}),
            tuple(kind(*block[:-1]) for block in blocks),
            Example(
                (*factors, *arrays.get("example_auxiliary", ())), arrays.get("example_yields", np.zeros(0))
            ),
            plan,
            scores,
            tuple(arrays.get("class_start", np.zeros(0)).tolist()),
        )
        key_rate, privacy_amplification, leak = (float(given[name]) for name in _CLAIMS)
        key_length = int(given[_PLAN_CLAIM]) if plan else None
        return StoredCertificate(certificate, key_rate, privacy_amplification, leak, key_length, record)
