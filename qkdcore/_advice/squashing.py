"""The textbook rate of a squashing model, to draw beside certified rates. It holds only without mismatch."""

import math

from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._tallies import error_rate, kept_probability


def squashing_rate(scenario: Scenario, observations: Observations) -> float:
    """P(kept) × (1 − 2h(e)), which is ¼ p_det (1 − 2h(e)) for unbiased bases and ideal error correction."""
    kept = kept_probability(scenario, observations)
    errors = error_rate(scenario, observations)
    entropy = -sum(p * math.log2(p) for p in (errors, 1 - errors) if p > 0)
    return max(0.0, kept * (1 - (1 + scenario.analysis.error_correction_efficiency) * entropy))
