"""Which observations are at odds with the scenario, and which parameter may be wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from qkdcore._advice.remedies import Remedy, find_remedies
from qkdcore._advice.uneven_brightness import brightness_faults
from qkdcore._analysis.data_rows import cell_counts, cell_table
from qkdcore._analysis.formulation import Formulation
from qkdcore._errors import InconsistentDataError
from qkdcore._fit.refusals import Contradiction, Misfit
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import ANY_CLICK, OTHER
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import row_label
from qkdcore._solver.newton import solve_newton
from qkdcore._solver.reduction import reduce_problem

_NAMED_OUTCOMES = 4
_SEARCH_STEPS = 7
_MOST_BLOCKS = 200  # above this, the search for the core of a contradiction is not worth the wait


@contextmanager
def with_hints() -> Iterator[None]:
    """Adds to a refusal the outcomes that disagree most, and the parameters that may be wrong."""
    try:
        yield
    except Misfit as misfit:
        raise InconsistentDataError(_describe_misfit(misfit)) from None
    except Contradiction as contradiction:
        raise InconsistentDataError(_describe_contradiction(contradiction)) from None


def _describe_misfit(misfit: Misfit) -> str:
    fit, scenario = misfit.fit, misfit.fit.scenario
    table, seen = cell_table(scenario, fit.counts), cell_counts(fit.counts)
    rows = [row_label(scenario.source, row) for row in table.rows]
    events = [*table.events[:-1], "any other outcome" if table.is_sifted else "no click"]
    labels = [(event, row) for row in rows for event in events] + [("key rounds", row) for row in rows]
    named = [
        f"{_cell(scenario, *labels[cell])}: {seen[cell]:,} counted, against "
        f"{fit.expected[cell]:,.1f} in the best fit"
        for cell in _worst(fit.misfits)
    ]
    causes = []
    if np.isinf(fit.nats) and fit.counts.key:
        causes.append("Check finite.test_fraction and each makes_key against `key` and the kept cells.")
    return _message(str(misfit), named, scenario, causes, find_remedies(scenario, fit.solve.prepared))


def _describe_contradiction(contradiction: Contradiction) -> str:
    solve, observations = contradiction.solve, contradiction.observations
    formulation, ray = solve.formulation, solve.iterate.multipliers
    scenario, scale, remedies = formulation.scenario, observations.upper, []
    if isinstance(scenario.data, Counts):
        scale = observations.upper - observations.lower
        if formulation.relaxation.size.blocks <= _MOST_BLOCKS:
            ray = _sharpest_ray(formulation, ray)
        remedies = find_remedies(scenario, solve.prepared)
    pull = formulation.multipliers(ray)["events"] * scale
    pull[:, [event == ANY_CLICK for event in observations.events]] /= 2  # a single outcome says more

    named = []
    for flat in _worst(np.abs(pull).ravel()):
        row, event = divmod(flat, pull.shape[1])
        name = {ANY_CLICK: "any click", OTHER: "no click"}.get(
            observations.events[event], observations.events[event]
        )
        verdict = "too frequent" if pull[row, event] > 0 else "too rare"
        named.append(
            f"{_cell(scenario, name, observations.rows[row])}: {verdict}, at "
            f"{observations.estimate[row, event]:.3g}"
        )
    return _message(str(contradiction), named, scenario, [], remedies)


def _cell(scenario: Scenario, event: str, row: str) -> str:
    if isinstance(scenario.source, Pairs):
        return f"{event} at Bob's with {row} at Alice's"
    return f"{event} when Alice sent {row}"


def _worst(sizes: Floats) -> list[int]:
    order = np.argsort(-sizes, kind="stable")[:_NAMED_OUTCOMES]
    return [int(index) for index in order if sizes[index] >= 0.1 * sizes.max()]


def _sharpest_ray(formulation: Formulation, ray: Floats) -> Floats:
    """Widen every error bar as far as the contradiction survives: what is left of it is its core."""
    problem = formulation.problem
    bounded = np.isfinite(problem.upper)
    width = np.where(bounded, problem.upper, 0) - np.where(bounded, np.maximum(problem.lower, 0), 0)
    survives, vanishes = 0.0, 24.0  # base-2 logarithms of the widening
    for _ in range(_SEARCH_STEPS):
        middle = (survives + vanishes) / 2
        extra = width * (2**middle - 1) / 2
        reduced = reduce_problem(replace(problem, lower=problem.lower - extra, upper=problem.upper + extra))
        if reduced.ray is not None:
            survives, ray = middle, reduced.ray
        elif (iterate := solve_newton(reduced, useless_below=np.inf)).status == "infeasible":
            survives, ray = middle, iterate.multipliers
        else:
            vanishes = middle
    return ray


def _message(
    headline: str, named: list[str], scenario: Scenario, causes: list[str], remedies: list[Remedy]
) -> str:
    hints = []
    if scenario.analysis.method == "cutoff":
        hints.append(f"Raise the cut-off of {scenario.analysis.photons}, or use analysis.method: flag_state.")
    if isinstance(scenario.data, Counts):
        hints += map(_describe_remedy, remedies)
        if remedies:
            hints.append(
                "Change a value only once a measurement confirms it: a wrong value that fits can overstate "
                "the key."
            )
        hints += [*causes, *brightness_faults(scenario, scenario.data)]
        if not any(remedy.fits for remedy in remedies):
            hints += _checklist(scenario)
    sections = {"The outcomes that disagree most:": named, "Hints:": hints}
    return "\n".join(
        [
            headline,
            *(
                line
                for title, items in sections.items()
                for line in (title, *(f"  - {item}" for item in items))
            ),
        ]
    )


def _describe_remedy(remedy: Remedy) -> str:
    suspect = remedy.suspect
    changes = " and ".join(
        f"{key} at {value} in place of {stated}" if stated else f"{key}: {value}"
        for key, value, stated in suspect.edits
    )
    if remedy.fits:
        return f"The counts would fit with {changes}. {suspect.sign}".strip()
    verdict = "though not enough" if remedy.is_tested else "which could not be tested"
    return f"No change that was tried makes the counts fit. The likeliest, {verdict}, is {changes}."


def _checklist(scenario: Scenario) -> list[str]:
    if isinstance(scenario.source, Pairs):
        return [
            "Check that the rows are Alice's outcomes and the columns Bob's, and that every round is "
            "counted.",
            "Check that each station's efficiencies, dark counts and shares of the bases are its own.",
            "If a station's efficiencies have error bars, set or raise its efficiency_tolerance.",
        ]
    checks = [
        "Check that `sent` counts all of Alice's pulses, and that her states are as stated (source.states).",
        "Check that the efficiency table is this receiver's, and that no detectors are swapped.",
        "Check the dark counts (receiver.dark_count), and the share of each of Bob's bases.",
        "If the efficiencies have error bars, set or raise receiver.efficiency_tolerance.",
    ]
    if scenario.receiver.dead_time_ns:
        checks.append("Check that each vetoed round stands in its true row, as a round without a click.")
    if len(scenario.receiver.layout.columns) < len(scenario.receiver.layout.outputs):
        checks.append(
            "If a detector's efficiency differs between its outputs, give each a column of its own."
        )
    if scenario.source.is_single_photon:
        return checks
    if any(each.photon_numbers for each in scenario.source.intensities):
        return [
            "Check each intensity's photon_numbers and their tolerance, and source.attenuation_db.",
            *checks,
        ]
    return [
        "Check each intensity's mean_photons; if it drifts or has an error bar, set its tolerance.",
        "If a pulse's mean depends on the pulses before it, state source.patterning.",
        *checks,
    ]
