"""The further solves of a report: the best fit to a table of counts, and the worst attack."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from flint import ctx

from qkdcore._advice.budget import Budget, WorstCase, rate_budget, run_budget, usable_key_rounds
from qkdcore._advice.stand_in import stand_in
from qkdcore._analysis.data_rows import cell_counts, cell_table, rate_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.orders import OrderSearch
from qkdcore._analysis.solve import FAILURES, solve_analysis
from qkdcore._checker.certificate import Proven
from qkdcore._errors import CertificationError
from qkdcore._findings import BestFit, Cell
from qkdcore._fit.best_fit import Fit, fit_counts
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import key_round_chances
from qkdcore._model.scenario import Counts, Finite, Scenario
from qkdcore._observations import Observations, doubles, observe
from qkdcore._result import KeyLengthResult
from qkdcore._tallies import kept_probability

# A plan with so small a β is one for an endless run. Larger ones stand in if its solve fails.
_ENDLESS = (1e-9, 1e-8, 1e-7)
_SAMPLE = 0.5
_GAP = 1e-6


def try_fit(scenario: Scenario, prepared: Prepared) -> Fit | None:
    if isinstance(scenario.data, Counts):
        with contextlib.suppress(*FAILURES):
            return fit_counts(scenario, prepared)
    return None


def list_cells(fit: Fit) -> BestFit:
    table = cell_table(fit.scenario, fit.counts)
    events = [*table.events[:-1], "any other outcome" if table.is_sifted else "no click"]
    labels = [(*row, event) for row in table.rows for event in events]
    labels += [(*row, "key rounds") for row in table.rows]
    columns = zip(labels, cell_counts(fit.counts), fit.expected.tolist(), fit.misfits.tolist(), strict=True)
    return BestFit([Cell(*label, *numbers) for label, *numbers in columns], fit.nats, fit.limit)


def _has_useless_pulses(scenario: Scenario) -> bool:
    """Whether Alice sends pulses of several photons. What several pairs cost shows as phase errors."""
    return not (scenario.source.is_single_photon or isinstance(scenario.source, Pairs))


def budget_of_rate(
    scenario: Scenario, observations: Observations, prepared: Prepared, proven: Proven
) -> Budget | None:
    usable = kept = kept_probability(scenario, observations)
    secret = proven.privacy_amplification + proven.veto_cost
    is_all_vetoed = bool(proven.veto_cost) and not proven.privacy_amplification
    if kept and (is_all_vetoed or _has_useless_pulses(scenario)):
        rows = rate_rows(scenario, prepared.relaxation.style, observations)
        try:
            solve = solve_analysis(scenario, prepared, rows, gap=_GAP)
        except FAILURES:
            return None
        if _has_useless_pulses(scenario):
            usable = usable_key_rounds(solve.attack, _key_chances(replace(scenario, finite=Finite(1))))
        if is_all_vetoed:  # so the proven figures do not show what there was before
            secret = min(secret, solve.soft_value)
    worst = WorstCase(usable, secret)
    return rate_budget(kept, worst, proven.leak, proven.key_rate, proven.veto_cost)


def budget_of_length(
    parts: Sequence[OrderSearch], order: float, result: Proven | KeyLengthResult
) -> Budget | None:
    """Of a run, or of a plan's forecast. Each part of the key expects the statistics of those rounds."""
    assert result.key_length is not None
    if isinstance(result, KeyLengthResult):
        rounds, key_rounds, leak, veto = result.rounds, result.key_rounds, result.leak, result.veto_cost
    else:
        rounds = parts[0].finite.rounds
        key_rounds = round(rounds * sum(float(part.key_probabilities.sum()) for part in parts))
        leak, veto = result.leak * rounds, result.veto_cost * rounds
    if not key_rounds:
        return run_budget(rounds, 0, WorstCase(0.0, 0.0), leak, 0)
    scenario, with_key = parts[0].scenario, [part for part in parts if part.key_probabilities.any()]
    try:
        if isinstance(scenario.data, Counts):
            cases = [_endless_like_counts(part, 1 - 1 / order) for part in with_key]
        else:
            cases = list(map(_endless, with_key))
    except FAILURES:
        return None
    usable = sum(each.usable for each in cases) if _has_useless_pulses(scenario) else key_rounds / rounds
    worst = WorstCase(usable, sum(each.secret for each in cases))
    return run_budget(rounds, key_rounds, worst, leak, result.key_length, veto)


def _worst_case(search: OrderSearch, beta: float, scenario: Scenario) -> WorstCase:
    """With the key rounds of `scenario`, whose sample may be another than the search's."""
    assert scenario.finite is not None
    trial = search.attempt(beta, gap=_GAP)
    unsampled = (1 - scenario.finite.test_fraction) / (1 - search.finite.test_fraction)
    secret = unsampled * (trial.score + trial.veto_cost)
    if not _has_useless_pulses(scenario):
        return WorstCase(0.0, secret)  # the caller knows that all key rounds are usable
    return WorstCase(usable_key_rounds(trial.solve.attack, _key_chances(scenario)), secret)


def _endless(search: OrderSearch) -> WorstCase:
    """An endless run can afford to disclose a sample, which shows the errors of its key rounds too."""
    kept = float(search.key_probabilities.sum())
    for beta in _ENDLESS:
        finite = Finite(round(1 / (beta**2 * kept)), test_fraction=_SAMPLE)
        endless = replace(search, scenario=replace(search.scenario, finite=finite))
        with contextlib.suppress(*FAILURES):
            return _worst_case(endless, beta, search.scenario)
    raise CertificationError("the solver found no worst attack on an endless run")


def _endless_like_counts(search: OrderSearch, beta: float) -> WorstCase:
    """An endless run would take the counts' noise for a signal, and a nearly empty decoy magnifies that a
    thousandfold. So the counts are solved at the plan's own β, and a simulated link like them says what the
    step from there to an endless run adds."""
    scenario = search.scenario
    link = stand_in(scenario, search.expected).scenario
    smooth = replace(search, expected=simulated_outcomes(link, observe(link)))
    counted, before, after = (
        _worst_case(search, beta, scenario),
        _worst_case(smooth, beta, scenario),
        _endless(smooth),
    )
    return WorstCase(
        counted.usable + after.usable - before.usable, counted.secret + after.secret - before.secret
    )


def _key_chances(scenario: Scenario) -> Floats:
    with ctx.workprec(64):
        return doubles(key_round_chances(scenario))
