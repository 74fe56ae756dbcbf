"""What the form of a table costs: one link is solved for several forms. These figures are no proof."""

import contextlib
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qkdcore._advice.analyses import analyses_of
from qkdcore._advice.stand_in import expected_table, stand_in
from qkdcore._analysis.data_rows import rate_rows
from qkdcore._analysis.solve import FAILURES, solve_analysis
from qkdcore._analysis.vetoes import veto_cost
from qkdcore._caveats import table_forms
from qkdcore._errors import QkdcoreError
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import gather_evidence, kept_and_leak
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.planning import order_search
from qkdcore._result import KeyLengthResult, KeyRateResult

_Result = TypeVar("_Result", KeyRateResult, KeyLengthResult)

_GAP = 1e-3


def form_note(scenario: Scenario, observations: Observations, order: float | None) -> str | None:
    """For counts that are not a full table, if that costs key. `order` is that of a plan."""
    counts, layout = scenario.data, scenario.receiver.layout
    if not isinstance(counts, Counts) or counts.outcomes == layout.click_names:
        return None
    if layout.is_station:  # pooling its multiple clicks costs about 1%, which is not worth two solves
        return None
    with contextlib.suppress(QkdcoreError, *FAILURES):
        link = stand_in(scenario).scenario
        link = replace(link, finite=link.finite and replace(link.finite, rounds=sum(counts.sent)))
        simulated = observe(link)

        def key(form: tuple[str, ...]) -> float:
            if order:
                return _forecast(link, simulated_outcomes(link, simulated), form, order)
            return _rate(replace(link, data=expected_table(link, simulated, form, sum(counts.sent))))

        own, full = key(counts.outcomes), key(layout.click_names)
        if own < table_forms.WORTH_SAYING * full:
            is_bare = counts.outcomes == SIFTED_CLICKS and table_forms.has_witness(scenario)
            witnessed = key((*SIFTED_CLICKS, layout.sifted_witness)) / full if is_bare else None
            return table_forms.describe_cost(layout, own / full, witnessed)
    return None


def with_form_note(result: _Result, note: str | None) -> _Result:
    """Without a key, the form is part of the reason."""
    if note is None:
        return result
    reason = result.no_key_reason and f"{result.no_key_reason} {note}"
    return replace(result, no_key_reason=reason, notes=[*result.notes, note])


def _forecast(scenario: Scenario, expected: Floats, form: tuple[str, ...], order: float) -> float:
    searches = (order_search(scenario, prepared, expected, form) for prepared in analyses_of(scenario, form))
    return max([0.0, *(search.attempt(1 - 1 / order, gap=_GAP).length for search in searches)])


def _rate(scenario: Scenario) -> float:
    observations = observe(scenario)
    kept, leak = map(float, kept_and_leak(scenario, gather_evidence(scenario)))
    solves = (
        solve_analysis(scenario, each, rate_rows(scenario, each.relaxation.style, observations), gap=_GAP)
        for each in analyses_of(scenario)
    )
    key_probabilities = np.full(len(scenario.source.key_bases), kept)
    entropies = (
        solve.soft_value - veto_cost(scenario, 1.0, key_probabilities, solve.charge_price)
        for solve in solves
        if solve.iterate.status == "solved"
    )
    return max([0.0, *(entropy - leak for entropy in entropies)])
