"""Scores by the names of their records."""

from qkdcore._checker.lengths import scores_by_outcome
from qkdcore._model.layout import SEVERAL
from qkdcore._model.records import OTHER, Records, key_record_names, record_table
from qkdcore._model.scenario import Scenario
from qkdcore._result import Scores


def name_scores(scenario: Scenario, outcomes: tuple[str, ...], scores: Records) -> Scores:
    """Every outcome of every state has one; for a sifted table, or one with `several`, so has
    each of its own cells."""
    layout, intensities = scenario.receiver.layout, scenario.source.intensities
    named: Scores = {intensity.name: {} for intensity in intensities}
    making_key, sent = (
        {each.name for each in intensities if each.makes_key},
        scenario.source.rows(),
    )
    for (name, basis), score in zip(key_record_names(scenario.source), scores.key.tolist(), strict=True):
        if name in making_key and (name, scenario.source.bases[basis][0]) in sent:
            named[name]["key" if basis == "Z" else f"key_{basis}"] = score
    full = record_table(scenario, layout.click_names)
    for (name, state), row in zip(
        full.rows, scores_by_outcome(scenario, outcomes, scores).disclosed.tolist(), strict=True
    ):
        cells = dict(zip(full.events, row, strict=True))
        named[name][state] = {outcome: cells.get(outcome, cells[OTHER]) for outcome in layout.names}
    if (table := record_table(scenario, outcomes)).is_sifted or SEVERAL in outcomes:
        for (name, label), row in zip(table.rows, scores.disclosed.tolist(), strict=True):
            by_outcome = named[name].setdefault(label, {})
            assert isinstance(by_outcome, dict)
            by_outcome.update(zip(table.events, row, strict=True))
    return named
