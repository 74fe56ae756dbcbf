"""How much more isolation would make Trojan light cost next to nothing."""

import math
from collections.abc import Callable
from typing import NamedTuple

SLIGHT_COST = 0.01  # of the key without Trojan light

_MOST_TRIALS = 6
_USUAL_SLOPE = 0.05  # decades of cost per dB, as the cost goes with the square root of the light
_SLOPES = (0.01, 0.1)  # the range in which one that was found is trusted
_CLOSE_DB = 1


class Isolation(NamedTuple):
    more_db: int
    cost: float  # that is then left, as a share of the key without Trojan light

    @property
    def is_enough(self) -> bool:
        return self.cost < SLIGHT_COST


def find_isolation(stated_cost: float, cost_with: Callable[[int], float]) -> Isolation:
    """The fewest whole dB that were tried and are enough; or else the most that were tried.

    Each trial is a whole certification, so this takes secant steps on the logarithm of the cost.
    """
    tried, slope = [Isolation(0, stated_cost)], _USUAL_SLOPE
    while len(tried) <= _MOST_TRIALS and not tried[0].is_enough:
        last = tried[-1]
        too_few = max(each.more_db for each in tried if not each.is_enough)
        enough = min((each.more_db for each in tried if each.is_enough), default=math.inf)
        more_db = max(math.ceil(last.more_db + _decades(last) / slope), too_few + 1)
        if more_db >= enough - _CLOSE_DB:
            break
        tried.append(Isolation(more_db, cost_with(more_db)))
        if max(last.cost, tried[-1].cost) < 1:  # without a key, the cost shows no slope
            found = (_decades(last) - _decades(tried[-1])) / (more_db - last.more_db)
            slope = min(max(found, _SLOPES[0]), _SLOPES[1])
    return min((each for each in tried if each.is_enough), default=max(tried))


def _decades(trial: Isolation) -> float:
    """By which the cost is too high. A solver's noise can make a tiny one negative."""
    return math.log10(max(trial.cost / SLIGHT_COST, 0.01))
