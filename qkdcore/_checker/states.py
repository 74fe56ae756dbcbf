"""From prices on what Alice's true check states do to prices on what her stated ones would do.

With P for the true state, P₀ for the stated one and Q = P(· | H) + P(· | V), |√P − √P₀| ≤ ϱ √Q. So for any
price y and any stated price z > y,

    y P ≤ z P₀ + ϱ² max(0, y z ÷ (z − y)) Q.

In each of Bob's settings the P add up to its probability, so any pivot may first be taken off its prices.
"""

import numpy as np
from flint import arb

from qkdcore._checker.certificate import Multipliers
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls
from qkdcore._model.causes import Detectors
from qkdcore._model.operators import setting_chances

_larger = np.frompyfunc(arb.max, 2, 1)


def price_true_states(
    prices: Balls, y: Multipliers, spreads: Balls, detectors: Detectors
) -> tuple[Balls, arb]:
    """New prices [x, cause] and a constant, with −Σ prices × P ≥ constant − Σ new prices × P₀."""
    if not len(spreads):
        return prices, arb(0)
    pivots, stated = balls(y.state_pivots), balls(y.state_prices)
    centred = prices[2:] - pivots[:, detectors.settings]
    if not (stated > centred).all():
        raise CertificationError("a stated state has no higher price than the true one")
    on_key_states = (spreads * spreads).dot(_larger(centred * stated / (stated - centred), balls(0.0)))
    constant = -pivots.dot(setting_chances(detectors.layout)).sum()
    return np.concatenate([prices[:2] + on_key_states, stated]), constant
