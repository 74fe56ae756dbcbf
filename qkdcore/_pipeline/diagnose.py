"""Which observations are at odds with the receiver. Only the wording of an error depends on this."""

from dataclasses import replace

import numpy as np

from qkdcore._analysis.formulation import Formulation
from qkdcore._analysis.observations import Observations
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import ANY_CLICK
from qkdcore._model.scenario import ALICE_STATES, Counts, Scenario
from qkdcore._solver.newton import solve_newton
from qkdcore._solver.reduction import reduce_problem

_NAMED_OUTCOMES = 4
_SEARCH_STEPS = 7
_MOST_BLOCKS = 200  # above this, the search is not worth the wait


def describe_contradiction(formulation: Formulation, observations: Observations, ray: Floats) -> str:
    """`ray` holds the multipliers of a proof that no state fits."""
    scenario, scale = formulation.scenario, observations.upper
    if isinstance(scenario.data, Counts):
        scale = observations.upper - observations.lower
        if formulation.relaxation.size.blocks <= _MOST_BLOCKS:
            ray = _sharpest_ray(formulation, ray)
    pull = formulation.multipliers(ray).events * scale
    pull[:, [event == ANY_CLICK for event in observations.events]] /= 2  # a single outcome says more

    named = []
    for flat in np.argsort(-np.abs(pull), axis=None, kind="stable")[:_NAMED_OUTCOMES]:
        state, event = divmod(int(flat), pull.shape[1])
        if abs(pull[state, event]) > 0.1 * np.abs(pull).max():
            name = "any click" if observations.events[event] == ANY_CLICK else observations.events[event]
            verdict = "too frequent" if pull[state, event] > 0 else "too rare"
            frequency = observations.estimate[state, event]
            named.append(f"  - {name} when Alice sent {ALICE_STATES[state]}: {verdict}, at {frequency:.3g}")
    return "\n".join(
        [
            "No quantum state gives these observations on this receiver, so there is no key rate.",
            "The outcomes that disagree most:",
            *named,
            "Hints:",
            *(f"  - {hint}" for hint in _hints(scenario)),
        ]
    )


def _sharpest_ray(formulation: Formulation, ray: Floats) -> Floats:
    """Widen every error bar as far as the contradiction survives: what is left of it is its core."""
    problem = formulation.problem
    bounded = np.isfinite(problem.upper)
    width = np.where(bounded, problem.upper, 0) - np.where(bounded, np.maximum(problem.lower, 0), 0)
    survives, vanishes = 0.0, 24.0  # base-2 logarithms of the widening
    for _ in range(_SEARCH_STEPS):
        middle = (survives + vanishes) / 2
        extra = width * (2**middle - 1) / 2
        reduced = reduce_problem(replace(problem, lower=problem.lower - extra, upper=problem.upper + extra))
        if reduced.ray is not None:
            survives, ray = middle, reduced.ray
        elif (iterate := solve_newton(reduced, useless_below=np.inf)).status == "infeasible":
            survives, ray = middle, iterate.multipliers
        else:
            vanishes = middle
    return ray


def _hints(scenario: Scenario) -> list[str]:
    hints = []
    if scenario.analysis.method == "cutoff":
        hints.append(f"Raise the cut-off of {scenario.analysis.photons}, or use analysis.method: flag_state.")
    if isinstance(scenario.data, Counts):
        hints += [
            "Check that the efficiency table is this receiver's, and that no detectors are swapped.",
            "Check the dark counts (receiver.dark_count) and receiver.key_basis_probability.",
            "If the efficiencies have error bars, set or raise receiver.efficiency_tolerance.",
        ]
    return hints
