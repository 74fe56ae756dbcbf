"""The plan of a finite run: the analysis, the Rényi order and the scores that promise the longest key."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from flint import ctx

from qkdcore._analysis.attacks import Attack
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.orders import OrderSearch, Trial
from qkdcore._analysis.solve import FAILURES
from qkdcore._checker.certificate import Certificate, Example, Plan, Proven
from qkdcore._checker.lengths import leak_per_key_round
from qkdcore._errors import CertificationError
from qkdcore._fit.examples import require_expected, simulated_outcomes
from qkdcore._fit.refusals import require_fit, require_sending
from qkdcore._model.balls import Floats, balls
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations


@dataclass(frozen=True, eq=False)
class Planned:
    trial: Trial
    certificate: Certificate
    proven: Proven
    searches: list[OrderSearch]
    failures: list[str]

    def rounds_needed(self) -> float | None:
        """About the least number of rounds that gives a key; None if no number does."""
        best_first = sorted(
            self.searches, key=lambda search: search.prepared is not self.trial.solve.prepared
        )
        return next(filter(None, (search.rounds_needed() for search in best_first)), None)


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
            assert certificate.plan is not None
            require_expected(certificate.plan, Attack(trial.solve.formulation, example), observations)
            return Planned(
                trial, replace(certificate, example=example, scores=proven.scores), proven, searches, failures
            )
    raise CertificationError(f"No plan could be certified ({'; '.join(failures)}).")


def prove_for_table(
    scenario: Scenario, analyses: Iterable[Prepared], plan: Plan
) -> tuple[Certificate, Proven]:
    """The best scores at a given order, for a given expected run and form of table."""
    trials, failures = [], list[str]()
    for prepared in analyses:
        with _noting(prepared, failures):
            search = order_search(scenario, prepared, plan.expected, plan.outcomes)
            trials.append(search.attempt(1 - 1 / plan.renyi_order, plan))
    for trial in sorted(trials, key=lambda trial: -trial.length):
        with _noting(trial.solve.prepared, failures):
            return trial.solve.prove()[1:]
    raise CertificationError(f"No scores could be certified for this form of table ({'; '.join(failures)}).")


@contextlib.contextmanager
def _noting(prepared: Prepared, failures: list[str]) -> Iterator[None]:
    try:
        yield
    except FAILURES as error:
        failures.append(f"{prepared.relaxation.name}: {error}")
