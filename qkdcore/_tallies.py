"""Detection and error rates, for display. No proof depends on them."""

from functools import lru_cache

import numpy as np
from flint import ctx

from qkdcore._coincidences import agreeing_bits, coincidences, single_clicks
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import ANY_CLICK, Table
from qkdcore._model.scenario import Counts, Scenario, Source
from qkdcore._model.source import sending_probabilities
from qkdcore._observations import Observations, doubles


@lru_cache(maxsize=8)
def sending_doubles(source: Source) -> Floats:
    """[i, x]: π(i, x)."""
    with ctx.workprec(128):
        return doubles(sending_probabilities(source))


@lru_cache(maxsize=1)  # a result asks for each of them several times
def _tally(scenario: Scenario, observations: Observations) -> list[float]:
    """Per round: any click; a right and a wrong bit that the table shows; and an undisclosed key round.

    For pairs, the first is a coincidence: a click on each side.
    """
    data, table = scenario.data, observed_table(scenario)
    if isinstance(scenario.source, Pairs):
        hidden = sum(data.key) / sum(data.sent) if isinstance(data, Counts) and data.key else 0.0
        bits = agreeing_bits(table, single_clicks(table, observations.estimate))
        right, wrong = bits[: 2 * len(scenario.source.key_bases)].sum(axis=0).tolist()
        return [coincidences(table, observations.estimate) + hidden, right, wrong, hidden]
    on_cells, on_hidden = _tally_weights(table)
    totals = on_cells @ observations.estimate.ravel()
    if isinstance(data, Counts) and data.key:
        totals += on_hidden @ np.divide(data.key, data.sent)
    return totals.tolist()


@lru_cache(maxsize=8)
def _tally_weights(table: Table) -> tuple[Floats, Floats]:
    """Of the four tallies: on each cell's probability, and on each row's share of undisclosed key rounds."""
    source, others = table.source, (*table.layout.names_in("none"), ANY_CLICK)
    sending, clicks = sending_doubles(source), np.array([event not in others for event in table.events])
    bits = Table(table.layout, source, SIFTED_CLICKS).members
    on_cells, on_hidden = np.zeros((4, *table.shape)), np.zeros((4, len(table.rows)))
    for row, i, x, _ in table.parts():
        on_cells[0, row] += sending[i, x]
        on_hidden[0, row] += sending[i, x]
        if x < 2 * len(source.key_bases) and source.intensities[i].makes_key:
            shown = np.eye(2, len(clicks)) if table.is_sifted else bits[x] @ table.members[x].T
            on_cells[1:3, row] += sending[i, x] * shown
            on_hidden[3, row] += sending[i, x]
    return (on_cells * clicks).reshape(4, -1), on_hidden


def detection_probability(scenario: Scenario, observations: Observations) -> float:
    return _tally(scenario, observations)[0]


def kept_probability(scenario: Scenario, observations: Observations) -> float:
    """That a round is kept and its intensity makes key."""
    return sum(_tally(scenario, observations)[1:])


def error_rate(scenario: Scenario, observations: Observations) -> float:
    _, right, wrong, _ = _tally(scenario, observations)
    return wrong / (right + wrong) if wrong else 0.0


def one_photon_figures(scenario: Scenario, outcomes: Floats) -> tuple[float, float | None]:
    """The yield, and the error rate in the check basis, from P(o | x) of the pulses of one photon.

    There is no error rate where no output watches for the right answer to a check state.
    """
    members = Table(scenario.receiver.layout, scenario.source, SIFTED_CLICKS).members
    right, wrong = np.einsum("xeo,xo->e", members[2 : len(outcomes)], outcomes[2:])
    clicks = [bool(outcome.clicks) for outcome in scenario.receiver.layout.outcomes]
    error_rate = float(wrong / (right + wrong)) if wrong else 0.0
    is_watched = members[2 : len(outcomes)].any(axis=2).all()
    return float(outcomes[:2, clicks].sum() / 2), error_rate if is_watched else None
