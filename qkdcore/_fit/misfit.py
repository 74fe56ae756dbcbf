"""How far a table of counts lies from an attack's statistics, and how far chance would take it."""

import math

import numpy as np
from flint import arb

from qkdcore._analysis.data_rows import cell_counts, cell_map
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Counts, Scenario


def expected_counts(scenario: Scenario, counts: Counts, attack: Floats) -> Floats:
    """Per cell, on average, where `attack` is P(o | i, x)."""
    return np.tensordot(attack, cell_map(scenario, counts), 3) * float(sum(counts.sent))


def misfits(counts: Counts, expected: Floats) -> Floats:
    """Per cell, its part of rounds × D(frequencies ‖ probabilities), in nats. No part is negative."""
    seen = cell_counts(counts).astype(float)
    with np.errstate(all="ignore"):
        excess = (expected - seen) / seen
        return np.where(seen > 0, seen * (excess - np.log1p(excess)), expected)


def misfit_limit(counts: Counts) -> float:
    """What an honest run exceeds with about its failure probability: twice the misfit at the true statistics
    is χ², with at most a degree of freedom for each cell that is not empty, and the best fit has less."""
    half_degrees = arb(int(np.count_nonzero(cell_counts(counts)))) / 2
    low, high = 0.0, 4 * float(half_degrees) - 4 * math.log(counts.failure_probability) + 10
    while high - low > 0.01:
        middle = (low + high) / 2
        exceeds = float(arb(middle).gamma_upper(half_degrees, regularized=1))
        low, high = (low, middle) if exceeds < counts.failure_probability else (middle, high)
    return high
