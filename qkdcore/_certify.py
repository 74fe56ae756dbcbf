"""Solve each analysis of a scenario, and report the highest rate that the checker proves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qkdcore import _explain
from qkdcore._analysis.formulation import Formulation, formulate
from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.check import check
from qkdcore._diagnose import describe_contradiction
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._result import KeyRateResult
from qkdcore._scenario import Channel, Scenario
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.newton import solve_newton
from qkdcore._solver.problem import DualBound, Iterate
from qkdcore._solver.reduction import Reduced, reduce_problem

_CAUTIONS = (1.0, 30.0, 1e3, 3e4, 1e6, 1e8)  # ever more room for rounding, should the checker refuse
_LOOSE = 1e-3  # a relative gap worth a note


@dataclass(frozen=True, eq=False)
class Prepared:
    """One analysis, with the outputs of the stages before the solve."""

    relaxation: Relaxation
    povm: Povm
    bounds: PhotonBounds


@dataclass(frozen=True, eq=False)
class Certified:
    result: KeyRateResult
    certificate: Certificate
    observations: Observations


@dataclass(frozen=True, eq=False)
class _Solve:
    formulation: Formulation
    reduced: Reduced
    iterate: Iterate

    def prove(self) -> tuple[DualBound, Certificate, Proven]:
        for caution in _CAUTIONS:
            bound = dual_bound(self.reduced, self.iterate, caution)
            certificate = self.formulation.certificate(bound)
            try:
                return bound, certificate, check(certificate)
            except CertificationError as error:
                refusal = error
        raise refusal


def certify(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Certified:
    """Raises InconsistentDataError if no state fits, and CertificationError if no analysis can be proven."""
    solves: list[tuple[float, _Solve]] = []
    failures = []
    for prepared in analyses:
        name, best = prepared.relaxation.name, max((value for value, _ in solves), default=-np.inf)
        try:
            with np.errstate(all="raise", under="ignore"):
                solve = _solve(scenario, observations, prepared, best)
                if solve.iterate.status == "infeasible":
                    _refute(solve, observations)
                if solve.iterate.status == "stuck":
                    raise CertificationError("the solver found no state that fits the observations")
                if solve.iterate.status == "solved":
                    solves.append((dual_bound(solve.reduced, solve.iterate).lower, solve))
        except (CertificationError, ArithmeticError, np.linalg.LinAlgError) as error:
            failures.append(f"{name}: {error}")

    for _, solve in sorted(solves, key=lambda entry: -entry[0]):
        try:
            bound, certificate, proven = solve.prove()
            if proven.contradiction:
                _refute(solve, observations)
        except (CertificationError, ArithmeticError) as error:
            failures.append(f"{solve.formulation.relaxation.name}: {error}")
        else:
            result = _result(solve.formulation, observations, bound, proven, failures)
            return Certified(result, certificate, observations)
    raise CertificationError(f"No key rate could be certified ({'; '.join(failures)}).")


def _solve(scenario: Scenario, observations: Observations, prepared: Prepared, to_beat: float) -> _Solve:
    formulation = formulate(scenario, prepared.relaxation, prepared.povm, observations, prepared.bounds)
    reduced = reduce_problem(formulation.problem)
    if reduced.ray is not None:  # twice the ray claims two bits a round, which no state has
        return _Solve(formulation, reduced, Iterate("infeasible", 2 * reduced.ray, (), (), 0))
    if scenario.analysis.solver == "frank_wolfe":
        from qkdcore._solver.frank_wolfe import solve_frank_wolfe

        return _Solve(formulation, reduced, solve_frank_wolfe(reduced, scenario.analysis.sdp_solver))
    return _Solve(formulation, reduced, solve_newton(reduced, useless_below=to_beat))


def _refute(solve: _Solve, observations: Observations) -> NoReturn:
    """Every analysis admits all real states, so one that admits none refutes the scenario."""
    scenario = solve.formulation.scenario
    _, _, proven = solve.prove()
    own_state_fits = isinstance(scenario.data, Channel) and scenario.analysis.method != "cutoff"
    if own_state_fits or not proven.contradiction:
        raise CertificationError(
            "the solver found no state that fits the observations, nor a proof that none does"
        )
    raise InconsistentDataError(
        describe_contradiction(solve.formulation, observations, solve.iterate.multipliers)
    )


def _result(
    formulation: Formulation,
    observations: Observations,
    bound: DualBound,
    proven: Proven,
    failures: list[str],
) -> KeyRateResult:
    scenario, photons = formulation.scenario, formulation.scenario.analysis.photons
    notes = [f"An analysis failed and was left out: {failure}." for failure in failures]
    upper, detected = max(bound.upper, 0.0), _explain.detection_probability(scenario, observations)
    if upper > proven.leak and upper - proven.privacy_amplification > _LOOSE * upper + 1e-9 * detected:
        notes.append(
            f"The solve stopped early: this analysis may allow up to {upper - proven.leak:.6g} bits a round."
        )
    return KeyRateResult(
        key_rate=proven.key_rate,
        privacy_amplification=proven.privacy_amplification,
        privacy_amplification_upper=upper,
        leak=proven.leak,
        photon_number_bounds={str(j): b for j, b in proven.photon_number_bounds.items() if j <= photons},
        certified=True,
        assumptions=_explain.assumptions(scenario),
        analysis=formulation.relaxation.name,
        error_rate=_explain.error_rate(observations),
        detection_probability=detected,
        no_key_reason=_explain.no_key_reason(scenario, observations, proven),
        limiting_modes=_explain.limiting_modes(scenario.receiver),
        notes=notes + _explain.doubts(scenario, observations),
    )
