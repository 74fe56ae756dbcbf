"""What Alice and Bob know: an interval for each event's probability, and the cost of error correction."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import BITS, DEEP_BITS, Balls, Floats, balls, ratio
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.channel import over_time, simulate_light
from qkdcore._model.detection import Seen, detect
from qkdcore._model.pair_link import simulate_pairs
from qkdcore._model.pairs import Pairs, has_dead_time, stations_of
from qkdcore._model.records import (
    ANY_CLICK,
    OTHER,
    Table,
    kept_events,
    key_record_names,
    key_round_chances,
    sifted_sums,
    trials_of,
)
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._model.sectors import KEY_BITS
from qkdcore._model.source import key_shares, sending_probabilities
from qkdcore._model.witnesses import Style, witness_weights


class Pooled(NamedTuple):
    """Sums of cells that have an interval of their own, narrower than the sum of the cells' intervals."""

    weights: Balls  # [sum, row, event]
    lower: Balls  # [sum]: bounds on Σ weights × P(event | row)
    upper: Balls


@dataclass(frozen=True, eq=False)
class Evidence:
    table: Table
    lower: Balls  # [row, event]: bounds on P(event | row); for the counts of a finite run, their frequencies
    upper: Balls
    pooled: Pooled
    # With a dead time, upper bounds for one round: [station × key basis] on a followed key round, and on
    # vetoed clicks.
    followed: Balls
    vetoed_clicks: arb
    before_dark_counts: Balls | None = None  # [x, outcome]: only for an ideal scenario's simulated channel


def observed_table(scenario: Scenario) -> Table:
    """A row of pairs has no known total, so its rounds without a click of Bob's are an event of their own."""
    layout, data = scenario.receiver.layout, scenario.data
    last = OTHER if isinstance(scenario.source, Pairs) else ANY_CLICK
    return Table(
        layout, scenario.source, layout.names if isinstance(data, Channel) else (*data.outcomes, last)
    )


@lru_cache(maxsize=2)
def gather_evidence(scenario: Scenario) -> Evidence:
    # In the paper's case an impossible outcome takes a huge multiplier, which magnifies its ball's radius.
    with ctx.workprec(DEEP_BITS if scenario.is_ideal else BITS):
        if isinstance(scenario.data, Counts):
            return _from_counts(scenario, scenario.data)
        return _from_simulation(scenario, scenario.data)


def simulate(scenario: Scenario, channel: Channel) -> tuple[Seen, Balls | None]:
    """What is seen at each moment. In the paper's case also [x, o], its mean before the dark counts."""
    receiver, source = scenario.receiver, scenario.source
    if isinstance(source, Pairs):
        return simulate_pairs(receiver, channel, source), None
    light = simulate_light(receiver, channel, source)
    return detect(receiver, source, light), over_time(channel, light)[0] if scenario.is_ideal else None


def _from_simulation(scenario: Scenario, channel: Channel) -> Evidence:
    table, (seen, before_dark_counts) = observed_table(scenario), simulate(scenario, channel)
    outcomes, exact = over_time(channel, seen.outcomes), balls(np.zeros(table.shape))
    for row, i, x, _ in table.parts():
        exact[row] += outcomes[i, x]
    followed = over_time(channel, _simulated_followed(scenario, seen))
    vetoed_clicks = over_time(channel, seen.vetoed_clicks).item()
    return Evidence(table, exact, exact, _no_sums(table), followed, vetoed_clicks, before_dark_counts)


def _simulated_followed(scenario: Scenario, seen: Seen) -> Balls:
    """[moment, station × key basis]: P(a key round of that basis) × P(the other arm clicks in its veto)."""
    if not has_dead_time(scenario):
        return balls(np.zeros(seen.followed.shape))
    moments, bases = len(seen.followed), len(scenario.source.key_bases)
    chances = sending_probabilities(scenario.source)[:, :, None] * key_round_chances(scenario)
    by_state = (seen.outcomes * chances).sum(axis=(1, 3))[:, : KEY_BITS * bases]
    key_rounds = by_state.reshape(moments, 1, bases, KEY_BITS).sum(axis=3)
    return np.asarray((key_rounds * seen.followed.reshape(moments, -1, bases)).reshape(moments, -1))


def _no_sums(table: Table) -> Pooled:
    return Pooled(balls(np.zeros((0, *table.shape))), balls([]), balls([]))


def _from_counts(scenario: Scenario, counts: Counts) -> Evidence:
    """All intervals together fail with at most the failure probability, so each kind gets a share of it."""
    table, source, rounds = observed_table(scenario), scenario.source, sum(counts.sent)
    cells, trials = counted_events(table, counts), np.array(trials_of(source, counts), object)[:, None]
    sides = len(stations_of(scenario.receiver, source))
    followed = np.array(counts.followed or (0,) * (sides * len(source.key_bases)), object)
    vetoed, one = counts.vetoed_clicks or 0, balls(1.0)
    if scenario.finite:
        frequencies = one * cells / trials
        return Evidence(
            table, frequencies, frequencies, _no_sums(table), one * followed / rounds, arb(vetoed) / rounds
        )

    risk, most_followed, most_vetoed = arb(counts.failure_probability), balls(followed), arb(0)
    if counts.followed is not None:
        risk /= 2
        own_risk, outputs = risk / (len(followed) + 1), len(table.layout.outputs)
        most_followed = _intervals(followed, np.array(rounds, object), own_risk)[1]
        # A round adds a share in [0, 1] of its outputs. Such a sum has at most e times the tail of a binomial
        # count (Bentkus, 2004).
        shares = min(math.ceil(Fraction(vetoed, outputs)), rounds)
        most_vetoed = outputs * confidence_interval(shares, rounds, own_risk / arb.const_e())[1]
    pooled = _no_sums(table)
    if counts.pools_cells and not (counts.is_sifted or isinstance(source, Pairs)):
        risk /= 2
        pooled = _pool(sifted_sums(table).astype(object), cells, trials, risk)
    lower, upper = _intervals(cells, trials, risk / cells.size)
    return Evidence(table, lower, upper, pooled, most_followed, most_vetoed)


def counted_events(table: Table, counts: Counts) -> Balls:
    """[row, event] of the observed table, as whole numbers."""
    rows = zip(counts.clicks, counts.sent, counts.key or (0,) * len(counts.rows), strict=True)
    is_rest = table.events[-1] == OTHER
    return np.array(
        [(*row, sent - key - sum(row) if is_rest else sum(row)) for row, sent, key in rows], object
    )


def _pool(members: Balls, cells: Balls, sent: Balls, risk: arb) -> Pooled:
    """The rounds of several rows have unequal probabilities. Their total still has thinner tails than a
    binomial one with the same mean (Hoeffding, 1956)."""
    rounds = (members.max(axis=2) * sent.T).sum(axis=1)
    weights = balls(1.0) * members * sent / rounds[:, None, None]
    return Pooled(
        weights, *_intervals((members * cells).sum(axis=(1, 2)), rounds, risk / max(len(members), 1))
    )


def _intervals(counts: Balls, rounds: Balls, risk: arb) -> tuple[Balls, Balls]:
    """The lower and the upper ends. Each interval fails with at most this risk."""
    ends = [confidence_interval(count, trials, risk) for count, trials in np.broadcast(counts, rounds)]
    lower, upper = np.array(ends, object).reshape(-1, 2).T
    return lower.reshape(counts.shape), upper.reshape(counts.shape)


def witness_ceiling(scenario: Scenario, evidence: Evidence, witness: str, style: Style) -> arb:
    """An upper bound on Tr Fρ = Σ weight(x, o) P(o | x): with the dark counts for the paper's flags, and else
    before them. Only the paper's case has one, as only its table shows the outcomes of single photons."""
    if not scenario.is_ideal:
        return arb.pos_inf()
    table = evidence.table
    terms = witness_weights(table.layout, witness, style)
    weights = terms[0] / 4 + terms[[2, 1, 4, 3]] / 2  # the wrong output for H is V, and so on
    if style != "paper" and evidence.before_dark_counts is not None:
        return _weighted_sum(weights, evidence.before_dark_counts)
    largest_in_event = (weights[:, None] * table.members).max(axis=2) * np.not_equal(table.events, ANY_CLICK)
    total = _weighted_sum(largest_in_event, evidence.upper)
    for dark in () if style == "paper" else scenario.receiver.dark_count:
        total /= 1 - arb(dark)  # with no dark count at all, an outcome stays what it was
    return total


def _weighted_sum(weights: Floats, values: Balls) -> arb:
    return arb(0) + (weights[weights > 0] * values[weights > 0]).sum()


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
