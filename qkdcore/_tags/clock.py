"""Which round a time belongs to, exactly."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qkdcore._errors import InputError
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.pairs import stations_of
from qkdcore._model.scenario import Scenario
from qkdcore._tags.columns import FARTHEST, Integers
from qkdcore._tags.request import Request, exact, whole


@dataclass(frozen=True)
class Clock:
    """Round r takes the times from r × period up to (r + 1) × period, in ticks after `start`."""

    start: int
    rounds: int
    tick_ps: Fraction
    period: Fraction
    veto_rounds: int  # L, or the longer of two stations

    def first_tick(self, of_round: int) -> int:
        return math.ceil(of_round * self.period)

    @property
    def watched(self) -> tuple[int, int]:
        """The ticks of the run, with L rounds on either side."""
        return self.first_tick(-self.veto_rounds), self.first_tick(self.rounds + self.veto_rounds)

    def nanoseconds(self, ticks: int | Fraction) -> float:
        return float(ticks * self.tick_ps / 1000)

    def place(self, times: Integers) -> tuple[Integers, Integers]:
        """Each time's round, and the whole ticks since that began: ⌊tq ÷ p⌋ and ⌊(tq mod p) ÷ q⌋, for a
        period of p ÷ q."""
        p, q = self.period.as_integer_ratio()
        if q == 1:
            rounds = times // p
            return rounds, times - rounds * p
        if p >= FARTHEST or q >= 2**48:
            scaled = times.astype(object) * q
            return (scaled // p).astype(np.int64), (scaled % p // q).astype(np.int64)
        # A double finds the round r to within 1 + r ÷ 2⁵¹. So tq − rp is under p + 2¹¹q in size, and comes
        # out right although both products wrap around.
        rough = (times * (q / p)).astype(np.int64)
        rest = times * q - rough * p
        missed = rest // p
        return rough + missed, (rest - missed * p) // q


def clock_of(scenario: Scenario, request: Request) -> Clock:
    if not (rate := scenario.source.clock_rate_hz):
        raise InputError(
            "A round is one period of the clock, but the plan has none. State source.clock_rate_hz in its "
            "scenario, with all its digits."
        )
    tick_ps = Fraction(1) if request.tick_ps is None else exact(request.tick_ps, "--tick-ps")
    period_ps = 10**12 / Fraction(repr(rate))
    if not 0 < tick_ps <= period_ps:
        raise InputError(f"--tick-ps must be above 0, and at most a round of {float(period_ps):g} ps.")
    if (rounds := whole(request.rounds, "--rounds")) < 1:
        raise InputError(f"--rounds is at least 1, and not {rounds}.")
    veto_rounds = max(
        off_rounds(each, scenario.source) for each in stations_of(scenario.receiver, scenario.source)
    )
    clock = Clock(whole(request.start, "--start"), rounds, tick_ps, period_ps / tick_ps, veto_rounds)
    if clock.watched[1] >= FARTHEST:
        raise InputError(f"A run of {rounds:,} rounds would last over 2**61 ticks.")
    return clock
