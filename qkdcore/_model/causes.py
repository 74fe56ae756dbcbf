"""What Eve can make a round do, before the detectors add their dark counts.

A cause is an outcome of the light; with a hold-off or a dead time, a round that is silenced, dark counts
included; or, with afterpulses, a stray round, whose outcome she chooses by spending a charge. Only light
earns any key.

A range of dark counts needs no cause of its own. Every allowed set of them is the least one and, in at most
`extra_dark_probability` of the rounds, a further click. Eve is handed such a round as a flag of her choice.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, balls, larger, per_precision
from qkdcore._model.layout import KEY_ARMS, Layout
from qkdcore._model.operators import dark_response, setting_chances
from qkdcore._model.scenario import Column, Receiver


class Cause(NamedTuple):
    kind: Literal["light", "held", "stray"]
    outcome: int


@dataclass(frozen=True)
class Detectors:
    """What a receiver does after the light."""

    layout: Layout
    dark_count: Column
    dark_count_tolerance: float
    holds_off: bool
    afterpulse_probability: float

    @classmethod
    def of(cls, receiver: Receiver, with_dark_counts: bool = True) -> "Detectors":
        dark = receiver.dark_count if with_dark_counts else (0.0,) * len(receiver.dark_count)
        memory = (
            bool(receiver.hold_off_ns or receiver.dead_time_ns or receiver.is_vetoed),
            receiver.afterpulse_probability,
        )
        return cls(receiver.layout, dark, receiver.dark_count_tolerance, *memory)

    @cached_property
    def causes(self) -> tuple[Cause, ...]:
        outcomes = list(enumerate(self.layout.outcomes))
        return (
            *(Cause("light", o) for o, _ in outcomes),
            *(Cause("held", o) for o, outcome in outcomes if self.holds_off and not outcome.clicks),
            *(Cause("stray", o) for o, _ in outcomes if self.afterpulse_probability),
        )

    @cached_property
    def settings(self) -> NDArray[np.intp]:
        """[cause]: Bob's setting."""
        return np.array([self.layout.outcomes[cause.outcome].setting for cause in self.causes])

    @cached_property
    def is_stray(self) -> NDArray[np.bool_]:
        return np.array([cause.kind == "stray" for cause in self.causes])

    def greatest_mean(self, values: Balls) -> arb:
        """Of values[cause], over all distributions that leave each of Bob's settings its probability."""
        chances = setting_chances(self.layout)
        greatest = np.array([larger.reduce(values[self.settings == s]) for s in range(len(chances))])
        return arb(chances.dot(greatest))

    def least_dark_counts(self) -> tuple[arb, ...]:
        return tuple(arb(dark) * (1 - arb(self.dark_count_tolerance)) for dark in self.dark_count)

    @per_precision
    def response(self) -> Balls:
        """[o, cause]: the probability that Bob sees o."""
        outcomes = len(self.layout.outcomes)
        others = balls(np.eye(outcomes)[:, [cause.outcome for cause in self.causes[outcomes:]]])
        return np.concatenate([dark_response(self.layout, self.least_dark_counts()), others], axis=1)

    @per_precision
    def kept_chances(self, key_bases: int) -> Balls:
        """[basis, cause]: the chance that the round is kept, and leaves no charge to tell its outcome."""
        response, chances = self.response(), balls(np.zeros((key_bases, len(self.causes))))
        for basis, arm in enumerate(KEY_ARMS[:key_bases]):
            kept = [o for o, outcome in enumerate(self.layout.outcomes) if outcome.arm == arm]
            uncharged = (1 - arb(self.afterpulse_probability)) ** int(avalanches(self.layout)[kept].max())
            chances[basis, : len(response)] = response[kept, : len(response)].sum(axis=0) * uncharged
        return chances

    def charge_surplus(self) -> Balls:
        """[cause]: the charges that such a round leaves on average, less the one that it spends."""
        left = balls(avalanches(self.layout)).dot(self.response()) * arb(self.afterpulse_probability)
        return np.asarray(left - balls(self.is_stray))

    def charge_factors(self, exponent: arb) -> Balls:
        """[o, cause]: the mean of exp(exponent × (charges left − charges spent)), less 1."""
        per_avalanche = (arb(self.afterpulse_probability) * exponent.expm1()).log1p()
        logs = np.subtract.outer(
            balls(avalanches(self.layout)) * per_avalanche, balls(self.is_stray) * exponent
        )
        return np.asarray(np.frompyfunc(arb.expm1, 1, 1)(logs))

    def extra_dark_probability(self) -> arb:
        """1 − Π_outputs (1 − the most dark counts) ÷ (1 − the least), in the setting where it is largest."""
        if not (self.dark_count_tolerance and any(self.dark_count)):
            return arb(0)
        unaffected = [
            (1 - (2 * arb(dark) - least)).max(arb(0)) / (1 - least)
            for dark, least in zip(self.dark_count, self.least_dark_counts(), strict=True)
        ]
        largest = arb(0)
        for setting in self.layout.slots:
            quiet = prod(each ** len(slots) for each, slots in zip(unaffected, setting, strict=True))
            largest = largest.max(1 - quiet)
        return largest


def avalanches(layout: Layout) -> NDArray[np.intp]:
    """[o]: how many there may have been. A detector's first click hides those of its later slots."""
    hidden = {d: len(slots) - slots.index(d) for each in layout.slots for slots in each for d in slots}
    return np.array([sum(hidden[d] for d in outcome.clicks) for outcome in layout.outcomes])
