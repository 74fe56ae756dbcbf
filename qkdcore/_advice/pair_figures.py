"""What a lab would read off an entangled link's table, for each round."""

from typing import NamedTuple

import numpy as np

from qkdcore._coincidences import coincidences
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.pairs import SILENT
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations


class ClickRates(NamedTuple):
    alice: float
    bob: float
    both: float

    @property
    def accidental(self) -> float:
        """The coincidences that two independent stations would have."""
        return self.alice * self.bob


def hidden_shares(scenario: Scenario, observations: Observations) -> Floats:
    """[row]: the key rounds that the table does not disclose."""
    data = scenario.data
    if isinstance(data, Counts) and data.key:
        return np.array(data.key, dtype=float) / sum(data.sent)
    return np.zeros(len(observations.estimate))


def click_rates(scenario: Scenario, observations: Observations) -> ClickRates:
    table, cells = observed_table(scenario), observations.estimate
    hidden = float(hidden_shares(scenario, observations).sum())
    hers = [label != SILENT for _, label in table.rows]
    his = table.members[0] @ [bool(outcome.clicks) for outcome in table.layout.outcomes] > 0
    shown = float(cells[hers].sum()), float(cells[:, his].sum()), coincidences(table, cells)
    return ClickRates(*(each + hidden for each in shown))
