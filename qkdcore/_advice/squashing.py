"""The old name of the textbook's rate for single photons."""

from qkdcore._advice.textbook import textbook_figure
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations


def squashing_rate(scenario: Scenario, observations: Observations) -> float:
    return textbook_figure(scenario, observations).key_rate or 0.0
