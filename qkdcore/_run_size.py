"""The rounds of a run that goes on until it has `finite.key_rounds` key rounds."""

import math
from dataclasses import replace
from fractions import Fraction

from qkdcore._model.scenario import MAX_ROUNDS, Scenario
from qkdcore._observations import observe
from qkdcore._tallies import kept_probability

_SPARE = 100  # max_rounds, in the rounds that are expected


def with_rounds_for_key(scenario: Scenario) -> Scenario:
    """With the rounds that give that many on average, unless the run must end before, or cannot end yet.

    They change smoothly with the scenario, as a search needs, and so may lie between two stops.
    """
    finite = scenario.finite
    if finite is None or finite.key_rounds is None:
        return scenario
    limit = finite.max_rounds if finite.has_own_max and finite.max_rounds else MAX_ROUNDS
    rounds = round(min(max(rounds_for_key(scenario), finite.frame_rounds), limit))
    most = limit if finite.has_own_max else min(_SPARE * rounds, limit)
    return replace(scenario, finite=replace(finite, rounds=rounds, max_rounds=most))


def with_stop_for_key(scenario: Scenario) -> Scenario:
    """With the rounds at the first allowed stop that has that many, or else at the last one."""
    scenario = with_rounds_for_key(scenario)
    finite = scenario.finite
    if finite is None or finite.key_rounds is None or finite.max_rounds is None:
        return scenario
    frame = finite.frame_rounds
    frames = min(math.ceil(Fraction(finite.rounds, frame)), finite.max_rounds // frame)
    return replace(scenario, finite=replace(finite, rounds=frames * frame))


def rounds_for_key(scenario: Scenario) -> float:
    """Whatever the stops; vast where no round is kept."""
    finite = scenario.finite
    assert finite is not None and finite.key_rounds is not None
    chance = kept_probability(scenario, observe(scenario)) * (1 - finite.test_fraction)
    return finite.key_rounds / min(max(chance, 1e-100), 1.0)
