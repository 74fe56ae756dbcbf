"""How far a table of counts lies from an attack's statistics, and how far chance would take it."""

import math

import numpy as np
from flint import arb

from qkdcore._analysis.data_rows import record_map
from qkdcore._model.balls import Floats
from qkdcore._model.records import Records, record_table
from qkdcore._model.scenario import Scenario


def expected_counts(scenario: Scenario, outcomes: tuple[str, ...], counts: Records, attack: Floats) -> Floats:
    """Per record, for as many rounds as `counts` has; `attack` is P(o | i, x)."""
    return np.tensordot(attack, record_map(scenario, record_table(scenario, outcomes)), 3) * float(
        counts.flat().sum()
    )


def misfits(counts: Floats, expected: Floats) -> Floats:
    """Per record, its part of rounds × D(frequencies ‖ probabilities), in nats. No part is negative."""
    with np.errstate(all="ignore"):
        excess = (expected - counts) / counts
        return np.where(counts > 0, counts * (excess - np.log1p(excess)), expected)


def misfit_limit(counts: Records, failure_probability: float) -> float:
    """What an honest run exceeds only with about that probability: twice the misfit at the true statistics is
    χ² with a degree of freedom for each record that occurs, and the best fit has less."""
    half_degrees = arb(int(np.count_nonzero(counts.flat()))) / 2
    low, high = 0.0, 4 * float(half_degrees) - 4 * math.log(failure_probability) + 10
    while high - low > 0.01:
        middle = (low + high) / 2
        exceeds = float(arb(middle).gamma_upper(half_degrees, regularized=1))
        low, high = (low, middle) if exceeds < failure_probability else (middle, high)
    return high
