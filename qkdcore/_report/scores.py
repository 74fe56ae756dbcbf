"""Scores by the names of their records."""

from qkdcore._checker.lengths import scores_by_outcome
from qkdcore._model.records import OTHER, Records, record_table
from qkdcore._model.scenario import OUTCOMES, Scenario, click_outcomes
from qkdcore._result import Scores


def name_scores(scenario: Scenario, outcomes: tuple[str, ...], scores: Records) -> Scores:
    """Every outcome of every state has one; for a sifted table, so has each of its own cells."""
    scheme, intensities = scenario.receiver.scheme, scenario.source.intensities
    named: Scores = {intensity.name: {} for intensity in intensities}
    for intensity, score in zip(intensities, scores.key.tolist(), strict=True):
        if intensity.makes_key and intensity.key_basis_probability:
            named[intensity.name]["key"] = score
    full = record_table(scenario, click_outcomes(scheme))
    for (name, state), row in zip(
        full.rows, scores_by_outcome(scenario, outcomes, scores).disclosed.tolist(), strict=True
    ):
        cells = dict(zip(full.events, row, strict=True))
        named[name][state] = {outcome: cells.get(outcome, cells[OTHER]) for outcome in OUTCOMES[scheme]}
    if (table := record_table(scenario, outcomes)).is_sifted:
        for (name, basis), row in zip(table.rows, scores.disclosed.tolist(), strict=True):
            named[name][basis] = dict(zip(table.events, row, strict=True))
    return named
