"""The plan of a finite run: the analysis, the Rényi order and the scores that promise the longest key."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from flint import ctx

from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.data_rows import DataRows, plan_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.orders import OrderSearch, Trial
from qkdcore._analysis.relaxations import Relaxation, relax
from qkdcore._analysis.solve import FAILURES, Solve, prepare, solve_analysis
from qkdcore._checker.certificate import Certificate, Example, Proven
from qkdcore._checker.lengths import leak_per_key_round
from qkdcore._checker.runs.plans import Form, require_expected_run
from qkdcore._errors import CertificationError
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._fit.refusals import require_fit, require_sending
from qkdcore._model.balls import Floats, balls
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, observe

_FORM_GAP = 3e-7  # a file that lacks a form's proof keeps its lengths only with this very gap
_BEHIND = 1e-4


@dataclass(frozen=True, eq=False)
class Planned:
    trial: Trial
    certificate: Certificate
    proven: Proven
    failures: list[str]


def order_search(
    scenario: Scenario, prepared: Prepared, expected: Floats, outcomes: tuple[str, ...] = ()
) -> OrderSearch:
    """For tables with the columns `outcomes`, or else like the scenario's own."""
    own = (
        scenario.data.outcomes if isinstance(scenario.data, Counts) else scenario.receiver.layout.click_names
    )
    with ctx.workprec(64):
        leaks = leak_per_key_round(scenario, gather_evidence(scenario), balls(expected)).astype(float)
    return OrderSearch(scenario, prepared, outcomes or own, expected, leaks)


def make_plan(scenario: Scenario, observations: Observations, analyses: Iterable[Prepared]) -> Planned:
    """Raises InconsistentDataError for counts that do not fit, and CertificationError without a proof."""
    failures: list[str] = []
    searches: list[OrderSearch] = []
    trials: list[Trial] = []
    fitted: dict[Prepared, Example] = {}
    if isinstance(scenario.data, Counts):
        require_sending(scenario, scenario.data)
    for prepared in analyses:
        with _noting(prepared, failures):
            if isinstance(scenario.data, Counts):
                # Never the frequencies themselves: even sampling noise would inflate the forecast.
                fit = require_fit(scenario, prepared).solve
                expected, fitted[prepared] = fit.attack.outcomes(), fit.example
            else:
                expected = simulated_outcomes(scenario, observations)
            if not prepared.relaxation.only_refutes:
                searches.append(search := order_search(scenario, prepared, expected))
                start = (trials[0].beta, trials[0].length) if trials else (search.first_beta(), -math.inf)
                trials = sorted(trials + search.search(*start), key=lambda trial: -trial.length)
    for search in searches:
        if trials and search.prepared is trials[0].solve.prepared:
            trials = sorted(trials + search.second_peak(trials[0]), key=lambda trial: -trial.length)

    for trial in trials:
        with _noting(trial.solve.prepared, failures):
            _, certificate, proven = trial.solve.prove()
            example = fitted.get(trial.solve.prepared, certificate.example)
            certificate = replace(certificate, example=example, scores=proven.scores)
            require_expected_run(certificate, proven)
            return Planned(trial, certificate, proven, failures)
    raise CertificationError(f"No plan could be certified ({'; '.join(failures)}).")


def prove_other_forms(
    parts: Sequence[Certificate], progress: Callable[[str], None]
) -> tuple[dict[Form, list[Certificate]], list[str]]:
    """For each form that the parts' own proofs do not serve: a proof for each part, or else a sentence."""
    own, layout = parts[0].plan, parts[0].scenario.receiver.layout
    assert own is not None
    forms = [form for form in layout.table_forms if form not in (own.outcomes, layout.click_names)]
    proofs, failures = {}, []
    for number, form in enumerate(forms, 1):
        progress(f"solving the scores for other forms of table, {number} of {len(forms)}")
        try:
            proofs[form] = [prove_for_form(part, form) for part in parts]
        except CertificationError as error:
            failures.append(f"The plan cannot score a table with the columns {', '.join(form)}. {error}")
    return proofs, failures


def prove_for_form(proof: Certificate, form: Form) -> Certificate:
    """The best scores for a table with other columns, at the plan's order and for its expected run.

    They must follow from the plan alone, so that they are fixed with it: no run's counts may enter here.
    """
    assert proof.plan is not None
    scenario, plan, observations = proof.scenario, replace(proof.plan, outcomes=form), observe(proof.scenario)
    relaxations = [each for each in plan_relaxations(scenario, plan.outcomes) if not each.only_refutes]
    left = [
        replace(prepare(scenario, each, observations), neighbours=proof.neighbours) for each in relaxations
    ]
    rows, failures = plan_rows(scenario, plan), list[str]()
    while solves := _solve_rivals(scenario, left, rows, failures):
        best = max(solves, key=lambda solve: solve.soft_value)
        with _noting(best.prepared, failures):
            _, found, proven = best.prove()
            return replace(found, scores=proven.scores)
        left.remove(best.prepared)
    raise CertificationError(f"No scores could be certified for this form of table ({'; '.join(failures)}).")


def relaxation_of(proof: Certificate) -> Relaxation:
    source, hers = proof.scenario.source, proof.station
    own = relax(proof.scenario.receiver, proof.cover, proof.style, proof.photons, proof.classes)
    if hers is None or not isinstance(source, Pairs):
        return own
    return replace(own, station=relax(source.station, hers.cover, "strict", hers.photons))


def prove_at_order(proof: Certificate, order: float) -> Certificate:
    """The same plan at another order. It keeps its analysis, whose attack its example is."""
    assert proof.plan is not None
    scenario = proof.scenario
    relaxation = relaxation_of(proof)
    prepared = replace(prepare(scenario, relaxation, observe(scenario)), neighbours=proof.neighbours)
    rows, failures = plan_rows(scenario, replace(proof.plan, renyi_order=order)), list[str]()
    with _noting(prepared, failures):
        _, found, proven = solve_analysis(scenario, prepared, rows, gap=_FORM_GAP).prove()
        example = proof.example if isinstance(scenario.data, Counts) else found.example
        found = replace(found, example=example, scores=proven.scores)
        require_expected_run(found, proven)
        return found
    raise CertificationError(f"No plan could be certified at one order for both bases ({failures[0]}).")


def _solve_rivals(
    scenario: Scenario, analyses: list[Prepared], rows: DataRows, failures: list[str]
) -> list[Solve]:
    """A solve is given up once it has clearly fallen behind an earlier one."""
    solves: list[Solve] = []
    for prepared in analyses:
        best = max((solve.soft_value for solve in solves), default=-math.inf)
        with _noting(prepared, failures):
            solve = solve_analysis(scenario, prepared, rows, best - _BEHIND * abs(best), _FORM_GAP)
            if solve.iterate.status != "outdone":
                solves.append(solve)
    return solves


@contextlib.contextmanager
def _noting(prepared: Prepared, failures: list[str]) -> Iterator[None]:
    try:
        yield
    except FAILURES as error:
        failures.append(f"{prepared.relaxation.name}: {error}")
