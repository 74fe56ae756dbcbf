"""Solve each analysis of a scenario, and report the best result that the checker proves."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from qkdcore import _tallies as tallies
from qkdcore._analysis.best_neighbours import best_neighbours
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.data_rows import DataRows, plan_rows, rate_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.paper import gap_for, photon_number_bounds
from qkdcore._analysis.solve import FAILURES, NO_MEMORY, OutOfMemory, Solve, prepare, solve_analysis
from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_doubts, find_warnings
from qkdcore._caveats.limiting_modes import limiting_modes_of
from qkdcore._caveats.shortfall import no_rate_reason
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.lengths import fixed_cost, per_second
from qkdcore._checker.nonempty import require_nonempty
from qkdcore._checker.runs.choices import require_choices
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._errors import CertificationError
from qkdcore._fit.examples import require_example, simulated_outcomes
from qkdcore._fit.refusals import Contradiction, require_fit, require_sending
from qkdcore._model.pairs import Pairs, has_dead_time
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.planning import make_plan, order_search
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._problem import DualBound
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyRateResult

_TIE = 2e-5
_LOOSE = 1e-3  # a relative gap worth a note


@dataclass(frozen=True, eq=False)
class Certified:
    result: KeyRateResult
    certificate: Certificate
    observations: Observations


Progress = Callable[[str], None]


def silent(step: str) -> None:
    pass


def run_scenario(scenario: Scenario, progress: Progress = silent) -> Certified:
    relaxations = plan_relaxations(scenario)
    progress("working out the observations")
    observations = observe(scenario)

    left_out: list[str] = []

    def analyses() -> Iterator[Prepared]:
        for number, relaxation in enumerate(relaxations, 1):
            progress(f"solving analysis {number} of {len(relaxations)}, {relaxation.size.blocks:,} blocks")
            try:
                yield prepare(scenario, relaxation, observations)
            except OutOfMemory as error:
                left_out.append(_left_out(f"{relaxation.name}: {error}"))
                if len(left_out) >= sum(not each.only_refutes for each in relaxations):
                    raise
        progress("checking the certificate")

    with one_blas_thread():
        certified = certify(scenario, observations, analyses())
    return replace(certified, result=replace(certified.result, notes=[*certified.result.notes, *left_out]))


def _left_out(failure: str) -> str:
    return f"An analysis failed and was left out: {failure}."


def certify(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Certified:
    """Raises InconsistentDataError if no state fits, and CertificationError if no analysis can be proven."""
    if isinstance(scenario.data, Counts):
        require_logged(scenario, scenario.data)
        if (
            has_dead_time(scenario) and not scenario.finite
        ):  # the followed rounds are priced as a share of all
            require_choices(scenario, scenario.data)
    # An analysis that can only refute is worth its time only where there is cause for doubt.
    doubted = bool(find_doubts(scenario, observations))
    analyses = (prepared for prepared in analyses if doubted or not prepared.relaxation.only_refutes)
    if scenario.source.patterning:
        analyses = _with_best_neighbours(scenario, observations, analyses)
    try:
        return (_certify_plan if scenario.finite else _certify_rate)(scenario, observations, analyses)
    except CertificationError as error:
        if NO_MEMORY in str(error):  # as the failure of one of the analyses
            raise OutOfMemory(*error.args) from None
        raise


def _with_best_neighbours(
    scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]
) -> Iterator[Prepared]:
    """The n of the rule for patterning hardly depends on the analysis, so all take that of the first."""

    def rows_of(prepared: Prepared) -> DataRows:
        if not scenario.finite:
            return rate_rows(scenario, prepared.relaxation.style, observations)
        if isinstance(scenario.data, Counts):
            require_sending(scenario, scenario.data)
            expected = require_fit(scenario, prepared).solve.attack.outcomes()
        else:
            expected = simulated_outcomes(scenario, observations)
        search = order_search(scenario, prepared, expected)
        return plan_rows(scenario, search.plan(search.first_beta()))

    neighbours = None
    for prepared in analyses:
        if neighbours is None:
            neighbours = best_neighbours(scenario, prepared, rows_of)
        yield replace(prepared, neighbours=neighbours)


def _certify_rate(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Certified:
    solves: list[Solve] = []
    tried: list[Prepared] = []
    failures: list[str] = []
    for prepared in analyses:
        relaxation = prepared.relaxation
        to_beat = max((solve.soft_value for solve in solves), default=-np.inf)
        rows = rate_rows(scenario, relaxation.style, observations)
        tried.append(prepared)
        if solves and rows.weights is not None:  # a tie is not worth the last iterations
            to_beat += _TIE * abs(to_beat)
        try:
            if isinstance(scenario.data, Counts) and scenario.data.by_state:  # which the rows do not show
                require_fit(scenario, prepared)
            gap = gap_for(scenario)
            solve = solve_analysis(
                scenario, prepared, rows, np.inf if relaxation.only_refutes else to_beat, gap
            )
            if (
                solve.iterate.status == "solved"
                and not relaxation.only_refutes
                and np.isfinite(solve.soft_value)
            ):
                solves.append(solve)
        except FAILURES as error:
            failures.append(f"{relaxation.name}: {error}")
            continue
        if solve.iterate.status == "infeasible":
            _refute(solve, observations)

    proofs: list[tuple[Solve, DualBound, Certificate, Proven]] = []
    for solve in sorted(solves, key=lambda solve: -solve.bound.lower):
        if any(bound.lower >= solve.bound.lower for _, bound, _, _ in proofs):
            break  # else the proof needed so much room for rounding that the next analysis may be better
        try:
            bound, certificate, proven = solve.prove()
            if not proven.contradiction:
                require_example(solve.attack, observations, proven)
                require_nonempty(certificate, proven)
                _require_digits(solve, observations, bound.upper, proven)
        except FAILURES as error:
            failures.append(f"{solve.prepared.relaxation.name}: {error}")
            continue
        if proven.contradiction:
            _refute(solve, observations)
        proofs.append((solve, bound, certificate, proven))
    if not proofs:
        detected = tallies.detection_probability(scenario, observations)
        cause = ""
        if 0 < detected < 1e-12:
            cause = f" A detection probability of {detected:.2g} is past what can be solved."
        raise CertificationError(f"No key rate could be certified ({'; '.join(failures)}).{cause}")

    solve, bound, certificate, proven = max(proofs, key=lambda proof: proof[1].lower)
    reason = no_rate_reason(scenario, observations, proven)
    bounds = photon_number_bounds(scenario, [solve.prepared, *tried])
    result = _result(solve, observations, bound.upper - proven.veto_cost, proven, reason, failures, bounds)
    return Certified(result, certificate, observations)


def _require_digits(solve: Solve, observations: Observations, upper: float, proven: Proven) -> None:
    """ "No key" would be blamed on the devices, where only the solve has failed."""
    kept = tallies.kept_probability(solve.formulation.scenario, observations)
    if (
        proven.key_rate == 0
        and upper > max(2 * kept, 1e-25) + proven.leak
        and isinstance(solve.formulation.scenario.data, Channel)
    ):
        raise CertificationError("the solver ran out of digits")


def _certify_plan(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Certified:
    assert scenario.finite is not None
    planned = make_plan(scenario, observations, analyses)
    certificate, proven, rounds = planned.certificate, planned.proven, scenario.finite.rounds
    assert certificate.plan is not None and proven.scores is not None
    order, reason = certificate.plan.renyi_order, no_rate_reason(scenario, observations, proven)
    upper = planned.trial.solve.bound.upper - planned.trial.veto_cost
    upper -= float(fixed_cost(scenario, order)) / rounds
    bounds = photon_number_bounds(scenario, [planned.trial.solve.prepared])
    result = replace(
        _result(planned.trial.solve, observations, upper, proven, reason, planned.failures, bounds),
        regime="finite",
        key_length=proven.key_length,
        renyi_order=order,
        table_forms=scorable_forms(scenario),
        scores=name_scores(scenario, certificate.plan.outcomes, proven.scores),
    )
    return Certified(result, certificate, observations)


def _refute(solve: Solve, observations: Observations) -> NoReturn:
    """Every analysis admits all real states, so after one that admits none, no other may give a rate."""
    scenario = solve.formulation.scenario
    own_state_fits = isinstance(scenario.data, Channel) and scenario.analysis.method != "cutoff"
    if own_state_fits or not solve.prove()[2].contradiction:
        raise CertificationError(
            f"No key rate could be certified ({solve.prepared.relaxation.name}: the solver found no state "
            "that fits the observations, and no proof that none does)."
        )
    raise Contradiction(solve, observations)


def _result(
    solve: Solve,
    observations: Observations,
    upper: float,
    proven: Proven,
    no_key_reason: str | None,
    failures: list[str],
    photon_bounds: dict[str, float],
) -> KeyRateResult:
    scenario, relaxation = solve.formulation.scenario, solve.prepared.relaxation
    notes = list(map(_left_out, failures))
    is_prepared = not isinstance(scenario.source, Pairs)
    if (
        is_prepared
        and relaxation.photons < scenario.analysis.photons
        and not scenario.receiver.unknown_optics
    ):
        notes.append(
            f"An analysis with photons = {scenario.analysis.photons} would be too large, so this one has the "
            f"threshold {relaxation.photons}. It is just as secure, but may give less key."
        )
    upper, detected = max(upper, 0.0), tallies.detection_probability(scenario, observations)
    if solve.formulation.problem.divergence or solve.formulation.problem.scalars:
        # Rows that gave way, records that were added or pulses that were left out may put it under the bound.
        upper = max(upper, proven.privacy_amplification)
    gap = upper - proven.privacy_amplification
    if (
        detected
        and upper > proven.leak
        and gap > _LOOSE * upper + 1e-9 * detected
        and (proven.key_rate or not scenario.finite)
    ):
        notes.append(
            f"The solve stopped early: its analysis may allow up to {upper - proven.leak:.6g} bits a round."
        )
    one_photon: tuple[float | None, float | None] = None, None
    if is_prepared and not scenario.source.is_single_photon and solve.formulation.problem.scalars:
        one_photon = tallies.one_photon_figures(scenario, solve.attack.one_photon_outcomes())
    if isinstance(scenario.data, Counts) and scenario.data.is_sifted:  # the other basis's clicks are open
        one_photon = None, one_photon[1]
    assumed, warnings = named_assumptions(scenario, relaxation.cover), find_warnings(scenario, observations)
    return KeyRateResult(
        key_rate=proven.key_rate,
        privacy_amplification=proven.privacy_amplification,
        privacy_amplification_upper=upper,
        leak=proven.leak,
        photon_number_bounds=photon_bounds,
        certified=True,
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        warnings=warnings,
        analysis=relaxation.name,
        error_rate=tallies.error_rate(scenario, observations),
        detection_probability=detected,
        no_key_reason=no_key_reason,
        limiting_modes=limiting_modes_of(scenario),
        notes=list(dict.fromkeys([*scenario.notes, *notes, *warnings])),
        bits_per_second=per_second(proven.key_rate, scenario.source),
        single_photon_yield=one_photon[0],
        single_photon_error_rate=one_photon[1],
    )
