"""One solve of one analysis, and its proof."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdcore._analysis.attacks import Attack
from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.formulation import Formulation, Prepared, formulate
from qkdcore._analysis.minima import find_minima, tails_of_station
from qkdcore._analysis.photon_bounds import bound_photon_numbers
from qkdcore._analysis.povm import build_povm
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Example, Proven
from qkdcore._checker.check import check
from qkdcore._errors import CertificationError
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._problem import DualBound, Iterate
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.entropy import term_tangents
from qkdcore._solver.newton import GAP, solve_newton
from qkdcore._solver.reduction import Reduced, reduce_problem
from qkdcore._solver.symmetric import Indices
from qkdcore._solver.triangle import NO_FAMILY

_CAUTIONS = (1.0, 30.0, 1e3, 3e4, 1e6, 1e8)  # ever more room for rounding, should the checker refuse
SOFT_GAP = 5e-7  # where rows give way, more digits would mean nothing
# What a solve may fail with. Another analysis may still succeed.
FAILURES = (CertificationError, ArithmeticError, np.linalg.LinAlgError)
NO_MEMORY = "there was not enough memory"


class OutOfMemory(CertificationError, MemoryError):
    """One of FAILURES. But with more memory, the same solve may succeed."""


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise OutOfMemory(NO_MEMORY) from None


@_within_memory()
def prepare(scenario: Scenario, relaxation: Relaxation, observations: Observations) -> Prepared:
    povm = build_povm(relaxation.optics, relaxation.povm_depth)
    minima = find_minima(relaxation, povm, scenario.analysis)
    prepared = Prepared(relaxation, povm, bound_photon_numbers(relaxation, minima, observations))
    if hers := relaxation.station:
        minima = find_minima(hers, build_povm(hers.optics, hers.povm_depth), scenario.analysis)
        return replace(prepared, station_tails=tails_of_station(hers, minima))
    return prepared


@dataclass(frozen=True, eq=False)
class Solve:
    prepared: Prepared
    formulation: Formulation
    reduced: Reduced
    iterate: Iterate

    @cached_property
    def bound(self) -> DualBound:
        """With the least room for rounding, which the checker has yet to accept."""
        return dual_bound(self.reduced, self.iterate)

    @cached_property
    def example(self) -> Example:
        """The best attack found."""
        return self.formulation.example(self.bound)

    @cached_property
    def attack(self) -> Attack:
        return Attack(self.formulation, self.example)

    @property
    def soft_value(self) -> float:
        """The dual value, where the soft rows give way."""
        divergence = self.formulation.problem.divergence
        return self.bound.lower - (divergence.shortfall(self.bound.multipliers) if divergence else 0.0)

    @property
    def charge_price(self) -> float:
        """Of an afterpulse's charge, beyond the least that it must have."""
        found = self.bound.multipliers[self.formulation.places["charge"]]
        return max(0.0, found.item()) if found.size else self.formulation.data.charge_price or 0.0

    def lagrangian(self, nearby: Formulation) -> float:
        """At this solve's attack and multipliers. Its change with the problem is that of the optimum."""
        problem, y = nearby.problem, self.bound.multipliers * ~self.reduced.zero_rows
        attack = Attack(nearby, self.example)
        entropies = np.sum(
            [
                [
                    each.value
                    for each in term_tangents(stack.kraus @ factors[:, None], problem.order, problem.terms)
                ]
                for stack, factors in zip(problem.stacks, attack.factors, strict=True)
            ],
            axis=0,
        )
        value = float(problem.entropy_weights(y) @ entropies) + attack.linear_cost() + problem.dual_value(y)
        return (
            value
            - float(y @ attack.row_values())
            - (problem.divergence.shortfall(y) if problem.divergence else 0)
        )

    @_within_memory()
    def prove(self) -> tuple[DualBound, Certificate, Proven]:
        data = self.formulation.data
        if (
            data.plan
            and data.charge_price is None
            and self.formulation.scenario.receiver.afterpulse_probability
        ):
            exact = replace(data, charge_price=self.charge_price)  # it enters the premise in an exponent
            return solve_analysis(self.formulation.scenario, self.prepared, exact, gap=SOFT_GAP).prove()
        for caution in _CAUTIONS:
            bound = self.bound if caution == 1 else dual_bound(self.reduced, self.iterate, caution)
            certificate = self.formulation.certificate(bound)
            try:
                return bound, certificate, check(certificate)
            except CertificationError as error:
                refusal = error
        raise refusal


def _families(formulation: Formulation) -> Indices:
    """[scalar]: the state of Alice's that its pulses have. Empty pulses have none."""
    pulses = formulation.pulses
    states = pulses.least[pulses.labels :].reshape(-1, *pulses.sending.shape).any(axis=1)
    labels = np.where(states.sum(axis=1) == 1, states.argmax(axis=1), NO_FAMILY)
    return np.repeat(labels, formulation.features.bob.causes)


@_within_memory()
def solve_analysis(
    scenario: Scenario, prepared: Prepared, data: DataRows, useless_below: float = -np.inf, gap: float = GAP
) -> Solve:
    """Raises one of FAILURES unless the status is solved, outdone or infeasible."""
    with np.errstate(all="raise", under="ignore"):
        formulation = formulate(scenario, prepared, data)
        reduced = reduce_problem(formulation.problem)
        if reduced.ray is not None:  # twice the ray claims two bits a round, which no state has
            iterate = Iterate("infeasible", 2 * reduced.ray, (), (), 0)
        elif scenario.analysis.solver == "frank_wolfe" and data.seeks_secrecy:
            from qkdcore._solver.frank_wolfe import solve_frank_wolfe

            iterate = solve_frank_wolfe(reduced, scenario.analysis.sdp_solver, useless_below=useless_below)
        else:
            iterate = solve_newton(reduced, useless_below, gap, _families(formulation))
    if iterate.status == "stuck":
        raise CertificationError("the solver found no state that fits the observations")
    return Solve(prepared, formulation, reduced, iterate)
