"""Honest links with a plan's stations. Each is the model's own simulation, so every analysis admits it.

A link's place is (log μ, log t of Alice's arm, log t of Bob's, (1 − p) cos 2θ, (1 − p) sin 2θ), for μ pairs
in a round, the depolarization p and the misalignment θ. Newton's method finds the place that fits best.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import ctx

from qkdcore._fit.target import Target
from qkdcore._model.balls import BITS, Floats, ratio
from qkdcore._model.channel import over_time, survivals
from qkdcore._model.efficiencies import dimming
from qkdcore._model.evidence import simulate
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Channel, Scenario

_MOST_STEPS = 6
_NUDGE = 1e-4  # of a coordinate, for its slope
_LONGEST_STEP = 1.0
_MOST_PAIRS = 10.0


class HonestPairs:
    """Those around a plan's simulated link; a plan from counts has none."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def explain(self, target: Target) -> Floats | None:
        """A link that is close to the table, if one is found."""
        if (place := self._start) is None:
            return None
        outcomes, slopes = self._first_tangent
        for _ in range(_MOST_STEPS):
            step = target.best_step(outcomes, slopes, _LONGEST_STEP)
            longest = np.abs(step).max()
            place = _possible(place + step / max(1.0, longest / _LONGEST_STEP))
            outcomes = self._simulate(place)
            if target.is_close(outcomes):
                return outcomes
            if longest > 0.1:
                slopes = self._slopes(place, outcomes)
        # The loss of either arm may have changed during the run.
        faded = [np.add(place, [0, hers, his, 0, 0]) for hers in (-1, 0, 1) for his in (-1, 0, 1)]
        return target.close_mixture([*(self._simulate(_possible(each)) for each in faded), *self.far_apart])

    @cached_property
    def far_apart(self) -> list[Floats]:
        """Links that can add loss or noise to a mixture."""
        if (place := self._start) is None:
            return []
        return [self._simulate(place - [30, 0, 0, 0, 0]), self._simulate(place * [1, 1, 1, 0, 0])]

    @cached_property
    def _start(self) -> Floats | None:
        source, channel = self._scenario.source, self._scenario.data
        if not (isinstance(source, Pairs) and isinstance(channel, Channel) and channel.alice):
            return None
        with ctx.workprec(BITS):
            hers, his = (
                float(over_time(arm, survivals(station, arm)).item() / ratio(dimming(station)))
                for station, arm in ((source.station, channel.alice), (self._scenario.receiver, channel))
            )
        if not min(source.pairs_per_round, hers, his) > 0:
            return None
        contrast, angle = 1 - channel.depolarization, math.radians(2 * channel.misalignment_deg)
        turned = contrast * math.cos(angle), contrast * math.sin(angle)
        return np.array([*np.log([source.pairs_per_round, hers, his]), *turned])

    @cached_property
    def _first_tangent(self) -> tuple[Floats, Floats]:
        assert self._start is not None
        outcomes = self._simulate(self._start)
        return outcomes, self._slopes(self._start, outcomes)

    def _slopes(self, place: Floats, outcomes: Floats) -> Floats:
        """[coordinate, i, x, o]. The statistics are nearly linear in the last two."""
        dimmer = [(outcomes - self._simulate(place - _NUDGE * unit)) / _NUDGE for unit in np.eye(5)[:3]]
        plain, *turned = (self._simulate(np.append(place[:3], end)) for end in ([0, 0], [1, 0], [0, 1]))
        return np.array([*dimmer, *(each - plain for each in turned)])

    def _simulate(self, place: Floats) -> Floats:
        source, channel = self._scenario.source, self._scenario.data
        assert isinstance(source, Pairs) and isinstance(channel, Channel) and channel.alice
        (pairs, hers, his), (along, across) = np.exp(place[:3]).tolist(), place[3:].tolist()
        link = Channel(
            transmission=min(his, 1.0),
            depolarization=max(0.0, 1 - math.hypot(along, across)),
            misalignment_deg=math.degrees(math.atan2(across, along)) / 2,
            signal_mode=channel.signal_mode,
            alice=Channel(transmission=min(hers, 1.0), signal_mode=channel.alice.signal_mode),
        )
        with ctx.workprec(BITS):
            seen, _ = simulate(replace(self._scenario, source=replace(source, pairs_per_round=pairs)), link)
        return np.asarray(np.clip(seen.outcomes[0].astype(float), 0, 1))


def _possible(place: Floats) -> Floats:
    logs = np.minimum(place[:3], [math.log(_MOST_PAIRS), 0, 0])
    return np.append(logs, place[3:] / max(1.0, math.hypot(*place[3:])))
