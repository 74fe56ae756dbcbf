"""From a price on each outcome of each pulse to a price on each photon number's attack.

Eve is told the photon number m, and has one distribution Y_m(o | x) of outcomes for each, before dark counts.
P(o | i, x) is Σ_m least(m | i, x) Y_m(o | x) and a spare part, which is at most Σ_m (most − least) Y_m(o | x)
and adds up to (1 − Σ_m least) × P(setting) in each of Bob's settings. So for any pivot ν of a setting,

    Σ_o price(o) P(o | i, x) ≤ ν (1 − Σ_m least) P(setting)
        + Σ_m Σ_o [least × price(o) + (most − least) × max(0, price(o) − ν)] Y_m(o | x).
"""

from functools import reduce

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, Floats, balls
from qkdcore._model.operators import settings
from qkdcore._model.scenario import Receiver
from qkdcore._model.source import MORE

_larger = np.frompyfunc(arb.max, 2, 1)


def split_by_photons(
    receiver: Receiver, prices: Balls, pivots: Floats, ends: tuple[Balls, Balls], vacuum_secrecy: Balls
) -> tuple[Balls, arb]:
    """The prices [x, o] of one photon, and the least that (secrecy − price) can be on all other pulses.

    `prices` is [i, x, o], `ends` are least and most, and `vacuum_secrecy[o]` is what an empty pulse earns.
    """
    chances = np.array([chance for chance, _ in settings(receiver.scheme, receiver.key_basis_probability)])
    least, most = ends
    total = arb(0)
    if pivots.size:
        total -= (balls(pivots).dot(chances) * (1 - least.sum(axis=2))).sum()
        above_pivot = _larger(
            prices - np.repeat(balls(pivots), prices.shape[2] // len(chances), axis=2), balls(0.0)
        )

    def on_attack(m: int) -> Balls:
        certain = least[:, :, m, None] * prices
        return np.asarray(certain + (most - least)[:, :, m, None] * above_pivot if pivots.size else certain)

    def cheapest(costs: Balls) -> arb:
        """Over a distribution for each leading index: in each setting, Eve picks the best outcome."""
        per_setting = costs.reshape(-1, len(chances), costs.shape[-1] // len(chances))
        return sum(
            (p * reduce(arb.min, c) for each in per_setting for p, c in zip(chances, each, strict=True)),
            arb(0),
        )

    for m in range(MORE + 1):
        if m == 1 or all(chance.is_zero() for chance in most[:, :, m].flat):
            continue
        if m == 0:  # an empty pulse shows neither i nor x
            total += cheapest(vacuum_secrecy - on_attack(m).sum(axis=(0, 1)))
        else:  # Eve reads x, and past the last photon number i too
            total += cheapest(-on_attack(m) if m == MORE else -on_attack(m).sum(axis=0))
    return on_attack(1).sum(axis=0), total
