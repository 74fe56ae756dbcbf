"""The n of the rule for patterning: how many photons of the next pulses are not simply shown to Eve."""

import numpy as np

from qkdcore._model.scenario import Scenario
from qkdcore._observations import observe
from qkdcore._tallies import detection_probability

_TAIL_WEIGHT = 1.6  # with this, the guess is nearly always the best n of a link with three intensities


def guess_neighbours(scenario: Scenario) -> int:
    """Each further photon widens all weights by δ. It thins the tail T, which counts beside the clicks."""
    source = scenario.source
    if not source.patterning:
        return 0
    from scipy.special import gammainc  # late, as it is slow to import

    total = source.memory_rounds * max(
        max(each.mean_photons or ()) * (1 + each.tolerance) for each in source.intensities
    )
    detected = max(detection_probability(scenario, observe(scenario)), 1e-15)
    numbers = np.arange(int(2 * total) + 60)
    tails = gammainc(numbers + 1, total * (1 + source.patterning))
    return int(np.argmin(numbers * source.patterning + _TAIL_WEIGHT * tails / detected))
