"""The search over the Rényi order of a plan.

With R(β) the expected score of a round, N rounds give N × R(β) − log₂(1 ÷ ε) ÷ β bits, up to terms without β.
A solve gives R and its drop, −dR ÷ d ln β. The best β has N × drop = log₂(1 ÷ ε) ÷ β.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdcore._analysis.cost import KEPT_TRIALS
from qkdcore._analysis.data_rows import plan_rows, record_map
from qkdcore._analysis.formulation import Prepared, formulate
from qkdcore._analysis.solve import FAILURES, Solve, solve_analysis
from qkdcore._analysis.vetoes import largest_beta, veto_cost
from qkdcore._checker.certificate import Plan
from qkdcore._checker.lengths import fixed_cost, secrecy_bits
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import record_table
from qkdcore._model.scenario import Finite, Scenario

LEAST_BETA, MOST_BETA = 1e-10, 0.4
_GAP = 3e-7
_ROUGH_GAP = 1e-4
_RIVAL_GAP = 5e-5
_MOST_SOLVES = 8
_CLOSE = 2e-4  # of the length: a search stops where its next step promises less
_LONGEST_STEP = math.log(30)
_PROBE = 40


@dataclass(frozen=True, eq=False)
class Trial:
    beta: float
    solve: Solve
    score: float  # R, in bits
    drop: float
    length: float  # before it is rounded, and before it is raised to 0
    veto_cost: float = 0.0  # what a dead time has taken off the score


@dataclass(frozen=True, eq=False)
class OrderSearch:
    """For one analysis, and one expected run."""

    scenario: Scenario
    prepared: Prepared
    outcomes: tuple[str, ...]
    expected: Floats
    leak_per_key_round: Floats

    @property
    def finite(self) -> Finite:
        assert self.scenario.finite is not None
        return self.scenario.finite

    @cached_property
    def key_probabilities(self) -> Floats:
        records = record_map(self.scenario, record_table(self.scenario, self.outcomes))
        return np.tensordot(self.expected, records[..., -len(self.leak_per_key_round) :], 3)

    @property
    def leak(self) -> float:
        return float(self.key_probabilities @ self.leak_per_key_round)

    def plan(self, beta: float) -> Plan:
        return Plan(1 / (1 - beta), self.outcomes, self.expected)

    def length(self, score: float, beta: float) -> float:
        return self.finite.rounds * (score - self.leak) - float(fixed_cost(self.scenario, 1 / (1 - beta)))

    def first_beta(self) -> float:
        return usual_beta(self.scenario, float(self.key_probabilities.sum()))

    def attempt(self, beta: float, plan: Plan | None = None, gap: float = _GAP) -> Trial:
        rows = plan_rows(self.scenario, plan or self.plan(beta))
        solve, step = solve_analysis(self.scenario, self.prepared, rows, gap=gap), 1e-2
        nearby = formulate(
            self.scenario, self.prepared, plan_rows(self.scenario, self.plan(beta * math.exp(-step)))
        )
        drop = (solve.lagrangian(nearby) - solve.lagrangian(solve.formulation)) / step
        of_vetoes = self._veto_cost(solve, beta)
        drop += (of_vetoes - self._veto_cost(solve, beta * math.exp(-step))) / step
        score = solve.soft_value - of_vetoes
        return Trial(beta, solve, score, max(drop, 1e-9 * rows.unit), self.length(score, beta), of_vetoes)

    def _veto_cost(self, solve: Solve, beta: float) -> float:
        return veto_cost(self.scenario, 1 / (1 - beta), self.key_probabilities, solve.charge_price)

    @cached_property
    def most_beta(self) -> float:
        return most_beta(self.scenario)

    def _allowed(self, beta: float) -> float:
        return min(max(beta, LEAST_BETA), self.most_beta)

    def search(self, beta: float, to_beat: float = -math.inf) -> list[Trial]:
        """The trials of a climb from `beta`, best first. It gives up where it cannot reach `to_beat` bits."""
        if to_beat > 0:  # a rough solve shows whether this analysis is worth a fine one
            with contextlib.suppress(*FAILURES):
                rough = self.attempt(beta, gap=_RIVAL_GAP)
                at_most = rough.length + self.finite.rounds * _RIVAL_GAP * rough.solve.formulation.data.unit
                at_most += 3 * self._next_beta([rough])[1]
                if rough.length < to_beat and at_most < (1 + _CLOSE) * to_beat:
                    return [rough]
        trials = [self._first_trial(beta)]
        for _ in range(_MOST_SOLVES):
            beta, promise = self._next_beta(trials)
            best = trials[0].length
            if best + 3 * promise < max(to_beat, 0) or promise < max(0.3, _CLOSE * abs(best)):
                break
            try:
                trials = sorted([*trials, self.attempt(beta)], key=lambda trial: -trial.length)[:KEPT_TRIALS]
            except FAILURES:
                break
        return trials

    def _first_trial(self, beta: float) -> Trial:
        hopeless = self.finite.rounds * self.key_probabilities.sum() < self._paid(self.most_beta)
        try:
            return self.attempt(beta, gap=100 * _ROUGH_GAP if hopeless else _GAP)
        except FAILURES:
            return self.attempt(self._allowed(beta / 10))

    def second_peak(self, best: Trial) -> list[Trial]:
        """A nearly empty decoy tells little until β is far smaller, where the length may peak again."""
        beta = self._allowed(best.beta / _PROBE)
        if len(self.expected) < 2 or self._paid(beta) > 0.5 * self.finite.rounds * best.score:
            return []
        with contextlib.suppress(*FAILURES):
            probe = self.attempt(beta, gap=_ROUGH_GAP)
            beta, promise = self._next_beta([probe])
            if beta < best.beta / 4 and probe.length + 2 * promise > best.length:
                return self.search(beta, best.length)
        return []

    def _paid(self, beta: float) -> float:
        return float(secrecy_bits(self.scenario)) / beta

    def _next_beta(self, trials: list[Trial]) -> tuple[float, float]:
        """Where the length peaks if the drop is a power of β, and the bits that this adds to the best."""
        best, *others = trials
        lost, paid = self.finite.rounds * best.drop, self._paid(best.beta)
        distances = {math.log(other.beta / best.beta): other for other in others}
        ahead = [distance for distance in distances if (distance > 0) == (paid > lost)]
        power, longest = 0.5, _LONGEST_STEP
        if nearest := min(ahead or distances, key=abs, default=0):
            power = float(np.clip(math.log(distances[nearest].drop / best.drop) / nearest, 0.05, 20))
            longest = 0.7 * abs(nearest) if ahead else longest
        step = float(np.clip(math.log(paid / lost) / (1 + power), -longest, longest))
        step = math.log(self._allowed(best.beta * math.exp(step)) / best.beta)
        return best.beta * math.exp(step), -paid * math.expm1(-step) - lost * math.expm1(power * step) / power

    def rounds_needed(self) -> float | None:
        """About the least N with a key: the least (fixed cost) ÷ (R − leak) over β. None if no N has one."""

        def margin(beta: float) -> tuple[Trial, float]:
            rounds = self._paid(beta) / (float(self.key_probabilities.sum()) or 1.0)
            longer = replace(self.scenario, finite=replace(self.finite, rounds=math.ceil(10 * rounds)))
            trial = replace(self, scenario=longer).attempt(beta, gap=1e-5)
            return trial, trial.score - self.leak

        trial, spare = margin(low := 1e-9)
        if spare <= 1e-6 * self.leak:
            return None
        least, high = float(fixed_cost(self.scenario, 1 / (1 - low))) / spare, self.most_beta
        for _ in range(_MOST_SOLVES):  # bisection in ln β, towards drop = R − leak
            trial, spare = margin(beta := low**0.35 * high**0.65)
            if spare > 0:
                least = min(least, float(fixed_cost(self.scenario, 1 / (1 - beta))) / spare)
            low, high = (beta, high) if spare > trial.drop else (low, beta)
            if 0.6 < spare / trial.drop < 1.6 or high < 1.5 * low:
                break
        return least


def usual_beta(scenario: Scenario, key_probability: float) -> float:
    """The best β goes as 1 ÷ √(key rounds). Its factor is typical of each kind of source."""
    assert scenario.finite is not None
    source, key_rounds = scenario.source, max(scenario.finite.rounds * key_probability, 1.0)
    factor = 1.2 if isinstance(source, Pairs) else 0.21 if len(source.intensities) > 1 else 0.4
    beta = factor * math.sqrt(float(secrecy_bits(scenario)) / key_rounds)
    return min(max(beta, LEAST_BETA), most_beta(scenario))


def most_beta(scenario: Scenario) -> float:
    return max(min(MOST_BETA, largest_beta(scenario)), 10 * LEAST_BETA)
