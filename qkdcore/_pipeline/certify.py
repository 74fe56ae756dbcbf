"""Solve each analysis of a scenario, and report the highest rate that the checker proves."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from qkdcore._analysis.formulation import Formulation, formulate
from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.check import check
from qkdcore._checker.photon_numbers import prove_photon_numbers
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._model.scenario import Channel, Scenario
from qkdcore._pipeline.diagnose import describe_contradiction
from qkdcore._problem import DualBound, Iterate
from qkdcore._report import explain
from qkdcore._result import KeyRateResult
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.newton import solve_newton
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
    prepared: Prepared
    formulation: Formulation
    reduced: Reduced
    iterate: Iterate

    @cached_property
    def expected(self) -> DualBound:
        """The bound with the least room for rounding, which the checker has yet to accept."""
        return dual_bound(self.reduced, self.iterate)

    def prove(self) -> tuple[DualBound, Certificate, Proven]:
        for caution in _CAUTIONS:
            bound = self.expected if caution == 1 else dual_bound(self.reduced, self.iterate, caution)
            certificate = self.formulation.certificate(bound)
            try:
                return bound, certificate, check(certificate)
            except CertificationError as error:
                refusal = error
        raise refusal


def certify(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Certified:
    """Raises InconsistentDataError if no state fits, and CertificationError if no analysis can be proven."""
    solves: list[tuple[float, _Solve]] = []
    tried, failures = [], []
    for prepared in analyses:
        to_beat = max((value for value, _ in solves), default=-np.inf)
        if prepared.relaxation.only_refutes:
            if not explain.doubts(scenario, observations):
                continue
            to_beat = np.inf
        tried.append(prepared)
        try:
            with np.errstate(all="raise", under="ignore"):
                solve = _solve(scenario, observations, prepared, to_beat)
                if solve.iterate.status == "stuck":
                    raise CertificationError("the solver found no state that fits the observations")
                if solve.iterate.status == "solved" and not prepared.relaxation.only_refutes:
                    solves.append((solve.expected.lower, solve))
        except (CertificationError, ArithmeticError, np.linalg.LinAlgError) as error:
            failures.append(f"{prepared.relaxation.name}: {error}")
            continue
        if solve.iterate.status == "infeasible":
            _refute(solve, observations)

    proofs: list[tuple[_Solve, DualBound, Certificate, Proven]] = []
    for value, solve in sorted(solves, key=lambda entry: -entry[0]):
        if any(bound.lower >= value for _, bound, _, _ in proofs):
            break  # else the proof needed so much room for rounding that the next analysis may be better
        try:
            proofs.append((solve, *solve.prove()))
        except (CertificationError, ArithmeticError) as error:
            failures.append(f"{solve.prepared.relaxation.name}: {error}")
    if not proofs:
        raise CertificationError(f"No key rate could be certified ({'; '.join(failures)}).")
    solve, bound, certificate, proven = max(proofs, key=lambda proof: proof[1].lower)
    if proven.contradiction:
        _refute(solve, observations)
    photon_numbers = _photon_number_bounds(scenario, [solve.prepared, *tried])
    result = _result(solve, observations, bound.upper, proven, photon_numbers, failures)
    return Certified(result, certificate, observations)


def _solve(scenario: Scenario, observations: Observations, prepared: Prepared, to_beat: float) -> _Solve:
    formulation = formulate(scenario, prepared.relaxation, prepared.povm, observations, prepared.bounds)
    reduced = reduce_problem(formulation.problem)
    if reduced.ray is not None:  # twice the ray claims two bits a round, which no state has
        iterate = Iterate("infeasible", 2 * reduced.ray, (), (), 0)
    elif scenario.analysis.solver == "frank_wolfe":
        from qkdcore._solver.frank_wolfe import solve_frank_wolfe

        iterate = solve_frank_wolfe(reduced, scenario.analysis.sdp_solver, useless_below=to_beat)
    else:
        iterate = solve_newton(reduced, useless_below=to_beat)
    return _Solve(prepared, formulation, reduced, iterate)


def _refute(solve: _Solve, observations: Observations) -> NoReturn:
    """Every analysis admits all real states, so after one that admits none, no other may give a rate."""
    scenario = solve.formulation.scenario
    own_state_fits = isinstance(scenario.data, Channel) and scenario.analysis.method != "cutoff"
    if own_state_fits or not solve.prove()[2].contradiction:
        raise CertificationError(
            f"No key rate could be certified ({solve.prepared.relaxation.name}: the solver found no state "
            "that fits the observations, and no proof that none does)."
        )
    raise InconsistentDataError(
        describe_contradiction(solve.formulation, observations, solve.iterate.multipliers)
    )


def _photon_number_bounds(scenario: Scenario, analyses: list[Prepared]) -> dict[str, float]:
    """From the first analysis that counts the photons as they arrive; without one, all are 0."""
    if scenario.analysis.method == "cutoff":
        return {}
    counting = [(a.relaxation.style, a.bounds.tails) for a in analyses if a.relaxation.keeps_photons]
    bounds = prove_photon_numbers(scenario, *(counting[0] if counting else ("strict", ())))
    return {str(photons): bound for photons, bound in bounds.items()}


def _result(
    solve: _Solve,
    observations: Observations,
    upper: float,
    proven: Proven,
    photon_numbers: dict[str, float],
    failures: list[str],
) -> KeyRateResult:
    scenario, relaxation = solve.formulation.scenario, solve.prepared.relaxation
    notes = [f"An analysis failed and was left out: {failure}." for failure in failures]
    upper, detected = max(upper, 0.0), explain.detection_probability(scenario, observations)
    gap = upper - proven.privacy_amplification
    if detected and upper > proven.leak and gap > _LOOSE * upper + 1e-9 * detected:
        notes.append(
            f"The solve stopped early: its analysis may allow up to {upper - proven.leak:.6g} bits a round."
        )
    excess = 0.0 if relaxation.style == "cutoff" else min([1.0, *solve.prepared.bounds.excess])
    return KeyRateResult(
        key_rate=proven.key_rate,
        privacy_amplification=proven.privacy_amplification,
        privacy_amplification_upper=upper,
        leak=proven.leak,
        photon_number_bounds=photon_numbers,
        certified=True,
        assumptions=explain.assumptions(scenario),
        analysis=relaxation.name,
        error_rate=explain.error_rate(observations),
        detection_probability=detected,
        no_key_reason=explain.no_key_reason(scenario, observations, proven, excess),
        limiting_modes=explain.limiting_modes(scenario.receiver),
        notes=notes + explain.doubts(scenario, observations),
    )
