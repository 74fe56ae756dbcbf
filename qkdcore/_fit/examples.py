"""A certificate must show that some attack fits its observations. Writing and verifying ask the same."""

import numpy as np

from qkdcore import _tallies as tallies
from qkdcore._analysis.attacks import Attack
from qkdcore._checker.certificate import Plan, Proven
from qkdcore._errors import CertificationError
from qkdcore._fit.misfit import expected_counts, misfit_limit, misfits
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.scenario import Channel, Scenario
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
    for row, i, x, _ in observed_table(scenario).parts():
        outcomes[i, x] = observations.estimate[row]
    return np.minimum(outcomes, 1)


def require_expected(plan: Plan, attack: Attack, observations: Observations) -> None:
    """For a plan: its forecast must be for its channel, or for an attack that explains its counts."""
    scenario = attack.formulation.scenario
    if isinstance(scenario.data, Channel):
        explained = np.allclose(plan.expected, simulated_outcomes(scenario, observations), rtol=1e-12, atol=0)
    else:
        nats = misfits(scenario.data, expected_counts(scenario, scenario.data, plan.expected)).sum()
        # The rounds without a click are the rest of all rounds, and no more exact than the clicks' sum.
        leeway = np.array([1e-15 if each.clicks else 1e-7 for each in scenario.receiver.layout.outcomes])
        explained = (
            attack.fits()
            and np.allclose(plan.expected, attack.outcomes(), rtol=1e-7, atol=leeway)
            and nats <= misfit_limit(scenario.data)
        )
    if not explained:
        raise CertificationError(_NO_FIT)
