"""From a price on each outcome of each pulse to a price on each photon number's attack.

Eve is told the photon number m, and has one distribution Y_m(o | x) of causes o for each.
P(o | i, x) is Σ_m least(m | i, x) Y_m(o | x) and a spare part, which is at most Σ_m (most − least) Y_m(o | x)
and adds up to (1 − Σ_m least) × P(setting) in each of Bob's settings. So for any pivot ν of a setting,

    Σ_o price(o) P(o | i, x) ≤ ν (1 − Σ_m least) P(setting)
        + Σ_m Σ_o [least × price(o) + (most − least) × max(0, price(o) − ν)] Y_m(o | x).
"""

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, Floats, balls, is_exactly_zero
from qkdcore._model.causes import Detectors
from qkdcore._model.operators import setting_chances
from qkdcore._model.source import MORE

_larger, _smaller = np.frompyfunc(arb.max, 2, 1), np.frompyfunc(arb.min, 2, 1)


def split_by_photons(
    detectors: Detectors, prices: Balls, pivots: Floats, ends: tuple[Balls, Balls], vacuum_secrecy: Balls
) -> tuple[Balls, arb]:
    """The prices [x, o] of one photon, and the least that (secrecy − price) can be on all other pulses.

    `prices` is [i, x, o], `ends` are least and most, and `vacuum_secrecy[o]` is what an empty pulse earns.
    """
    chances = setting_chances(detectors.layout)
    least, most = ends
    total = arb(0)
    if pivots.size:
        total -= (balls(pivots).dot(chances) * (1 - least.sum(axis=2))).sum()
        above_pivot = _larger(prices - balls(pivots)[:, :, detectors.settings], balls(0.0))

    def on_attack(m: int) -> Balls:
        certain = least[:, :, m, None] * prices
        return np.asarray(certain + (most - least)[:, :, m, None] * above_pivot if pivots.size else certain)

    def cheapest(costs: Balls) -> arb:
        """Over a distribution for each leading index: in each setting, Eve picks the best outcome."""
        each = costs.reshape(-1, costs.shape[-1])
        least = [_smaller.reduce(each[:, detectors.settings == s], axis=1) for s in range(len(chances))]
        return chances.dot(np.array(least).sum(axis=1))

    for m in range(MORE + 1):
        if m == 1 or is_exactly_zero(most[:, :, m]):
            continue
        if m == 0:  # an empty pulse shows neither i nor x
            total += cheapest(vacuum_secrecy - on_attack(m).sum(axis=(0, 1)))
        else:  # Eve reads x, and past the last photon number i too
            total += cheapest(-on_attack(m) if m == MORE else -on_attack(m).sum(axis=0))
    return on_attack(1).sum(axis=0), total
