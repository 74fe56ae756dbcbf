"""How far chance takes counts from their expectation. Distances are in nats, and are computed in balls."""

import math
from collections.abc import Iterable

from flint import arb

RISK = 1e-10  # with which each test may refuse an honest run
SURPRISE = math.log(2 / RISK)  # by Chernoff's bound, one count is this far off with less than that risk
BITS = 256


def nats(counts: Iterable[int], expected: Iterable[arb]) -> arb:
    """Σ n log(n ÷ m) − n + m, which is rounds × D(frequencies ‖ probabilities) where the totals agree."""
    total = arb(0)
    for count, mean in zip(counts, expected, strict=True):
        if count and not mean > 0:
            return arb.pos_inf()
        total += count * (count / mean).log() - count + mean if count else mean
    return total


def departs(part: int, whole: int, probability: arb) -> bool:
    """Whether chance fails to explain `part` successes in `whole` trials."""
    return not nats([part, whole - part], [whole * probability, whole * (1 - probability)]) <= SURPRISE


def misfit_limit(cells: Iterable[int], risk: float = RISK) -> float:
    """What the nats of an honest table exceed with about this risk. At the true statistics they are half of a
    χ², with at most a degree of freedom for each cell that is not empty, and the best fit has less."""
    half_degrees = arb(sum(count > 0 for count in cells)) / 2
    low, high = 0.0, 4 * float(half_degrees) - 4 * math.log(risk) + 10
    while high - low > 0.01:
        middle = (low + high) / 2
        is_rare = arb(middle).gamma_upper(half_degrees, regularized=1) < risk
        low, high = (low, middle) if is_rare else (middle, high)
    return high
