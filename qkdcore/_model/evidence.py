"""What Alice and Bob know: an interval for each event's probability, and the cost of error correction."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import Balls, balls, to_array, to_matrix
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.channel import simulate
from qkdcore._model.dark_counts import stray_probability
from qkdcore._model.operators import dark_response
from qkdcore._model.records import ANY_CLICK, KEY_ROWS, Table
from qkdcore._model.scenario import OUTCOMES, Channel, Counts, Scenario
from qkdcore._model.source import key_shares
from qkdcore._model.witnesses import STRAY, Style, witness_bias, witness_weights

_IDEAL_BITS = 640  # an impossible outcome takes a huge multiplier there, which multiplies its ball's radius
_BITS = 192


@dataclass(frozen=True, eq=False)
class Evidence:
    table: Table
    lower: Balls  # [row, event]: bounds on P(event | row); for the counts of a finite run, their frequencies
    upper: Balls
    before_dark_counts: Balls | None = None  # [x, outcome]: only for an ideal scenario's simulated channel


def observed_table(scenario: Scenario) -> Table:
    scheme, data = scenario.receiver.scheme, scenario.data
    events = OUTCOMES[scheme] if isinstance(data, Channel) else (*data.outcomes, ANY_CLICK)
    return Table(scheme, scenario.source, events)


@lru_cache(maxsize=2)
def gather_evidence(scenario: Scenario) -> Evidence:
    table, receiver, data = observed_table(scenario), scenario.receiver, scenario.data
    if isinstance(data, Counts):
        with ctx.workprec(160):
            return Evidence(table, *_intervals(data, scenario.finite is not None))
    with ctx.workprec(_IDEAL_BITS if scenario.is_ideal else _BITS):
        per_state = simulate(receiver, data, scenario.source)
        before = np.array([per_state[part.intensity, part.state] for part in table.parts()])
        exact = to_array(to_matrix(before) * to_matrix(dark_response(receiver.scheme, receiver.dark_count).T))
        return Evidence(table, exact, exact, before if scenario.is_ideal else None)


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
        return stray_probability(receiver)
    assert scenario.is_ideal
    weights = witness_weights(receiver.scheme, witness, witness_bias(receiver, style))
    dark_counts = style == "paper"
    if not dark_counts and evidence.before_dark_counts is not None:
        return arb((balls(weights) * evidence.before_dark_counts).sum())
    total = arb(0)
    for index, event in enumerate(evidence.table.events):
        if event != ANY_CLICK:  # the other events hold each click outcome once
            largest = (weights * evidence.table.members[:, index]).max(axis=1)
            total += balls(largest).dot(evidence.upper[:, index])
    for dark in () if dark_counts else receiver.dark_count:
        total /= 1 - arb(dark)  # with no dark count at all, an outcome stays what it was
    return total


def kept_pairs(table: Table, values: Balls, intensity: str) -> Balls:
    """[y, x]: P(Alice's bit is x, and Bob keeps y | this intensity, key basis), from values[row, event]."""
    rows = [row for row, (name, label) in enumerate(table.rows) if name == intensity and label in KEY_ROWS]
    if table.is_sifted or not rows:  # Bob's bit is right or wrong, whichever it is
        return values[rows, :2]
    return np.asarray(values[np.ix_(rows, [table.events.index(y) for y in ("H", "V", "HV")])].T / 2)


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
    for intensity, share in zip(scenario.source.intensities, key_shares(scenario), strict=True):
        pairs = kept_pairs(evidence.table, evidence.upper, intensity.name)
        kept += share * pairs.sum()
        leak += share * error_entropy(pairs)
    return kept, leak * scenario.analysis.error_correction_efficiency
