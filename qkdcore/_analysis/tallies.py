"""Detection and error rates, for display. No proof depends on them."""

from functools import lru_cache

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._analysis.pulses import sending_doubles
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.records import ANY_CLICK, Table
from qkdcore._model.scenario import Counts, Scenario


@lru_cache(maxsize=1)  # a result asks for each of them several times
def _tally(scenario: Scenario, observations: Observations) -> list[float]:
    """Per round: any click; a right and a wrong bit that the table shows; and an undisclosed key round."""
    source, data, table = scenario.source, scenario.data, observed_table(scenario)
    sending, others = sending_doubles(source), (*table.layout.names_in("none"), ANY_CLICK)
    clicks = np.array([event not in others for event in table.events])
    hidden = (
        np.divide(data.key, data.sent) if isinstance(data, Counts) and data.key else np.zeros(len(table.rows))
    )
    bits = Table(table.layout, source, SIFTED_CLICKS).members
    totals = np.zeros(4)
    for row, i, x, _ in table.parts():
        seen = observations.estimate[row] * clicks
        totals[0] += sending[i, x] * (seen.sum() + hidden[row])
        if x < 2 * len(source.key_bases) and source.intensities[i].makes_key:
            shown = seen[:2] if table.is_sifted else bits[x] @ table.members[x].T @ seen
            totals[1:] += sending[i, x] * np.array([*shown, hidden[row]])
    return totals.tolist()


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
