"""Whether a share of the rounds is at odds with the probability that was stated for it."""

import math

_SURPRISE_NATS = math.log(2e10)  # by Chernoff's bound, chance exceeds this with a probability below 1e-10
_SIX_DIGITS = 2e-6  # a probability need not be stated to more


def departs(part: int, whole: int, probability: float, leeway: float = _SIX_DIGITS) -> bool:
    """whole × D(share ‖ p) is past the limit, for every p within the relative `leeway` of the stated one."""
    if not whole:
        return False
    nearest = min(max(part / whole, probability * (1 - leeway)), probability * (1 + leeway))
    return _nats(part, whole * nearest) + _nats(whole - part, whole * (1 - nearest)) > _SURPRISE_NATS


def _nats(count: int, expected: float) -> float:
    """n log(n ÷ m) − n + m. Over both outcomes n − m sums to zero, and this way no large terms cancel."""
    if not count:
        return expected
    if expected <= 0:
        return math.inf
    gap = count - expected
    # Far below its expectation, gap ÷ expected may round to −1.
    return count * (math.log1p(gap / expected) if 2 * count > expected else math.log(count / expected)) - gap
