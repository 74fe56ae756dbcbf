"""How far a table of counts lies from an attack's statistics, and how far chance would take it."""

import math
from functools import lru_cache

import numpy as np
from flint import arb, ctx

from qkdcore._analysis.data_rows import cell_counts, cell_map
from qkdcore._checker.runs.chance import chance_of_misfit
from qkdcore._model.balls import BITS, Floats
from qkdcore._model.scenario import Counts, Scenario


def expected_counts(scenario: Scenario, counts: Counts, attack: Floats) -> Floats:
    """Per cell, on average, where `attack` is P(o | i, x)."""
    return np.tensordot(attack, cell_map(scenario, counts), 3) * float(sum(counts.sent))


def misfits(counts: Counts, expected: Floats) -> Floats:
    return misfits_of_cells(cell_counts(counts).astype(float), expected)


def misfits_of_cells(seen: Floats, expected: Floats) -> Floats:
    """Per cell, its part of rounds × D(frequencies ‖ probabilities), in nats. No part is negative."""
    with np.errstate(all="ignore"):
        excess = (expected - seen) / seen
        return np.where(seen > 0, seen * (excess - np.log1p(excess)), expected)


def misfit_limit(counts: Counts) -> float:
    """The nats that an honest table exceeds with about its failure probability."""
    return _limit(int(np.count_nonzero(cell_counts(counts))), counts.failure_probability)


@lru_cache(maxsize=256)
def _limit(filled_cells: int, risk: float) -> float:
    low, high = 0.0, 2 * filled_cells - 4 * math.log(risk) + 10
    with ctx.workprec(BITS):
        while high - low > 0.01:
            middle = (low + high) / 2
            is_rare = chance_of_misfit(arb(middle), filled_cells) < risk
            low, high = (low, middle) if is_rare else (middle, high)
    return high
