"""The scores s(c) of a plan, and their premise: Σ_c P̃(c) 2^(βs(c)) ≤ 1 for every attack on one round."""

import numpy as np
from flint import arb

from qkdcore._checker.certificate import Certificate, Plan
from qkdcore._checker.multipliers import Multipliers
from qkdcore._checker.surplus import charge_price, late_detectors, least_surplus
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, product, round_down
from qkdcore._model.evidence import Evidence
from qkdcore._model.records import (
    Records,
    key_record,
    key_record_names,
    key_round_chances,
    record_table,
    remainder_rows,
)
from qkdcore._model.scenario import Scenario
from qkdcore._model.source import sending_probabilities


def prove_scores(certificate: Certificate, plan: Plan, evidence: Evidence, y: Multipliers) -> Records:
    """Each record c has a price y(c), and the gain g(c) = 1 + β ln 2 × y(c). Then

        Σ_c P̃(c) g(c) = 1 − β ln 2 × (Σ_i g(key, i) entropy(i) − Σ_c P(c) y(c)).

    The bracket is at least B, so the scores with 2^(βs) = g ÷ (1 − β ln 2 × B) meet the premise.
    """
    scenario, source = certificate.scenario, certificate.scenario.source
    order = arb(plan.renyi_order)
    slope = (order - 1) / order * arb.const_log2()  # β ln 2
    on_records = Records(
        y.take("events", *record_table(scenario, plan.outcomes).shape),
        y.take("key", len(key_record_names(source))),
    )
    gains = Records(*(1 + part * slope for part in on_records))
    if not all(gain > 0 for gain in gains.flat()):
        raise CertificationError("a score is not finite")

    bases, above_base = _prices_of_outcomes(scenario, plan, on_records)
    detectors = late_detectors(certificate)
    prices = product(above_base, detectors.response())  # price(cause) = Σ_o price(o) P(o | cause)
    if detectors.afterpulse_probability:
        # Each gain has the further factor 2^(βλ (charges left − charges spent)). Over a real run these
        # exponents add up to at least 0, so its length may ignore them.
        excess_factors = detectors.response() * detectors.charge_factors(slope * charge_price(certificate, y))
        prices += product(1 / slope + bases[:, :, None] + above_base, excess_factors)

    sending, key_gains = sending_probabilities(source), gains.key.reshape(len(source.key_bases), -1)
    surplus = least_surplus(certificate, evidence, y, prices * sending[:, :, None], key_gains)
    norm = 1 - slope * (surplus - (sending * bases).sum())
    if not norm > 0:
        raise CertificationError("the scores have no finite normalization")
    score = np.vectorize(lambda gain: round_down((gain / norm).log() / slope), otypes=[float])
    return Records(*map(score, gains))


def _prices_of_outcomes(scenario: Scenario, plan: Plan, on_records: Records) -> tuple[Balls, Balls]:
    """base[i, x] and above[i, x, o], whose sum is the mean of y(c) over the records c of such a round.

    Any base is valid, as Σ_o P(o | i, x) = 1. That of the rounds without a click keeps the digits of the
    rest.
    """
    table, hidden = record_table(scenario, plan.outcomes), key_round_chances(scenario)
    members, remainders = balls(table.members), remainder_rows(table, plan.expected)
    bases, above = balls(np.zeros(hidden.shape[:2])), balls(np.zeros(hidden.shape))
    for row, i, x, _ in table.parts():
        bases[i, x] = on_records.disclosed[row, -1] if row in remainders else arb(0)
        disclosed = product(on_records.disclosed[row] - bases[i, x], members[x])
        key = on_records.key[key_record(scenario.source, i, x)] - bases[i, x]
        above[i, x] = (1 - hidden[i, x]) * disclosed + hidden[i, x] * key
    return bases, above
