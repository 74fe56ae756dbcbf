"""The clicks and errors of a run, and those that its plan expects. No length depends on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qkdcore._coincidences import agreeing_bits, single_clicks
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import counted_events, observed_table
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import Table, trials_of
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, row_label
from qkdcore._tallies import sending_doubles


class Bits(NamedTuple):
    """Of the disclosed rounds with Bob in Alice's basis. A double click is half right and half wrong."""

    right: float
    wrong: float

    @property
    def error_rate(self) -> float | None:
        return self.wrong / (self.right + self.wrong) if self.right + self.wrong else None


class RunTally(NamedTuple):
    key: Bits  # of the intensities and bases that make key
    check: Bits  # of all check states
    is_check_watched: bool  # whether any output watches for their right answer

    @property
    def check_error_rate(self) -> float | None:
        return self.check.error_rate if self.is_check_watched else None


class Tallier:
    """For the tables with these columns."""

    def __init__(self, scenario: Scenario, outcomes: tuple[str, ...]) -> None:
        table = Table(scenario.receiver.layout, scenario.source, outcomes)
        self._scenario, self._table, self._verdicts = scenario, table, _verdicts(scenario)
        # [i, x, right or wrong, row, column]
        self._weights = np.zeros((len(scenario.source.intensities), len(self._verdicts), 2, *table.shape))
        for row, i, x, share in table.parts():
            shown = np.eye(2, len(outcomes)) if table.is_sifted else self._verdicts[x] @ table.members[x].T
            self._weights[i, x, :, row] = shown * float(share)

    def tally(self, counts: Counts) -> RunTally:
        if isinstance(self._scenario.source, Pairs):
            bits = agreeing_bits(self._table, single_clicks(self._table, counts.clicks))[None]
        else:
            bits = np.tensordot(self._weights, np.array(counts.clicks, dtype=float), 2)
        return _summed(self._scenario, bits, self._verdicts)


def tally_expected(scenario: Scenario, expected: Floats) -> RunTally:
    """Per round, from P(o | i, x), as if every round were disclosed."""
    verdicts = _verdicts(scenario)
    if isinstance(scenario.source, Pairs):
        bits = agreeing_bits(observed_table(scenario), expected[0])[None]
    else:
        bits = np.einsum("ix,xeo,ixo->ixe", sending_doubles(scenario.source), verdicts, expected)
    return _summed(scenario, bits, verdicts)


def _verdicts(scenario: Scenario) -> Floats:
    """[x, right or wrong, o]."""
    return Table(scenario.receiver.layout, scenario.source, SIFTED_CLICKS).members


def _summed(scenario: Scenario, bits: Floats, verdicts: Floats) -> RunTally:
    source = scenario.source
    key = bits[[each.makes_key for each in source.intensities], : 2 * len(source.key_bases)]
    return RunTally(
        Bits(*key.sum(axis=(0, 1)).tolist()),
        Bits(*bits[:, 2:].sum(axis=(0, 1)).tolist()),
        bool(verdicts[2:].any(axis=(0, 2)).all()),
    )


def frequencies(scenario: Scenario, counts: Counts) -> Observations:
    """What `observe` gives for the counts of a finite run, without its ball arithmetic."""
    table = observed_table(replace(scenario, data=counts))
    trials = np.array(trials_of(scenario.source, counts), object)[:, None]
    shares = (counted_events(table, counts) / trials).astype(float)
    labels = tuple(row_label(scenario.source, row) for row in counts.rows)
    return Observations(table.events, shares, shares, shares, None, {}, labels)
