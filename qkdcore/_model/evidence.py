"""What Alice and Bob know: an interval for each event's probability, and the cost of error correction."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import Balls, Floats, ratio
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.causes import Detectors
from qkdcore._model.channel import detect, over_time, simulate_light
from qkdcore._model.records import ANY_CLICK, Table, kept_events, key_record_names
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._model.source import key_shares
from qkdcore._model.witnesses import STRAY, Style, witness_weights

_IDEAL_BITS = 640  # an impossible outcome takes a huge multiplier there, which multiplies its ball's radius
_BITS = 192

_Terms = list[tuple[tuple[int, ...], arb]]  # cells of a table, each with its weight


@dataclass(frozen=True, eq=False)
class Evidence:
    table: Table
    lower: Balls  # [row, event]: bounds on P(event | row); for the counts of a finite run, their frequencies
    upper: Balls
    before_dark_counts: Balls | None = None  # [x, outcome]: only for an ideal scenario's simulated channel


def observed_table(scenario: Scenario) -> Table:
    layout, data = scenario.receiver.layout, scenario.data
    events = layout.names if isinstance(data, Channel) else (*data.outcomes, ANY_CLICK)
    return Table(layout, scenario.source, events)


@lru_cache(maxsize=2)
def gather_evidence(scenario: Scenario) -> Evidence:
    table, receiver, data = observed_table(scenario), scenario.receiver, scenario.data
    if isinstance(data, Counts):
        with ctx.workprec(160):
            return Evidence(table, *_intervals(data, scenario.finite is not None))
    with ctx.workprec(_IDEAL_BITS if scenario.is_ideal else _BITS):
        light = simulate_light(receiver, data, scenario.source)
        seen = over_time(data, detect(receiver, scenario.source, light))
        _, intensities, states, _ = zip(*table.parts(), strict=True)
        exact = seen[intensities, states]
        return Evidence(table, exact, exact, over_time(data, light)[0] if scenario.is_ideal else None)


def _intervals(counts: Counts, is_finite: bool) -> tuple[Balls, Balls]:
    risk = arb(counts.failure_probability) / (len(counts.rows) * (len(counts.outcomes) + 1))

    def ends(count: int, sent: int) -> tuple[arb, arb]:
        return (arb(count) / sent,) * 2 if is_finite else confidence_interval(count, sent, risk)

    rows = zip(counts.clicks, counts.sent, strict=True)
    table = np.array([[ends(count, sent) for count in (*clicks, sum(clicks))] for clicks, sent in rows])
    return table[..., 0], table[..., 1]


def witness_ceiling(scenario: Scenario, evidence: Evidence, witness: str, style: Style) -> arb:
    """An upper bound on the witness's value: with the dark counts for the paper, and else before them.

    But for STRAY, only an ideal scenario has one, as only its table shows the outcomes of single photons.
    """
    receiver = scenario.receiver
    if witness == STRAY:
        return Detectors.of(receiver).extra_dark_probability()
    assert scenario.is_ideal
    weights, largest = _weights_by_state(evidence.table, witness, style)
    dark_counts = style == "paper"
    if not dark_counts and evidence.before_dark_counts is not None:
        return _weighted_sum(weights, evidence.before_dark_counts)
    total = _weighted_sum(largest, evidence.upper)
    for dark in () if dark_counts else receiver.dark_count:
        total /= 1 - arb(dark)  # with no dark count at all, an outcome stays what it was
    return total


@lru_cache(maxsize=16)
def _weights_by_state(table: Table, witness: str, style: Style) -> tuple[_Terms, _Terms]:
    """The witness's weights on P(o | x), and the largest of them in each event but ANY_CLICK."""
    terms = witness_weights(table.layout, witness, style)
    weights = terms[0] / 4 + terms[[2, 1, 4, 3]] / 2  # the wrong output for H is V, and so on
    largest = (weights[:, None] * table.members).max(axis=2) * np.not_equal(table.events, ANY_CLICK)
    return _terms(weights), _terms(largest)


def _terms(weights: Floats) -> _Terms:
    return [(cell, arb(weight)) for cell, weight in np.ndenumerate(weights) if weight]


def _weighted_sum(terms: _Terms, values: Balls) -> arb:
    return sum((weight * values[cell] for cell, weight in terms), arb(0))


def kept_pairs(table: Table, values: Balls, intensity: str, basis: str) -> Balls:
    """[y, x]: P(Alice's bit is x, and Bob keeps y | this intensity and basis), from values[row, event]."""
    source = table.source
    rows = [
        r
        for r, (name, label) in enumerate(table.rows)
        if (name, source.basis_of(label)) == (intensity, basis)
    ]
    if table.is_sifted or not rows:  # Bob's bit is right or wrong, whichever it is
        return values[rows, :2]
    names = kept_events(table.layout, basis)
    kept = [e for e, event in enumerate(table.events) if event in names]
    shares = [ratio(source.state_shares[source.states.index(state)]) for state in source.bases[basis]]
    return np.asarray(values[rows].T[kept] * shares)


def error_entropy(pairs: Balls) -> arb:
    """P(kept) × H(X|Y) in bits. It rises with each probability, so upper ends bound it."""
    nats = arb(0)
    for pair in pairs:
        zero, one = (probability.upper() for probability in pair)
        if not (zero <= 0 or one <= 0):
            nats += zero * (one / zero).log1p() + one * (zero / one).log1p()
    return nats / arb.const_log2()


def kept_and_leak(scenario: Scenario, evidence: Evidence) -> tuple[arb, arb]:
    """Upper bounds on the probability of a key round, and on f × Σ_i P(key round, i) × H(X|Y, i)."""
    kept, leak = arb(0), arb(0)
    for record, share in zip(key_record_names(scenario.source), key_shares(scenario), strict=True):
        pairs = kept_pairs(evidence.table, evidence.upper, *record)
        kept += share * pairs.sum()
        leak += share * error_entropy(pairs)
    return kept, leak * scenario.analysis.error_correction_efficiency
