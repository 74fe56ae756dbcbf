"""The one inequality behind every rate and every plan. For every attack,

    Σ_i gain(i) × entropy(i) − Σ price(i, x, cause) × P(cause | i, x) ≥ B,

where entropy(i) = Σ_m w(i, m) × (f or h_α)(ρ_m) adds up over Alice's sectors m. Eve attacks each sector on
its own, so the prices are carried from the pulses to the sectors, and B is the sum of the sectors' least
values.
"""

import numpy as np
from flint import arb

from qkdcore._checker.blocks import least_over_states
from qkdcore._checker.blurs import price_references
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.devices import require
from qkdcore._checker.minorants import entropy_of_ket
from qkdcore._checker.multipliers import Multipliers
from qkdcore._model.balls import Balls, balls, larger
from qkdcore._model.causes import Detectors
from qkdcore._model.dead_time import least_charge_price
from qkdcore._model.evidence import Evidence
from qkdcore._model.operators import setting_chances
from qkdcore._model.pulses import describe_alice
from qkdcore._model.sectors import Alice, Sector
from qkdcore._model.source import undisclosed


def late_detectors(certificate: Certificate) -> Detectors:
    """A flag of the paper already includes the dark counts; a strict one has them still to come."""
    return Detectors.of(certificate.scenario.receiver, with_dark_counts=certificate.style != "paper")


def charge_price(certificate: Certificate, y: Multipliers) -> arb:
    """λ ≥ 0: the bits for each charge that an avalanche leaves."""
    receiver = certificate.scenario.receiver
    if not receiver.afterpulse_probability:
        return arb(0)
    (price,) = y.take("charge", 1)
    require({"a multiplier's sign": price >= least_charge_price(receiver)})
    return arb(price)


def least_surplus(
    certificate: Certificate, evidence: Evidence, y: Multipliers, prices: Balls, gains: Balls
) -> arb:
    """B, for prices[i, x, cause] and gains[key basis, i]."""
    scenario, detectors = certificate.scenario, late_detectors(certificate)
    alice = describe_alice(scenario.source, scenario.is_real, certificate.neighbours)
    pivots_shape = (*prices.shape[:2], len(detectors.layout.settings))
    prices, bound = price_references(alice.blurs, prices.reshape(-1, prices.shape[2]), y, detectors)
    above_pivot = balls(np.zeros(prices.shape))
    if alice.has_range:
        above_pivot, of_spares = _price_ranges(alice, prices, y.take("pivots", *pivots_shape), detectors)
        bound += of_spares

    order, gains = certificate.plan.renyi_order if certificate.plan else 1.0, gains * undisclosed(scenario)
    for sector in alice.sectors:
        on_labels = _prices_of_labels(sector, prices, above_pivot)
        weights = (gains * sector.key_weights).sum(axis=1)
        if sector.register.dimension == 1:
            bound += _least_over_distributions(sector, on_labels, weights, order, detectors)
        else:
            bound += least_over_states(
                certificate, evidence, y, detectors, sector.register, on_labels, weights
            )
    return bound


def _price_ranges(alice: Alice, prices: Balls, pivots: Balls, detectors: Detectors) -> tuple[Balls, arb]:
    """P(cause | i, x) is Σ_m P₋(m) Y_m and a spare part. That part is at most Σ_m (P₊ − P₋)(m) Y_m, and adds
    up to (1 − Σ_m P₋) × P(setting) in each of Bob's settings. So for any pivot ν of each pulse and setting,

        Σ price × (the spare part) ≤ Σ ν (1 − Σ_m P₋) P(setting) + Σ max(0, price − ν) Σ_m (P₊ − P₋) Y_m.

    Returns max(0, price − ν), and minus the first term.
    """
    pivots = pivots.reshape(len(prices), -1)
    of_spares = pivots.dot(setting_chances(detectors.layout)).dot(alice.spare)
    return larger(prices - pivots[:, detectors.settings], balls(0.0)), -of_spares


def _prices_of_labels(sector: Sector, prices: Balls, above_pivot: Balls) -> Balls:
    """[label, cause]: Σ P₋ × price + (P₊ − P₋) × max(0, price − ν), over the components with that label."""
    least, leeway = sector.least[:, None], (sector.most - sector.least)[:, None]
    of_components = least * prices[sector.pulses] + leeway * above_pivot[sector.pulses]
    on_labels = np.full((len(sector.register.operators), prices.shape[1]), arb(0))
    np.add.at(on_labels, sector.labels, of_components)
    return on_labels


def _least_over_distributions(
    sector: Sector, on_labels: Balls, weights: Balls, order: float, detectors: Detectors
) -> arb:
    """Where Alice's register holds nothing, Eve picks the cause with the least entropy − price."""
    register, surplus = sector.register, -sector.register.operators[:, 0, 0].dot(on_labels)
    for weight, key_map, kept in zip(
        weights, register.key_maps, detectors.kept_chances(len(weights)), strict=True
    ):
        if not weight.is_zero():
            surplus = surplus + kept * (weight * entropy_of_ket(key_map[:, :, 0], order))
    return -detectors.greatest_mean(-surplus)
