"""From proven scores to the length of a key."""

import math
from fractions import Fraction

import numpy as np
from flint import arb, ctx

from qkdcore._checker.certificate import Plan, Proven
from qkdcore._model.balls import BITS, Balls, balls, ratio, round_down, round_up
from qkdcore._model.evidence import Evidence, error_entropy, kept_pairs
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.records import Records, Table, key_record_names, record_probabilities, record_table
from qkdcore._model.scenario import Scenario, Source
from qkdcore._model.source import sending_probabilities


def secrecy_bits(scenario: Scenario) -> arb:
    """log₂(n ÷ ε_secrecy), for n possible stops: the distances from an ideal key add up over them."""
    finite = scenario.finite
    assert finite is not None
    stops = 1 if finite.max_rounds is None else finite.max_rounds // finite.frame_rounds
    return (stops / arb(finite.secrecy)).log() / arb.const_log2()


def fixed_cost(scenario: Scenario, order: float) -> arb:
    """⌈log₂(1 ÷ ε_correctness)⌉ + log₂(n ÷ ε_secrecy) ÷ β − 1, in bits."""
    assert scenario.finite is not None
    verification = (math.ceil(1 / Fraction(scenario.finite.correctness)) - 1).bit_length()
    beta = (arb(order) - 1) / order
    return verification + secrecy_bits(scenario) / beta - 1


def _secret_bits(scenario: Scenario, order: float, scores: Records, counts: Records) -> arb:
    """min(Σ_c count(c) s(c) − the fixed cost, the key rounds): the length before the leak.

    The theorem needs no cap; it guards against counts that no attack explains.
    """
    total = balls(scores.flat()).dot(counts.flat())
    return (total - fixed_cost(scenario, order)).min(arb(counts.key.sum()))


def _whole_bits(bits: arb) -> int:
    return max(0, int(bits.lower().floor().unique_fmpz() or 0))


def key_length(scenario: Scenario, order: float, scores: Records, counts: Records, leak: float) -> int:
    """ℓ = max(0, ⌊Σ_c count(c) s(c) − leak − the fixed cost⌋), for counts that are Python's integers."""
    with ctx.workprec(BITS):
        return _whole_bits(_secret_bits(scenario, order, scores, counts) - leak)


def per_round(bits: int, rounds: int) -> float:
    with ctx.workprec(BITS):
        return round_down(ratio(Fraction(bits, rounds)))


def per_second(rate: float, source: Source) -> float | None:
    with ctx.workprec(BITS):
        return None if source.clock_rate_hz is None else round_down(arb(rate) * source.clock_rate_hz)


def forecast(scenario: Scenario, plan: Plan, evidence: Evidence, scores: Records) -> Proven:
    """The length of a run whose counts and leak are exactly as expected. It is no security claim."""
    assert scenario.finite is not None
    rounds, outcomes = scenario.finite.rounds, balls(plan.expected)
    expected = record_probabilities(scenario, record_table(scenario, plan.outcomes), outcomes)
    counts = Records(*(part * rounds for part in expected))
    secret = _secret_bits(scenario, plan.renyi_order, scores, counts)
    leak = counts.key.dot(leak_per_key_round(scenario, evidence, outcomes))
    length = _whole_bits(secret - leak)
    return Proven(
        key_rate=per_round(length, rounds),
        privacy_amplification=max(0.0, round_down(secret / rounds)),
        leak=round_up(leak / rounds),
        scores=scores,
        key_length=length,
    )


def leak_per_key_round(scenario: Scenario, evidence: Evidence, outcomes: Balls) -> Balls:
    """[key record]: f × H(X|Y, i). Without a kept round, the check basis's error rate stands in."""
    entropies = []
    for record in key_record_names(scenario.source):
        pairs = kept_pairs(evidence.table, evidence.upper, *record)
        if not pairs.sum() > 0:
            members = balls(Table(scenario.receiver.layout, scenario.source, SIFTED_CLICKS).members)
            joint = (sending_probabilities(scenario.source)[:, :, None] * outcomes).sum(axis=0)
            pairs = np.array([sum(members[x].dot(joint[x]) for x in range(2, len(joint)))])
        entropies.append(error_entropy(pairs) / pairs.sum() if pairs.sum() > 0 else arb(1))
    return np.asarray(np.array(entropies) * scenario.analysis.error_correction_efficiency)


def scores_by_outcome(scenario: Scenario, outcomes: tuple[str, ...], scores: Records) -> Records:
    """Scores for a full table, from those for a table with the columns `outcomes`.

    A double click that a sifted table takes for a random bit gets the mean of two scores. As 2^(βs) is
    convex, the premise still holds.
    """
    table = record_table(scenario, outcomes)
    full = record_table(scenario, table.layout.click_names)
    rows = {(i, x): row for row, i, x, _ in table.parts()}
    examples = full.members[0].argmax(axis=1)  # an outcome of each of the full table's events
    with ctx.workprec(BITS):
        means = [
            balls(scores.disclosed[rows[i, x]]).dot(balls(table.members[x][:, examples]))
            for _, i, x, _ in full.parts()
        ]
        return Records(np.vectorize(round_down, otypes=[float])(np.array(means)), scores.key)
