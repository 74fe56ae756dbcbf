"""The gaps between one detector's clicks, and whether they show that it is dead for longer than the veto.

A detector that has recovered is no less likely to click soon after the veto than later. So the gaps that
end within w rounds after it are at least 1 ÷ k as many as those that end in the next kw rounds. That needs no
model of the light, and a rate that changes only adds short gaps.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import rel_entr

from qkdcore._tags.clock import Clock
from qkdcore._tags.columns import Integers, steps_from

_NATS = 30.0  # all tests of all detectors together refuse an honest run under once in 1e10 runs
_LEEWAY = 0.75  # of the expected short gaps, which must be there
_PARTS = 16  # of a round
_NEAR = 32  # rounds after the veto, in which the gaps are resolved that finely


class Gaps:
    def __init__(self, clock: Clock, veto_rounds: int) -> None:
        self._period, self._veto_rounds = float(clock.period), veto_rounds
        self.clicks = 0
        self.first = self.last = self._last_round = 0  # the times, once it has clicked
        self.shortest: int | None = None
        self.longest = 0
        # Of the gaps that outlast the veto by n whole rounds: by the number of n's binary digits, and for
        # n = 0 and the other n < _NEAR by how much earlier in its round the second click is than the first.
        self._by_digits = np.zeros(65, np.int64)
        self._by_lead = np.zeros((2, 2 * _PARTS + 1), np.int64)

    def add(self, times: Integers, rounds: Integers) -> None:
        if not len(times):
            return
        if self.clicks:
            ticks, steps = steps_from(self.last, times), steps_from(self._last_round, rounds)
        else:
            self.first = int(times[0])
            ticks, steps = np.diff(times), np.diff(rounds)
        self.clicks += len(times)
        self.last, self._last_round = int(times[-1]), int(rounds[-1])
        if len(ticks):
            self._count(ticks, steps)

    def _count(self, ticks: Integers, steps: Integers) -> None:
        shortest = int(ticks.min())
        self.shortest = shortest if self.shortest is None else min(self.shortest, shortest)
        self.longest = max(self.longest, int(ticks.max()))
        beyond = steps - (self._veto_rounds + 1)
        # The sign and the exponent of a float: above 255 for a gap that ends in the veto.
        exponents = np.bincount(beyond.astype(np.float32).view(np.uint32) >> 23, minlength=191)
        self._by_digits[0] += exponents[0]
        self._by_digits[1:] += exponents[127:191]
        near = np.flatnonzero(beyond.view(np.uint64) < _NEAR)  # where a negative one is huge
        lag = ticks.take(near) / self._period - steps.take(near)  # between −1 and 1
        cells = ((lag + 1) * _PARTS).astype(np.int64)
        cells += (beyond.take(near) > 0) * (2 * _PARTS + 1)
        self._by_lead += np.bincount(cells, minlength=self._by_lead.size).reshape(2, -1)

    def dead_for(self) -> float | None:
        """The longest gap, in ticks, below which too many are missing."""
        rounds = [limit for limit, *counts in self._comparisons() if _too_few(*counts)]
        return max(rounds) * self._period if rounds else None

    def _comparisons(self) -> Iterator[tuple[float, int, int, int]]:
        """A gap in rounds, the number of shorter ones, that of k times as many later ones, and k."""
        veto_rounds, within = self._veto_rounds, self._by_digits.cumsum().tolist()
        for digits in range(62):
            yield veto_rounds + 2**digits, within[digits], within[digits + 3] - within[digits], 7
        for part, (soon, later) in enumerate(self._by_lead.cumsum(axis=1).T[:_PARTS].tolist(), start=1):
            yield veto_rounds + part / _PARTS, soon, later, _NEAR - 1


def _too_few(soon: int, later: int, k: int) -> bool:
    """By Chernoff's bound for a binomial count."""
    expected = (soon + later) * _LEEWAY / (_LEEWAY + k)
    return soon < expected and rel_entr(soon, expected) + rel_entr(later, soon + later - expected) > _NATS
