"""From proven scores to the length of a key."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.multipliers import Multipliers
from qkdcore._checker.surplus import charge_price
from qkdcore._model.balls import BITS, Balls, balls, ratio, round_down, round_up
from qkdcore._model.dead_time import VetoPrices, veto_prices
from qkdcore._model.evidence import Evidence, error_entropy, gather_evidence, kept_pairs
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.parts import part_count
from qkdcore._model.records import Records, Table, key_record_names, record_probabilities, record_table
from qkdcore._model.scenario import Scenario, Source
from qkdcore._model.source import sending_probabilities


class Sum(NamedTuple):
    """What one part of the key has earned, in bits: in a run, or on average in one round."""

    scores: arb  # Σ_c count(c) s(c)
    veto_cost: arb
    key_rounds: arb

    @property
    def bits(self) -> arb:
        return self.scores - self.veto_cost


class Expected(NamedTuple):
    """Of one part, in one round."""

    earned: Sum
    leak: arb


def secrecy_bits(scenario: Scenario) -> arb:
    """G log₂(n ÷ ε_secrecy). The distances from an ideal key add up over the n possible stops, and the chain
    rule charges for each of G parts: those of the bases, each cut into l + 1 by a source's memory."""
    finite = scenario.finite
    assert finite is not None
    stops = 1 if finite.max_rounds is None else finite.max_rounds // finite.frame_rounds
    parts = part_count(scenario) * (scenario.source.memory_rounds + 1)
    return parts * (stops / arb(finite.secrecy)).log() / arb.const_log2()


def fixed_cost(scenario: Scenario, order: float) -> arb:
    """⌈log₂(1 ÷ ε_correctness)⌉ + G log₂(n ÷ ε_secrecy) ÷ β − 1, in bits."""
    assert scenario.finite is not None
    verification = (math.ceil(1 / Fraction(scenario.finite.correctness)) - 1).bit_length()
    beta = (arb(order) - 1) / order
    return verification + secrecy_bits(scenario) / beta - 1


def prices_of_vetoes(proof: Certificate) -> VetoPrices:
    """For this proof's own β and λ. Raises CertificationError if the other arm's share g does not allow β."""
    assert proof.plan is not None
    receiver, source = proof.scenario.receiver, proof.scenario.source
    per_charge = charge_price(proof, Multipliers(proof.multipliers))
    return veto_prices(receiver, source, proof.plan.renyi_order, per_charge)


def add_up(scores: Records, counts: Records, prices: VetoPrices, followed: Balls, vetoed: arb | int) -> Sum:
    """Σ_c count(c) s(c), and a veto's price × count for key rounds, followed ones and vetoed clicks.

    `followed` is given for each station and key basis.
    """
    key_rounds = counts.key.reshape(len(prices.key_round), -1).sum(axis=1)
    total = balls(scores.flat()).dot(counts.flat())
    return Sum(total, prices.total(key_rounds, followed, vetoed), arb(key_rounds.sum()))


def announced(part: Sum) -> int:
    """Where a key has several parts, each sum reads the others' key rounds. So it is not public, until it is
    announced, rounded down."""
    return _floor(part.bits)


def secret_bits(scenario: Scenario, order: float, sums: Sequence[Sum]) -> arb:
    """The length before the leak: Σ_c count(c) s(c) − a dead time's cost − the fixed cost.

    With one part the theorem needs no cap; that of the key rounds guards against counts that no attack
    explains. With several, each announced sum S must lie between 0 and its key rounds m, or else the run is
    aborted, and it counts as S − ⌈log₂(m + 1)⌉.
    """
    if len(sums) == 1:
        return (sums[0].bits - fixed_cost(scenario, order)).min(sums[0].key_rounds)
    if not all(0 <= announced(part) <= part.key_rounds for part in sums):
        return arb(0)
    earned = sum(announced(part) - (-_floor(-part.key_rounds)).bit_length() for part in sums)
    return earned - fixed_cost(scenario, order)


def _floor(bits: arb) -> int:
    return int(bits.lower().floor().unique_fmpz() or 0)


def key_length(scenario: Scenario, order: float, sums: Sequence[Sum], leak: arb | float) -> int:
    """ℓ = max(0, ⌊the secret bits − leak⌋)."""
    with ctx.workprec(BITS):
        return max(0, _floor(secret_bits(scenario, order, sums) - leak))


def per_round(bits: int, rounds: int) -> float:
    with ctx.workprec(BITS):
        return round_down(ratio(Fraction(bits, rounds)))


def per_second(rate: float, source: Source) -> float | None:
    with ctx.workprec(BITS):
        return None if source.clock_rate_hz is None else round_down(arb(rate) * source.clock_rate_hz)


def expected_round(proof: Certificate, scores: Records) -> Expected:
    scenario, plan, evidence = proof.scenario, proof.plan, gather_evidence(proof.scenario)
    assert plan is not None
    with ctx.workprec(BITS):
        outcomes = balls(plan.expected)
        records = record_probabilities(scenario, record_table(scenario, plan.outcomes), outcomes)
        earned = add_up(scores, records, prices_of_vetoes(proof), evidence.followed, evidence.vetoed_clicks)
        return Expected(earned, records.key.dot(leak_per_key_round(scenario, evidence, outcomes)))


def forecast(scenario: Scenario, order: float, parts: Sequence[Expected], rounds: int) -> Proven:
    """The length of a run whose counts and leak are exactly as expected. It is no security claim."""
    with ctx.workprec(BITS):
        sums = [Sum(*(each * rounds for each in part.earned)) for part in parts]
        leak = sum((part.leak for part in parts), arb(0))
        length = key_length(scenario, order, sums, leak * rounds)
        return Proven(
            key_rate=per_round(length, rounds),
            privacy_amplification=max(0.0, round_down(secret_bits(scenario, order, sums) / rounds)),
            leak=round_up(leak),
            key_length=length,
            veto_cost=round_up(sum((part.earned.veto_cost for part in parts), arb(0))),
        )


def forecast_alone(proof: Certificate, scores: Records) -> Proven:
    """Of one proof, as if its part were the whole key."""
    assert proof.plan is not None and proof.scenario.finite is not None
    expected, rounds = expected_round(proof, scores), proof.scenario.finite.rounds
    return replace(forecast(proof.scenario, proof.plan.renyi_order, [expected], rounds), scores=scores)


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
            for _, i, x, _ in {part.row: part for part in full.parts()}.values()
        ]
        return Records(np.vectorize(round_down, otypes=[float])(np.array(means)), scores.key)
