"""From clicks to rounds: which are vetoed, what the others show, and which of those are followed.

- Any click vetoes the next L rounds, even if it is outside the window or in a vetoed round.
- A click outside the window also vetoes its own round, unless a click inside came before it. So no early
  light can blind a detector, and no late light can select rounds by their outcome.
- A round is followed if the other arm clicks in the rest of that round, or in the next L.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._tags.columns import Integers, steps_from
from qkdcore._tags.wiring import OutputSets


class Clicks(NamedTuple):
    """In the order of time."""

    times: Integers
    rounds: Integers
    outputs: OutputSets  # none for a click outside the window
    arms: NDArray[np.uint8]  # of its detector: 1 for the key arm, 2 for the check arm


class Rounds(NamedTuple):
    """Those with any click."""

    numbers: Integers
    outputs: OutputSets
    after_click: NDArray[np.bool_]  # within L rounds after another
    vetoed: NDArray[np.bool_]
    both_arms: NDArray[np.bool_]  # whether both click, in this round and the next L


def judged_rounds(blocks: Iterable[Clicks], veto_rounds: int) -> Iterator[Rounds]:
    """A round is given out once the next L have ended. Until then its clicks wait for the next block."""
    waiting: Clicks | None = None
    previous = -(2**62)
    for block in blocks:
        clicks = _joined(waiting, block) if waiting else block
        rounds, unfinished = _judge(clicks, previous, veto_rounds), clicks.rounds[-1] - veto_rounds
        if ready := int(rounds.numbers.searchsorted(unfinished)):
            previous = int(rounds.numbers[ready - 1])
            yield Rounds._make(each[:ready] for each in rounds)
        cut = clicks.rounds.searchsorted(unfinished)
        waiting = Clicks._make(each[cut:] for each in clicks)
    if waiting:
        yield _judge(waiting, previous, veto_rounds)


def _joined(*parts: Clicks) -> Clicks:
    return Clicks(*map(np.concatenate, zip(*parts, strict=True)))


def _judge(clicks: Clicks, previous: int, veto_rounds: int) -> Rounds:
    """`previous` is the last round with a click before these."""
    steps = steps_from(previous, clicks.rounds)
    is_first = steps > 0
    further = np.flatnonzero(~is_first)
    owners = further - np.arange(len(further)) - 1  # the index of a further click's round
    numbers, outputs = clicks.rounds[is_first], clicks.outputs[is_first]

    begins_outside = outputs == 0
    first = clicks.rounds.searchsorted(clicks.rounds[further])
    ties = (clicks.outputs[further] == 0) & (clicks.times[further] == clicks.times[first])
    begins_outside[owners[ties]] = True
    np.bitwise_or.at(outputs, owners, clicks.outputs[further])
    after_click = (steps <= veto_rounds)[is_first]

    # Both arms click in a stretch of time if, and only if, two successive clicks in it differ in their arm.
    close = np.flatnonzero(steps[1:] <= veto_rounds)  # the clicks after which another comes soon
    changes = close[clicks.arms[close] != clicks.arms[close + 1]] + 1
    starts = close[steps[close] > 0]
    next_change = np.append(clicks.rounds.take(changes), 2**62)[changes.searchsorted(starts, "right")]
    both_arms = np.zeros(len(steps), bool)
    both_arms[starts] = next_change <= clicks.rounds.take(starts) + veto_rounds
    return Rounds(numbers, outputs, after_click, after_click | begins_outside, both_arms[is_first])
