"""The proof of a certificate. A rate and a plan both follow from one inequality for every attack:

Σ_i gain(i) × secrecy(i) − Σ price(i, x, cause) × P(cause | i, x) ≥ `_least_surplus`.
"""

import math
from functools import lru_cache

import numpy as np
from flint import arb, ctx

from qkdcore._checker.blocks import bound_one_photon, late_detectors
from qkdcore._checker.certificate import Certificate, Plan, Proven
from qkdcore._checker.lengths import forecast
from qkdcore._checker.premises import require_premises
from qkdcore._checker.pulses import split_by_photons
from qkdcore._errors import CertificationError
from qkdcore._model.balls import (
    BallMatrix,
    Balls,
    balls,
    exact_matrix,
    product,
    ratio,
    round_down,
    round_up,
    to_array,
)
from qkdcore._model.evidence import Evidence, gather_evidence, kept_and_leak
from qkdcore._model.records import (
    Records,
    Table,
    key_record,
    key_record_names,
    key_round_chances,
    record_table,
    remainder_rows,
)
from qkdcore._model.source import photon_number_range, secret_weights, sending_probabilities

_BASE_BITS = 192  # too few bits can only make a true certificate fail


def check(certificate: Certificate) -> Proven:
    """Prove the certificate from its scenario's numbers, or raise CertificationError."""
    require_premises(certificate)
    evidence = gather_evidence(certificate.scenario)
    largest = max(np.abs(y).max(initial=1.0) for y in vars(certificate.multipliers).values())
    with ctx.workprec(_BASE_BITS + 64 * math.ceil(math.log2(largest) / 64)):
        if certificate.plan is None:
            return _prove_rate(certificate, evidence)
        return forecast(
            certificate.scenario,
            certificate.plan,
            evidence,
            _prove_scores(certificate, certificate.plan, evidence),
        )


def _prove_rate(certificate: Certificate, evidence: Evidence) -> Proven:
    """secrecy ≥ surplus + Σ multiplier × P(event | row), with each probability at its unfavourable end."""
    y, table, source = certificate.multipliers.events, evidence.table, certificate.scenario.source
    members, multipliers = table.members, balls(y)
    prices = balls(np.zeros((len(source.intensities), len(source.states), members.shape[2])))
    for row, i, x, share in table.parts():
        prices[i, x] = to_array(exact_matrix(y[row, None]) * _exact_members(table)[x] * ratio(share))[0]

    lower, upper = evidence.lower, evidence.upper
    if certificate.style != "paper" and evidence.before_dark_counts is not None:
        lower = upper = evidence.before_dark_counts  # which the multipliers then refer to
    else:
        prices = product(prices, late_detectors(certificate).response())
    for price in certificate.multipliers.charge.tolist():  # no more charges are spent than are left
        surplus_of_charges = late_detectors(certificate).charge_surplus() * arb(price)
        prices = prices + sending_probabilities(source)[:, :, None] * surplus_of_charges
    gains = balls(np.ones(len(key_record_names(source))))
    surplus = _least_surplus(certificate, evidence, prices, gains, empty_pulse=arb(1))
    bound = surplus + (multipliers * np.where(y > 0, lower, upper)).sum()

    kept, leak = kept_and_leak(certificate.scenario, evidence)
    return Proven(
        key_rate=max(0.0, round_down(bound - leak)),
        privacy_amplification=max(0.0, round_down(bound)),
        leak=round_up(leak),
        contradiction=bool(bound > kept),  # no attack leaves more than one bit for each key round
    )


@lru_cache(maxsize=8)
def _exact_members(table: Table) -> list[BallMatrix]:
    return [exact_matrix(of_state) for of_state in table.members]


def _prove_scores(certificate: Certificate, plan: Plan, evidence: Evidence) -> Records:
    """Scores s with Σ_c P̃(c) 2^(βs(c)) ≤ 1 for every attack, rounded down.

    With gain(c) = 1 + β ln 2 × y(c),

        Σ_c P̃(c) gain(c) = 1 − β ln 2 × (Σ_i gain(key, i) secrecy(i) − Σ_c P(c) y(c)).

    The bracket is at least a surplus, so 2^(βs) = gain ÷ (1 − β ln 2 × surplus) will do.

    With afterpulses each gain has the further factor 2^(βλ (charges left − charges spent)). Over a real run
    these exponents add up to at least 0, so its length may ignore them.
    """
    scenario, order = certificate.scenario, arb(plan.renyi_order)
    table, slope = record_table(scenario, plan.outcomes), (order - 1) / order * arb.const_log2()
    y = Records(balls(certificate.multipliers.events), balls(certificate.multipliers.key))
    gains = Records(*(1 + part * slope for part in y))
    if not all(gain > 0 for gain in gains.flat()):
        raise CertificationError("a score is not finite")

    # Σ_c P(c) y(c). Any base may be paid in each of a row's rounds, and taken off each of its records.
    sending, hidden, members = (
        sending_probabilities(scenario.source),
        key_round_chances(scenario),
        balls(table.members),
    )
    remainders = remainder_rows(table, plan.expected)
    above_base, bases = balls(np.zeros(hidden.shape)), balls(np.zeros((*sending.shape, 1)))
    for row, i, x, _ in table.parts():
        bases[i, x] = base = y.disclosed[row, -1] if row in remainders else arb(0)
        disclosed = (y.disclosed[row] - base).dot(members[x])
        key = y.key[key_record(scenario.source, i, x)] - base
        above_base[i, x] = (1 - hidden[i, x]) * disclosed + hidden[i, x] * key

    detectors = late_detectors(certificate)
    response = detectors.response()
    prices = product(above_base, response)
    for price in certificate.multipliers.charge.tolist():
        prices += product(1 / slope + bases + above_base, response * detectors.charge_factors(slope * price))
    prices, always = prices * sending[:, :, None], (sending * bases[:, :, 0]).sum()

    empty_pulse = (1 - 2 ** (1 - order)) / ((order - 1) * arb.const_log2())  # h_α of a perfectly secret bit
    norm = 1 - slope * (_least_surplus(certificate, evidence, prices, gains.key, empty_pulse) - always)
    if not norm > 0:
        raise CertificationError("the scores have no finite normalization")
    score = np.vectorize(lambda gain: round_down((gain / norm).log() / slope), otypes=[float])
    return Records(*map(score, gains))


def _least_surplus(
    certificate: Certificate, evidence: Evidence, prices: Balls, gains: Balls, empty_pulse: arb
) -> arb:
    """secrecy(i) = w(i, 1) × (f or h_α)(ρ) + w(i, 0) × P(kept | no photon) × `empty_pulse`."""
    scenario = certificate.scenario
    weights = (gains.reshape(len(scenario.source.key_bases), -1, 1) * secret_weights(scenario)).sum(axis=1)
    of_vacuum, of_one_photon = weights.T
    detectors = late_detectors(certificate)
    vacuum_secrecy = of_vacuum.dot(detectors.kept_chances(len(weights))) * empty_pulse
    one_photon, others = split_by_photons(
        detectors,
        prices,
        certificate.multipliers.pivots,
        photon_number_range(scenario.source),
        vacuum_secrecy,
    )
    return others + bound_one_photon(certificate, evidence, one_photon, of_one_photon)
