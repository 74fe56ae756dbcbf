"""Honest links with a plan's devices. Each is the model's own simulation, so every analysis admits it.

A link with transmission t, depolarization p and misalignment θ has the place t × (1, (1 − p) cos 2θ,
(1 − p) sin 2θ). Its statistics are nearly linear in that. So a few links nearby give the slopes with which
Newton's method finds the place that fits a table best.
"""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from flint import ctx

from qkdcore._checker.nonempty import is_own_example
from qkdcore._fit.target import Target
from qkdcore._model.balls import BITS, Floats
from qkdcore._model.evidence import simulate
from qkdcore._model.scenario import Channel, Scenario

_MOST_STEPS = 6
_MOST_SPREAD_MODES = 256  # a signal in more modes than this takes longer to simulate than to solve for
_MODES_TRIED = 16
_RUNG = math.sqrt(2)  # the ratio between the transmissions at which slopes are taken
_MOST_RUNGS = 40  # above the plan's own


class _Link(NamedTuple):
    place: Floats
    outcomes: Floats  # [i, x, o]: P(o | i, x)


class _Tangent(NamedTuple):
    link: _Link
    slopes: Floats  # [coordinate of the place, i, x, o]


class HonestLinks:
    """Those around a plan's expected run. What it finds for a table depends on nothing else."""

    def __init__(self, scenario: Scenario, expected: Floats) -> None:
        self._scenario, self._expected = scenario, expected
        self._tangent = cache(self._find_tangent)

    def explain(self, target: Target) -> Floats | None:
        """A link that is close to the table, or a mixture of links, if one is found."""
        if not self._channel.transmission:
            return None
        link, slopes = self._nearest_tangent(target, self._channel.transmission)
        for _ in range(_MOST_STEPS):
            before, link = link, self._link(*_step(target, link, slopes))
            if target.is_close(link.outcomes):
                return link.outcomes
            slopes = _corrected(slopes, before, link)
        # The loss may have changed during the run.
        transmission, noise, turn = _parameters(link.place)
        faded = [self._link(transmission * factor, noise, turn).outcomes for factor in (0.5, 2, 6)]
        return target.close_mixture([link.outcomes, *faded, *self.far_apart])

    def _nearest_tangent(self, target: Target, own: float) -> _Tangent:
        """Where the detectors saturate, a long step overshoots, so it is shortened and taken again."""
        rung = 0
        for _ in range(_MOST_STEPS):
            link, slopes = self._tangent(rung)
            transmission = max(_step(target, link, slopes)[0], link.place[0] / 4)
            before, rung = rung, min(round(math.log(transmission / own, _RUNG)), _MOST_RUNGS)
            if abs(rung - before) <= 2:
                break
        return self._tangent(rung)

    @cached_property
    def far_apart(self) -> list[Floats]:
        """Links that can add loss, light or noise to a mixture."""
        brighter, turn = 3 * (self._channel.transmission or 0.0), self._channel.misalignment_deg
        ends = ((0.0, 0.0), (brighter, 0.0), (brighter, 0.5))
        return [self._link(transmission, noise, turn).outcomes for transmission, noise in ends]

    def _find_tangent(self, rung: int) -> _Tangent:
        channel = self._channel
        transmission = min(1.0, (channel.transmission or 0.0) * _RUNG**rung)
        noise, turn = min(channel.depolarization, 0.5), channel.misalignment_deg
        link = self._link(transmission, noise, turn)
        nearby = [
            self._link(0.99 * transmission, noise, turn),
            self._link(transmission, noise + 0.01, turn),
            # Far enough to bend: a sifted table shows a turn only in the square of its angle.
            self._link(transmission, noise, turn + 5),
        ]
        moves = np.array([each.place - link.place for each in nearby])
        changes = np.array([each.outcomes - link.outcomes for each in nearby])
        return _Tangent(link, np.tensordot(np.linalg.inv(moves), changes, 1))

    @cached_property
    def _channel(self) -> Channel:
        """One that clicks as often as the expected run, and in its mode."""
        data, modes = self._scenario.data, self._scenario.receiver.modes
        may_spread, is_admitted = len(modes) <= _MOST_SPREAD_MODES, is_own_example(self._scenario)
        if isinstance(data, Channel) and is_admitted and (may_spread or data.signal_mode is not None):
            return self._as_bright(replace(data, distance_km=None, loss_db=None, curve=()))
        # A lab aligns its signal where the weakest detector is good.
        tried: list[int | None] = np.argsort(-np.min(modes, axis=1), kind="stable")[:_MODES_TRIED].tolist()
        if may_spread and len(modes) > 1:
            tried.append(None)
        transmission = self._as_bright(Channel(signal_mode=tried[0])).transmission
        return self._as_bright(
            min((Channel(transmission, signal_mode=m) for m in tried), key=self._imbalance)
        )

    def _as_bright(self, channel: Channel) -> Channel:
        transmission, wanted = 1.0, self._clicks(self._expected).sum()
        for _ in range(3):
            clicks = self._clicks(self._simulate(replace(channel, transmission=transmission))).sum()
            transmission = min(1.0, transmission * wanted / clicks) if clicks else transmission
        return replace(channel, transmission=float(transmission))

    def _imbalance(self, channel: Channel) -> float:
        """How differently from the expected run its clicks are shared among the outcomes."""
        own, wanted = self._clicks(self._simulate(channel)), self._clicks(self._expected)
        return float(np.abs(own / (own.sum() or 1.0) - wanted / (wanted.sum() or 1.0)).sum())

    def _clicks(self, outcomes: Floats) -> Floats:
        """[click outcome]: summed over all that is sent."""
        is_click = [bool(outcome.clicks) for outcome in self._scenario.receiver.layout.outcomes]
        return np.asarray(outcomes[self._expected.any(axis=2)].sum(axis=0)[is_click])

    def _link(self, transmission: float, noise: float, turn: float) -> _Link:
        transmission, angle = min(transmission, 1.0), math.radians(2 * turn)
        place = transmission * np.array([1, (1 - noise) * math.cos(angle), (1 - noise) * math.sin(angle)])
        channel = replace(
            self._channel, transmission=transmission, depolarization=noise, misalignment_deg=turn
        )
        return _Link(place, self._simulate(channel))

    def _simulate(self, channel: Channel) -> Floats:
        with ctx.workprec(BITS):
            (seen,) = simulate(self._scenario, channel)[0].outcomes
        return np.asarray(np.clip(seen.astype(float), 0, 1))


def _step(target: Target, link: _Link, slopes: Floats) -> tuple[float, float, float]:
    """One step of Newton's method. A sifted table hardly shows a turn, so long steps are held back."""
    return _parameters(link.place + target.best_step(link.outcomes, slopes, link.place[0] or 1.0))


def _corrected(slopes: Floats, before: _Link, after: _Link) -> Floats:
    """Broyden's update, put on the slope across, which is the least certain."""
    move = after.place - before.place
    if abs(move[2]) <= 1e-3 * after.place[0]:
        return slopes
    surprise = after.outcomes - before.outcomes - np.tensordot(move, slopes, 1)
    return np.array([slopes[0], slopes[1], slopes[2] + surprise / move[2]])


def _parameters(place: Floats) -> tuple[float, float, float]:
    """t, p and θ of a possible link near this place, with the same errors if it can have them."""
    transmission, along, across = place.tolist()
    if not transmission > 0:
        return 0.0, 0.0, 0.0
    along = min(max(along / transmission, -1.0), 1.0)
    across = math.copysign(min(abs(across) / transmission, math.sqrt(1 - along**2)), across)
    noise = max(0.0, 1 - math.hypot(along, across))
    return min(transmission, 1.0), noise, math.degrees(math.atan2(across, along)) / 2
