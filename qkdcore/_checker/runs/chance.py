"""How far chance takes counts from their expectation. Distances are in nats, and are computed in balls."""

import math
from collections.abc import Iterable, Sequence

from flint import arb

RISK = 1e-10  # with which each test may refuse an honest run
SURPRISE = math.log(2 / RISK)  # by Chernoff's bound, one count is this far off with less than that risk


def nats(counts: Iterable[int], expected: Iterable[arb]) -> arb:
    """Σ n log(n ÷ m) − n + m, which is N × D(frequencies ‖ probabilities) where both add up to N."""
    total = arb(0)
    for count, mean in zip(counts, expected, strict=True):
        if count and not mean > 0:
            return arb.pos_inf()
        total += count * (count / mean).log() - count + mean if count else mean
    return total


def departs(part: int, whole: int, probability: arb) -> bool:
    """Whether chance fails to explain k successes in N trials: N × D(k ÷ N ‖ p) > ln(2 ÷ RISK)."""
    return not nats([part, whole - part], [whole * probability, whole * (1 - probability)]) <= SURPRISE


def chance_of_misfit(misfit: arb, filled_cells: int) -> arb:
    """Γ(k ÷ 2, misfit) ÷ Γ(k ÷ 2): about how often an honest table with k filled cells is this far off.

    At the true statistics its nats are half of a χ² with at most k degrees of freedom. The best fit has less.
    """
    return misfit.upper().max(arb(0)).gamma_upper(arb(filled_cells) / 2, regularized=1)


def explains(counts: Sequence[int], expected: Iterable[arb], risk: float = RISK) -> bool:
    """Whether chance can take a whole table this far from its expectation."""
    misfit = nats(counts, expected)
    return misfit.is_finite() and bool(chance_of_misfit(misfit, sum(count > 0 for count in counts)) >= risk)
