"""The scores s(c) of a plan, and their premise: Σ_c P̃(c) 2^(βs(c)) ≤ 1 for every attack on one round."""

import numpy as np
from flint import arb

from qkdcore._checker.certificate import Plan
from qkdcore._checker.multipliers import Multipliers
from qkdcore._checker.space import Space
from qkdcore._checker.surplus import charge_price, least_surplus
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, product, round_down
from qkdcore._model.records import (
    Records,
    key_record,
    key_record_names,
    key_round_chances,
    record_table,
    remainder_rows,
    remainders,
)
from qkdcore._model.scenario import Scenario
from qkdcore._model.source import sending_probabilities


def prove_scores(space: Space, plan: Plan, y: Multipliers) -> Records:
    """Each record c has a price y(c), and the gain g(c) = 1 + β ln 2 × y(c). Then

        Σ_c P̃(c) g(c) = 1 − β ln 2 × (Σ_i g(key, i) entropy(i) − Σ_c P(c) y(c)).

    The bracket is at least B, so the scores with 2^(βs) = g ÷ (1 − β ln 2 × B) meet the premise.
    """
    scenario, source, detectors = (
        space.certificate.scenario,
        space.certificate.scenario.source,
        space.detectors,
    )
    order = arb(plan.renyi_order)
    slope = (order - 1) / order * arb.const_log2()  # β ln 2
    on_records = Records(
        y.take("events", *record_table(scenario, plan.outcomes).shape),
        y.take("key", len(key_record_names(source))),
    )
    gains = Records(*(1 + part * slope for part in on_records))
    if not all(gain > 0 for gain in gains.flat()):
        raise CertificationError("a score is not finite")

    offsets, paid_for_offsets = _offsets(scenario, plan, on_records)
    above_offset = _prices_of_outcomes(scenario, plan, on_records, offsets)
    prices = product(above_offset, detectors.response())  # price(cause) = Σ_o price(o) P(o | cause)
    if detectors.afterpulse_probability:
        # Each gain has the further factor 2^(βλ (charges left − charges spent)). Over a real run these
        # exponents add up to at least 0, so its length may ignore them. As g = β ln 2 × (1 ÷ (β ln 2) + y),
        # the factor F adds (1 ÷ (β ln 2) + y) × (F − 1) to a price.
        excess_factors = detectors.response() * detectors.charge_factors(
            slope * charge_price(space.certificate, y)
        )
        prices += product(1 / slope + offsets[:, :, None] + above_offset, excess_factors)

    sending, key_gains = sending_probabilities(source), gains.key.reshape(len(source.key_bases), -1)
    surplus = least_surplus(space, y, prices * sending[:, :, None], key_gains)
    norm = 1 - slope * (surplus - paid_for_offsets)
    if not norm > 0:
        raise CertificationError("the scores have no finite normalization")
    score = np.vectorize(lambda gain: round_down((gain / norm).log() / slope), otypes=[float])
    return Records(*map(score, gains))


def _offsets(scenario: Scenario, plan: Plan, on_records: Records) -> tuple[Balls, arb]:
    """offset[i, x], to be taken off each price, and Σ π offset P(o | i, x), which no attack changes.

    Any offset is valid. That of the rounds without a click keeps the digits of the rest.
    """
    table, sending = record_table(scenario, plan.outcomes), sending_probabilities(scenario.source)
    offsets, paid, common = balls(np.zeros(sending.shape)), arb(0), remainder_rows(table, plan.expected)
    for row, i, states in remainders(table):
        if row in common:
            offsets[i, states] = on_records.disclosed[row, -1]
            paid += sending[i, states[0]] * on_records.disclosed[row, -1]
    return offsets, paid


def _prices_of_outcomes(scenario: Scenario, plan: Plan, on_records: Records, offsets: Balls) -> Balls:
    """[i, x, o]: the mean of y(c) − offset over the records c that such a round can announce."""
    table, hidden = record_table(scenario, plan.outcomes), key_round_chances(scenario)
    members, prices = balls(table.members), balls(np.zeros(hidden.shape))
    for row, i, x, _ in table.parts():
        disclosed = product(on_records.disclosed[row] - offsets[i, x], members[x])
        key = on_records.key[key_record(scenario.source, i, x)] - offsets[i, x]
        prices[i, x] = (1 - hidden[i, x]) * disclosed + hidden[i, x] * key
    return prices
