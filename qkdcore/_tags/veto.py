"""From clicks to rounds: which are vetoed, what the others show, and which of those are followed.

- Any click vetoes its station's next L rounds, even if it is outside the window or in a vetoed round. A veto
  holds for both stations.
- A click outside the window also vetoes its own round, unless a click inside came before it at that station,
  or the window has closed. So no early light can blind a detector, and no late light can select rounds by
  their outcome.
- A round is followed at a station if its other arm clicks in the rest of that round, or in its next L.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._tags.columns import Integers
from qkdcore._tags.stations import Station
from qkdcore._tags.wiring import OutputSets

Flags = NDArray[np.bool_]
_FAR = 2**62  # beyond every round


class Clicks(NamedTuple):
    """In the order of time."""

    times: Integers
    rounds: Integers
    outputs: OutputSets  # none for a click outside the window
    arms: NDArray[np.uint8]  # of its detector
    is_early: Flags  # outside the window, which has yet to close

    def part(self, which: slice | Integers) -> "Clicks":
        return Clicks._make(each[which] for each in self)


class Rounds(NamedTuple):
    """Those with a click. Their further clicks may have entries too, neither live nor vetoed."""

    numbers: Integers
    outputs: OutputSets
    live: Flags
    vetoed: Flags
    # With a bit for each station: whether it clicks within its own veto; whether both its arms click, in this
    # round and its next L.
    in_own_veto: NDArray[np.uint8]
    both_arms: NDArray[np.uint8]


def judged_rounds(blocks: Iterable[Clicks], stations: list[Station]) -> Iterator[Rounds]:
    """A round is given out once the next L have ended. It waits for that with the L rounds before it."""
    reach, done = max(each.veto_rounds for each in stations), -_FAR
    waiting: Clicks | None = None
    for block in blocks:
        clicks = _joined(waiting, block) if waiting else block
        unfinished = int(clicks.rounds[-1]) - reach
        yield _between(_judge(clicks, stations, reach), done, unfinished)
        waiting, done = clicks.part(slice(clicks.rounds.searchsorted(unfinished - reach), None)), unfinished
    if waiting:
        yield _between(_judge(waiting, stations, reach), done, _FAR)


def _between(rounds: Rounds, first: int, end: int) -> Rounds:
    within = slice(*rounds.numbers.searchsorted([first, end]))
    return Rounds._make(each[within] for each in rounds)


def _joined(*parts: Clicks) -> Clicks:
    return Clicks(*map(np.concatenate, zip(*parts, strict=True)))


def _judge(clicks: Clicks, stations: list[Station], reach: int) -> Rounds:
    """Most clicks are far from all others. Each of those is a round, which is vetoed only if it shows
    nothing."""
    is_close = np.concatenate([[False], clicks.rounds[1:] - clicks.rounds[:-1] <= reach, [False]])
    is_crowded = is_close[1:] | is_close[:-1]
    is_live, zeros = (clicks.outputs != 0) & ~is_crowded, np.zeros((2, len(is_crowded)), np.uint8)
    judged = Rounds(clicks.rounds, clicks.outputs.copy(), is_live, ~(is_live | is_crowded), *zeros)
    if len(crowded := np.flatnonzero(is_crowded)):
        near = clicks.part(crowded)
        first = np.flatnonzero(np.concatenate([[True], near.rounds[1:] != near.rounds[:-1]]))
        crowd, places = _judge_crowd(near, first, stations), crowded[first]
        for field in Rounds._fields[1:]:
            getattr(judged, field)[places] = getattr(crowd, field)
    return judged


def _judge_crowd(clicks: Clicks, first: Integers, stations: list[Station]) -> Rounds:
    """`first` has the index of each round's first click."""
    numbers, outputs = clicks.rounds[first], np.bitwise_or.reduceat(clicks.outputs, first)
    vetoed = outputs == 0
    in_own_veto, both_arms = np.zeros((2, len(first)), np.uint8)
    for station in stations:
        arms, bit = station.key_arm | station.check_arm, np.uint8(1 << station.side)
        is_own = clicks.arms & arms > 0
        latest = np.maximum.accumulate(np.concatenate([[-_FAR], np.where(is_own, clicks.rounds, -_FAR)]))
        after_click = latest[first] >= numbers - station.veto_rounds
        vetoed |= after_click
        vetoed[numbers.searchsorted(_blinded_rounds(clicks, is_own))] = True
        next_key, next_check = (
            _next_click(clicks, arm)[first] for arm in (station.key_arm, station.check_arm)
        )
        in_own_veto |= bit * (after_click & (np.minimum(next_key, next_check) == numbers))
        both_arms |= bit * (np.maximum(next_key, next_check) <= numbers + station.veto_rounds)
    return Rounds(numbers, outputs, ~vetoed, vetoed, in_own_veto, both_arms)


def _next_click(clicks: Clicks, arm: int) -> Integers:
    """From each click on, the first round in which this arm has one."""
    return np.minimum.accumulate(np.where(clicks.arms & arm, clicks.rounds, _FAR)[::-1])[::-1]


def _blinded_rounds(clicks: Clicks, is_own: Flags) -> Integers:
    """Those in which a station has an early click, and no click inside the window before that."""
    early = np.flatnonzero(is_own & clicks.is_early)
    if not len(early):
        return early
    inside = np.flatnonzero(is_own & (clicks.outputs != 0))
    before = clicks.times[inside].searchsorted(clicks.times[early])
    last_inside = np.concatenate([[-_FAR], clicks.rounds[inside]])[before]
    return clicks.rounds[early][last_inside != clicks.rounds[early]]
