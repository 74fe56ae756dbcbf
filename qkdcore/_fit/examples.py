"""A certificate must show that some attack fits its observations. Writing and verifying ask the same."""

from collections import Counter

import numpy as np

from qkdcore import _tallies as tallies
from qkdcore._analysis.attacks import Attack
from qkdcore._checker.certificate import Proven
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations

_NO_FIT = "it does not show that any state fits its observations"


def require_example(attack: Attack, observations: Observations, proven: Proven) -> None:
    """For a rate. Soft rows need not be met, as they are a simulated channel's, whose own attack fits."""
    detected = tallies.detection_probability(attack.formulation.scenario, observations)
    slack = 1e-4 * proven.privacy_amplification + 1e-9 * detected
    soft = attack.formulation.problem.divergence is not None
    if proven.contradiction or not (soft or attack.fits()):
        raise CertificationError(_NO_FIT)
    if not soft and not proven.privacy_amplification <= max(attack.objective(), 0) + slack:
        raise CertificationError(_NO_FIT)


def simulated_outcomes(scenario: Scenario, observations: Observations) -> Floats:
    """[i, x, o]: P(o | i, x); zero for what is never sent."""
    source = scenario.source
    outcomes = np.zeros((len(source.intensities), len(source.states), len(observations.events)))
    parts = observed_table(scenario).parts()
    in_row = Counter(part.row for part in parts)  # an active station's rounds without a click share a row
    for row, i, x, _ in parts:
        outcomes[i, x] = observations.estimate[row] / in_row[row]
    return np.minimum(outcomes, 1)
