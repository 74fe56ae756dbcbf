"""From prices on what true states do, to prices on what their references would do.

A blur says that |√P − √P₀| ≤ r √b for each cause. For any price y, and any price z > y of the reference,

    y P ≤ z P₀ + r² max(0, y z ÷ (z − y)) b.

If the P add up to the probability of each of Bob's settings, any pivot ν may first be taken off its prices.
"""

from flint import arb

from qkdcore._checker.multipliers import Multipliers
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, larger
from qkdcore._model.causes import Detectors
from qkdcore._model.operators import setting_chances
from qkdcore._model.sectors import Blur


def price_references(
    blurs: tuple[Blur, ...], prices: Balls, y: Multipliers, detectors: Detectors
) -> tuple[Balls, arb]:
    """New prices and a constant, with −Σ prices × P ≥ constant − Σ new prices × P₀."""
    chances, prices, constant = setting_chances(detectors.layout), prices.copy(), arb(0)
    for blur in reversed(blurs):
        true = prices[blur.targets]
        if blur.is_normalized:
            pivots = y.take(f"{blur.name}_pivots", len(true), len(chances))
            true = true - pivots[:, detectors.settings]
            constant -= pivots.dot(chances).sum()
        reference = y.take(f"{blur.name}_prices", *true.shape)
        if not (reference > true).all():
            raise CertificationError("a stated state has no higher price than the true one")
        on_b = blur.radii[:, None] ** 2 * larger(true * reference / (reference - true), balls(0.0))
        prices[blur.targets] = reference
        if blur.limited_by:
            prices[blur.limited_by] += on_b.sum(axis=0)
        else:
            constant -= sum(map(detectors.greatest_mean, on_b))
    return prices, constant
