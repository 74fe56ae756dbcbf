"""From the simulated light to what Bob sees: dark counts, afterpulses, and the rounds in which he is off."""

from typing import NamedTuple

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, product
from qkdcore._model.causes import avalanches
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import KEY_ARMS, Layout
from qkdcore._model.operators import dark_response, setting_chances
from qkdcore._model.scenario import Receiver, Source
from qkdcore._model.source import sending_probabilities


class Seen(NamedTuple):
    """At each moment of the channel."""

    outcomes: Balls  # [moment, i, x, o]: P(o | i, x)
    followed: (
        Balls  # [moment, station × key basis]: the chance that the other arm clicks in the next L rounds
    )
    vetoed_clicks: Balls  # [moment]: per round


def detect(receiver: Receiver, source: Source, light: Balls) -> Seen:
    with_dark_counts = product(light, dark_response(receiver.layout, receiver.dark_count).T)
    moments = [_detect(receiver, source, at_moment) for at_moment in with_dark_counts]
    return Seen(*map(np.array, zip(*moments, strict=True)))


def _detect(receiver: Receiver, source: Source, seen: Balls) -> tuple[Balls, Balls, arb]:
    """With c the probability of a click, a hold-off leaves 1 ÷ (1 + Lc) of the rounds live. A veto, which
    each click starts anew, leaves (1 − c)^L."""
    layout, sending, off = receiver.layout, sending_probabilities(source), off_rounds(receiver, source)
    if receiver.afterpulse_probability:
        seen = _with_afterpulses(layout, arb(receiver.afterpulse_probability), sending, seen)
    if not off:
        return seen, balls(np.zeros(len(source.key_bases))), arb(0)
    mean, arms = np.tensordot(sending, seen, 2), np.array([outcome.arm for outcome in layout.outcomes])
    clicks = mean[arms != "none"].sum()
    live = (1 - clicks) ** off if receiver.dead_time_ns else 1 / (1 + off * clicks)
    silent = balls(arms == "none") * setting_chances(layout)[[outcome.setting for outcome in layout.outcomes]]
    followed = [
        1 - mean[np.isin(arms, ["none", own])].sum() ** off for own in KEY_ARMS[: len(source.key_bases)]
    ]
    vetoed = 1 - live if receiver.dead_time_ns else arb(0)  # under a hold-off, nothing clicks meanwhile
    vetoed_clicks = vetoed * mean.dot([len(outcome.clicks) for outcome in layout.outcomes])
    return seen * live + silent * (1 - live), np.array(followed), vetoed_clicks


def _with_afterpulses(layout: Layout, p: arb, sending: Balls, seen: Balls) -> Balls:
    """A further dark count q = p (k + q (1 − k)) for a detector that clicks with k, shared among its slots.

    The model allows, in each setting, P(a further click) ≤ p × the mean number of avalanches. A setting with
    far more slots than the mean would break that. Then each slot gets pk ÷ the most slots, which cannot.
    """
    fired = [{layout.detector_of[output] for output in outcome.clicks} for outcome in layout.outcomes]
    fires = balls([[detector in own for detector in range(len(layout.detectors))] for own in fired])
    clicks = np.tensordot(sending, seen, 2).dot(fires)
    slots = np.array([list(map(len, setting)) for setting in layout.slots], object)  # [setting, detector]

    def with_further(per_slot: Balls) -> Balls:
        return product(seen, dark_response(layout, tuple(per_slot)).T)

    shared = clicks * p / (1 - (1 - clicks) * p) / setting_chances(layout).dot(balls(slots))
    shared = np.array([each.min(arb(1)) for each in shared])
    allowed = p * np.tensordot(sending, with_further(shared), 2).dot(balls(avalanches(layout)))
    if any(1 - quiet > allowed for quiet in ((1 - shared) ** slots).prod(axis=1)):
        return with_further(clicks * p / slots.max(axis=0))
    return with_further(shared)
