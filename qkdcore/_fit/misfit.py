"""How far a table of counts lies from an attack's statistics, and how far chance would take it."""

import numpy as np

from qkdcore._analysis.data_rows import cell_counts, cell_map
from qkdcore._checker.runs import chance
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
    return chance.misfit_limit(cell_counts(counts), counts.failure_probability)
