"""The one inequality behind every rate and every plan. For every attack,

    Σ_i gain(i) × entropy(i) − Σ price(i, x, cause) × P(cause | i, x) ≥ B,

where entropy(i) = Σ_m w(i, m) × (f or h_α)(ρ_m) adds up over Alice's sectors m. Eve attacks each sector on
its own, so the prices are carried from the pulses to the sectors, and B is the sum of the sectors' least
values. For an entangled link, whose weights she chooses, it is the least of them.
"""

import numpy as np
from flint import arb

from qkdcore._checker.blocks import least_over_states
from qkdcore._checker.blurs import price_references
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.devices import require
from qkdcore._checker.minorants import entropy_of_ket
from qkdcore._checker.multipliers import Multipliers
from qkdcore._checker.space import Space
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, larger, mix, smaller
from qkdcore._model.causes import Detectors
from qkdcore._model.dead_time import least_charge_price
from qkdcore._model.operators import setting_chances
from qkdcore._model.sectors import Alice, Sector
from qkdcore._model.source import undisclosed


def charge_price(certificate: Certificate, y: Multipliers) -> arb:
    """λ ≥ 0: the bits for each charge that an avalanche leaves."""
    receiver = certificate.scenario.receiver
    if not receiver.afterpulse_probability:
        return arb(0)
    (price,) = y.take("charge", 1)
    require({"a multiplier's sign": price >= least_charge_price(receiver)})
    return arb(price)


def least_surplus(space: Space, y: Multipliers, prices: Balls, gains: Balls) -> arb:
    """B, for prices[i, x, cause] and gains[key basis, i]."""
    alice, detectors, certificate = space.alice, space.detectors, space.certificate
    pivots_shape = (*prices.shape[:2], len(detectors.layout.settings))
    prices, bound = price_references(alice.blurs, prices.reshape(-1, prices.shape[2]), y, detectors)
    above_pivot = balls(np.zeros(prices.shape))
    if alice.has_range:
        above_pivot, of_spares = _price_ranges(alice, prices, y.take("pivots", *pivots_shape), detectors)
        bound += of_spares

    gains, minorants, least_values = (
        gains * undisclosed(certificate.scenario),
        enumerate(certificate.minorants),
        [],
    )
    for sector, of_rows in zip(alice.sectors, _price_free_weights(alice, y, prices.shape[1]), strict=True):
        on_labels = _prices_of_labels(sector, prices, above_pivot) + of_rows
        weights = (gains * sector.key_weights).sum(axis=1)
        if sector.register.dimension == 1:
            least_values.append(_least_over_distributions(space, sector, on_labels, weights))
        else:
            least_values.append(least_over_states(space, sector, y, minorants, on_labels, weights))
    if next(minorants, None) is not None:
        raise CertificationError("the certificate's blocks are not those of its receiver")
    # Where Eve chooses the sectors' weights, she puts all weight on the cheapest.
    return arb(bound + (smaller.reduce(np.array(least_values)) if alice.free_weights else sum(least_values)))


def _price_free_weights(alice: Alice, y: Multipliers, causes: int) -> Balls:
    """[sector, cause]: Σ_rows y(row, cause) × coefficient(row, sector), whose mean is never negative.

    It is added to the price of every label, as Σ_l A_l = 1 for a station.
    """
    if alice.free_weights is None:
        return np.full((len(alice.sectors), 1), arb(0))
    multipliers = y.take("station", len(alice.free_weights.coefficients), causes)
    require({"a multiplier's sign": bool((multipliers[~alice.free_weights.is_equality] >= 0).all())})
    return mix(alice.free_weights.coefficients, multipliers)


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


def _least_over_distributions(space: Space, sector: Sector, on_labels: Balls, weights: Balls) -> arb:
    """Where Alice's register holds nothing, Eve picks the cause with the least entropy − price."""
    register, kept = sector.register, space.detectors.kept_chances(len(weights))
    surplus = -register.operators[:, 0, 0].dot(on_labels)
    for basis, weight in enumerate(weights):
        if not weight.is_zero():
            entropy = entropy_of_ket(register.key_maps[basis, :, :, 0], space.certificate.order)
            surplus = surplus + kept[basis] * (weight * entropy)
    return -space.detectors.greatest_mean(-surplus)
