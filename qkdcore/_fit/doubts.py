"""Signs of a wrong table that fall short of a contradiction."""

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._input.counts.sent_shares import share_notes
from qkdcore._model.evidence import observed_table
from qkdcore._model.scenario import (
    Counts,
    Scenario,
)


def find_warnings(scenario: Scenario, observations: Observations) -> list[str]:
    """All that bears on a result for this scenario."""
    shares = share_notes(scenario.data, scenario.source) if isinstance(scenario.data, Counts) else ()
    return list(dict.fromkeys([*scenario.warnings, *shares, *find_doubts(scenario, observations)]))


def find_doubts(scenario: Scenario, observations: Observations) -> list[str]:
    receiver, data = scenario.receiver, scenario.data
    if not isinstance(data, Counts):
        return []
    peak = max(map(max, receiver.modes)) * (1 + receiver.efficiency_tolerance)
    peak += max(map(max, receiver.efficiency_errors), default=0)
    dark = sum(receiver.dark_count) * (1 + receiver.dark_count_tolerance)
    for row, i, _, _ in observed_table(scenario).parts():
        intensity, least = scenario.source.intensities[i], observations.lower[row, -1]
        if scenario.finite:  # its frequencies come without intervals
            least -= 7 * np.sqrt(least / data.sent[row]) + 25 / data.sent[row]
        numbers = intensity.photon_numbers or ()
        photons = max(intensity.mean_photons or [float(np.arange(len(numbers)) @ numbers)])
        # Stray light adds to every row, which would show first in a nearly empty one.
        if photons >= 0.05 and least > peak * photons * (1 + intensity.tolerance) + dark:
            cause = (
                "single photons" if scenario.source.is_single_photon else f"the pulses of {intensity.name}"
            )
            return [
                f"Bob clicks in at least {least:.3g} of the rounds, more than {cause} can cause with "
                "these efficiencies. Check the efficiency table."
            ]
    return []
