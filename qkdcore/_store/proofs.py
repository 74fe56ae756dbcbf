"""One proof inside a file: its analysis, its multipliers, its blocks and, for a plan, its scores."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from qkdcore._checker.certificate import Certificate, Example, Minorant, Plan, RenyiMinorant
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.records import Records, key_record_names, record_table
from qkdcore._model.scenario import ALICE_STATES, Scenario
from qkdcore._model.station import StationAnalysis
from qkdcore._model.witnesses import Tail
from qkdcore._observations import Observations, row_label
from qkdcore._store.container import Record
from qkdcore._store.covers import COVER_NAMES, COVERS

_MULTIPLIERS = {
    "events": "alice event",
    "marginal": "alice",
    "balance": "alice",
    "weight": "tail",
    "flags": "tail",
    "pooled": "pooled",
    "key": "intensity",
    "pivots": "intensity state setting",
    "couplings": "coupling qubit_row qubit_column",
    "charge": "charge",
    "station": "station_row cause",
    "state_pivots": "check_state setting",
    "state_prices": "check_state cause",
    "state_leak_pivots": "check_state setting",
    "state_leak_prices": "check_state cause",
    "intensity_leak_pivots": "decoy_pulse setting",
    "intensity_leak_prices": "decoy_pulse cause",
}
_ALWAYS_STORED = ("events", "marginal", "balance", "weight", "flags")
# By the dimensions of Bob's part, of σ, of its part for one key bit, and of the block.
_PER_BLOCK = {
    "whitener": "bob_row_{bob} bob_column_{bob}",
    "log_state": "row_{state} column_{state}",
    "spectrum": "column_{state}",
    "eigenvectors": "row_{state} column_{state}",
    "log_pinched": "key_bit bob_row_{part} bob_column_{part}",
    "example": "row_{block} column_{block}",
}


def encode_tails(tails: Sequence[Tail], record: Record, side: str = "") -> None:
    for name, dtype in (("witness", str), ("above", np.int64), ("minimum", float), ("horizon", np.int64)):
        record.add(f"{side}tail_{name}", f"{side}tail", [getattr(tail, name) for tail in tails], dtype)


def decode_tails(record: Record, side: str = "") -> tuple[Tail, ...]:
    columns = (
        record.arrays[f"{side}tail_{name}"].tolist() for name in ("witness", "above", "minimum", "horizon")
    )
    return tuple(Tail(str(w), int(j), float(m), int(n)) for w, j, m, n in zip(*columns, strict=True))


def encode_intervals(observations: Observations, record: Record) -> None:
    record.add("alice", "alice", observations.rows, str)
    record.add("event", "event", observations.events, str)
    record.add("probability_lower", "alice event", observations.lower)
    record.add("probability_upper", "alice event", observations.upper)


def encode_proof(certificate: Certificate, record: Record) -> None:
    """All of a certificate but its scenario."""
    record.attributes |= {
        "cover": COVER_NAMES[certificate.cover],
        "style": certificate.style,
        "photons": certificate.photons,
    }
    encode_tails(certificate.tails, record)
    source, dimensions = certificate.scenario.source, _MULTIPLIERS.copy()
    if tuple(row_label(source, row) for row in observed_table(certificate.scenario).rows) != ALICE_STATES:
        record.add("ideal_state", "ideal_state", ALICE_STATES, str)
        dimensions |= {"marginal": "ideal_state", "balance": "ideal_state"}
    for name, own in (("marginal", "probe"), ("balance", "balance")):
        if len(certificate.multipliers[name]) != len(ALICE_STATES):
            dimensions[name] = own
    if station := certificate.station:  # each of her sectors has its own multipliers on Bob's tails
        record.attributes |= {"alice_cover": COVER_NAMES[station.cover], "alice_photons": station.photons}
        encode_tails(station.tails, record, "alice_")
        dimensions |= {
            "marginal": "sector",
            "balance": "balance",
            "weight": "sector_tail",
            "flags": "sector_tail",
        }
    if source.both_bases:
        dimensions["key"] = "key_record"
    if certificate.neighbours:
        record.attributes["neighbours"] = certificate.neighbours
    if certificate.classes:
        record.add("class_start", "class_start", certificate.classes, np.int64)
    if certificate.plan or source.has_range:
        record.add("intensity", "intensity", [intensity.name for intensity in source.intensities], str)
        record.add("state", "state", source.states, str)
    if certificate.plan:
        _encode_plan(certificate, certificate.plan, record)
        dimensions["events"] = "record_row record"
    for name, values in sorted(certificate.multipliers.items()):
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
    by_shape = defaultdict(list)
    for position, block in enumerate(blocks):
        by_shape[len(block["whitener"]), block["log_pinched"].shape[-1], len(block["example"])].append(
            position
        )
    for (bob, part, whole), positions in sorted(by_shape.items()):
        # A dimension is named after half of its length, which beside a qubit is that of Bob's part.
        halves = {"bob": bob, "part": part, "state": part, "block": whole // 2}
        size = bob if len(set(halves.values())) == 1 else f"{bob}_{part}_{whole}"
        record.add(f"block_{size}", f"block_{size}", positions, np.int64)
        for name in blocks[0]:
            parts = [blocks[position][name] for position in positions]
            record.add(f"{name}_{size}", f"block_{size} {_PER_BLOCK[name].format(**halves)}", parts)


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


def decode_proof(record: Record, scenario: Scenario) -> Certificate:
    given, arrays = record.attributes, record.arrays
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
    station = None
    if "alice_cover" in given:
        station = StationAnalysis(
            COVERS[given["alice_cover"]], int(given["alice_photons"]), decode_tails(record, "alice_")
        )
    return Certificate(
        scenario,
        COVERS[given["cover"]],
        given["style"],
        int(given["photons"]),
        decode_tails(record),
        {name: arrays[f"multiplier_{name}"] for name in stored},
        tuple(kind(*block[:-1]) for block in blocks),
        Example((*factors, *arrays.get("example_auxiliary", ())), arrays.get("example_yields", np.zeros(0))),
        plan,
        scores,
        tuple(arrays.get("class_start", np.zeros(0)).tolist()),
        int(given.get("neighbours", 0)),
        station,
    )
