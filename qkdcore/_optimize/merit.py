"""How good a simulated scenario's parameters are, and the gradient of that, without any proof.

By the envelope theorem the optimum changes with a parameter as the Lagrangian does, at a fixed attack and
fixed multipliers. So a gradient takes one solve, and for each parameter one new formulation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import ctx

from qkdcore._analysis.data_rows import DataRows, plan_rows, rate_rows
from qkdcore._analysis.formulation import Prepared, formulate
from qkdcore._analysis.photon_bounds import for_tails
from qkdcore._analysis.povm import build_povm
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.solve import Solve, prepare, solve_analysis
from qkdcore._analysis.vetoes import veto_cost
from qkdcore._checker.certificate import Plan
from qkdcore._checker.lengths import fixed_cost
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import gather_evidence, kept_and_leak
from qkdcore._model.pairs import Pairs, has_dead_time
from qkdcore._model.parts import parts_of
from qkdcore._model.scenario import Receiver, Scenario
from qkdcore._observations import observe

_GAP = 1e-5
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Merit:
    """The key per round is gain − cost. Each is a value, followed by its gradient if that was asked for."""

    gain: Floats
    cost: Floats

    @property
    def rate(self) -> float:
        return float(self.gain[0] - self.cost[0])

    def log_ratio(self) -> Floats:
        """Without a key, the rate is highest for sending nothing. This leads towards a key instead."""
        gain, cost = max(self.gain[0], 1e-9 * self.cost[0], 1e-300), max(self.cost[0], 1e-300)
        return np.concatenate([[math.log(gain / cost)], self.gain[1:] / gain - self.cost[1:] / cost])


Setup = Callable[[Floats], tuple[Scenario, float]]  # from coordinates to a scenario and its β
Analyses = tuple[Prepared, ...]  # one for each part of the key


def evaluate_key(setup: Setup, coordinates: Floats, analyses: Analyses, with_gradient: bool = True) -> Merit:
    """The sum of what its parts would give alone, which is right but for about a hundred bits."""

    def of_part(index: int, place: Floats) -> tuple[Scenario, float]:
        scenario, beta = setup(place)
        return parts_of(scenario)[index], beta

    parts = [
        evaluate(partial(of_part, index), coordinates, analysis, with_gradient)
        for index, analysis in enumerate(analyses)
    ]
    return Merit(np.sum([part.gain for part in parts], 0), np.sum([part.cost for part in parts], 0))


def evaluate(setup: Setup, coordinates: Floats, analysis: Prepared, with_gradient: bool = True) -> Merit:
    """Of a key that has one part."""
    scenario, beta = setup(coordinates)
    prepared, rows, cost = _pose(scenario, beta, analysis)
    solve = solve_analysis(scenario, prepared, rows, gap=_GAP)
    cost += _veto_cost(scenario, beta, solve)
    gains, costs = [solve.soft_value], [cost]
    level = solve.lagrangian(solve.formulation) if with_gradient else 0.0
    for step in _STEP * np.eye(len(coordinates)) if with_gradient else ():
        for sign in (1, -1):  # the other way, should a nearly absent photon number just drop out
            nearby, beta = setup(coordinates + sign * step)
            moved, rows, moved_cost = _pose(nearby, beta, prepared)
            formulation = formulate(
                nearby, replace(moved, neighbours=solve.formulation.pulses.neighbours), rows
            )
            if formulation.pulses.totals.shape == solve.formulation.pulses.totals.shape:
                break
        gains.append(sign * (solve.lagrangian(formulation) - level) / _STEP)
        costs.append(sign * (moved_cost + _veto_cost(nearby, beta, solve) - cost) / _STEP)
    return Merit(np.array(gains), np.array(costs))


def _veto_cost(scenario: Scenario, beta: float, solve: Solve) -> float:
    """What a round pays for a dead time, at this solve's price of a charge."""
    if not has_dead_time(scenario):
        return 0.0
    with ctx.workprec(128):
        kept = float(kept_and_leak(scenario, gather_evidence(scenario))[0])
    order = 1 / (1 - beta) if scenario.finite else 1.0
    return veto_cost(scenario, order, np.full(len(scenario.source.key_bases), kept), solve.charge_price)


def _with_layout(relaxation: Relaxation, receiver: Receiver) -> Relaxation:
    return replace(relaxation, optics=replace(relaxation.optics, layout=receiver.layout))


def _pose(scenario: Scenario, beta: float, analysis: Prepared) -> tuple[Prepared, DataRows, float]:
    """The analysis for this scenario's receiver, its rows, and what a round pays for leak and finite size."""
    observations, relaxation = observe(scenario), analysis.relaxation
    moved = _with_layout(relaxation, scenario.receiver)
    if relaxation.station and isinstance(scenario.source, Pairs):
        moved = replace(moved, station=_with_layout(relaxation.station, scenario.source.station))
    if moved != relaxation:
        relaxation = moved
        if relaxation.style == "paper" or relaxation.station or len(relaxation.optics.layout.settings) == 1:
            analysis = prepare(scenario, relaxation, observations)
        else:  # these witnesses undo the settings' probabilities, so their minima stay
            analysis = Prepared(
                relaxation, build_povm(relaxation.optics, relaxation.photons), analysis.bounds
            )
    analysis = replace(analysis, bounds=for_tails(relaxation, analysis.bounds.tails, observations))
    with ctx.workprec(128):
        cost = float(kept_and_leak(scenario, gather_evidence(scenario))[1])
    if scenario.finite is None:
        return analysis, rate_rows(scenario, relaxation.style, observations), cost
    plan = Plan(
        1 / (1 - beta), scenario.receiver.layout.click_names, simulated_outcomes(scenario, observations)
    )
    with ctx.workprec(128):
        cost += float(fixed_cost(scenario, plan.renyi_order)) / scenario.finite.rounds
    return analysis, plan_rows(scenario, plan), cost
