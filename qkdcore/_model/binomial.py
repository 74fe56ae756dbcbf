"""Clopper–Pearson intervals, rounded outward with proof, for any number of rounds."""

from flint import arb

_BISECTIONS = 24  # the end then lies within 1e-6 of the half-width from where the proof stops working


def _upper_end(successes: int, trials: int, risk: arb) -> arb:
    """A probability p with P(X ≤ successes) ≤ risk for X ~ Binomial(trials, p), and so for any larger p.

    Below the mean, each term of that sum is at most `decay` times the next, so a geometric series bounds it.
    """
    if successes == trials:
        return arb(1)
    failures = trials - successes
    log_ways = arb(trials + 1).lgamma() - arb(successes + 1).lgamma() - arb(failures + 1).lgamma()
    log_risk = risk.log()

    def is_proven(p: arb) -> bool:
        if not 0 < p < 1:
            return bool(p >= 1)
        decay = successes * (1 - p) / ((failures + 1) * p)
        log_term = log_ways + successes * p.log() + failures * (1 - p).log()
        return bool(decay < 1 and log_term - (1 - decay).log() <= log_risk)

    unproven = (arb(successes) / trials).mid()
    step = ((arb(successes) * failures / trials + 1).sqrt() / trials).mid()
    while not is_proven(proven := (unproven + step).mid()):
        unproven, step = proven, step * 2
    for _ in range(_BISECTIONS):
        middle = ((unproven + proven) / 2).mid()
        unproven, proven = (unproven, middle) if is_proven(middle) else (middle, proven)
    return proven.min(arb(1))


def confidence_interval(successes: int, trials: int, risk: arb) -> tuple[arb, arb]:
    """An interval that misses the true probability with probability at most `risk`."""
    if not 0 <= successes <= trials or trials < 1:
        raise ValueError(f"{successes} of {trials} rounds is no count")
    return 1 - _upper_end(trials - successes, trials, risk / 2), _upper_end(successes, trials, risk / 2)
