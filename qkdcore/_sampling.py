"""A run that is drawn from the simulated channel, with independent rounds."""

from typing import NamedTuple

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._fit.examples import simulated_outcomes
from qkdcore._model.records import key_round_chances
from qkdcore._model.scenario import Scenario
from qkdcore._observations import doubles, observe
from qkdcore._tallies import sending_doubles

KEY = "key"


class SampledRun(NamedTuple):
    outcomes: tuple[str, ...]  # with a sample, the last one stands for the undisclosed key rounds
    counts: NDArray[np.int64]  # [i, x, outcome]


def sample_run(scenario: Scenario, rounds: int, seed: int) -> SampledRun:
    """One draw from the multinomial distribution with the probabilities π(i, x) × P(o | i, x)."""
    outcomes = scenario.receiver.layout.names
    chances = sending_doubles(scenario.source)[:, :, None] * simulated_outcomes(scenario, observe(scenario))
    if scenario.finite and scenario.finite.test_fraction:
        with ctx.workprec(64):
            hidden = doubles(key_round_chances(scenario))
        key = (chances * hidden).sum(axis=2, keepdims=True)
        outcomes, chances = (*outcomes, KEY), np.concatenate([chances * (1 - hidden), key], axis=2)
    # NumPy gives the last cell what is left over, rounding included, so the likeliest goes there.
    order = np.argsort(chances, axis=None, kind="stable")
    counts = np.zeros(chances.size, dtype=np.int64)
    counts[order] = np.random.default_rng(seed).multinomial(rounds, chances.ravel()[order])
    return SampledRun(outcomes, counts.reshape(chances.shape))
