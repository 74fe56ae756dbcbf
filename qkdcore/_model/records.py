"""The cells of a table of counts, and the records that the rounds of a finite run announce."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, Floats, balls
from qkdcore._model.scenario import (
    ALICE_STATES,
    BASES,
    CROSS_CLICKS,
    KEPT_OUTCOMES,
    OUTCOMES,
    POOLED_CROSS,
    SIFTED_CLICKS,
    Counts,
    Row,
    Scenario,
    Scheme,
    Source,
)
from qkdcore._model.source import sending_probabilities

ANY_CLICK = "any"  # all of a table's other events together
OTHER = "other"  # none of them; in a full table, no click
KEY_ROWS = ("Z", *BASES["Z"])
KEPT_EVENTS = (*SIFTED_CLICKS, "H", "V", "HV")  # in those rows


class Part(NamedTuple):
    """One intensity and state, and its share of a row's rounds."""

    row: int
    intensity: int
    state: int
    share: float


@dataclass(frozen=True)
class Table:
    """The layout of a table: its rows are the source's, by state or, if it is sifted, by basis."""

    scheme: Scheme
    source: Source
    events: tuple[str, ...]
    by_state: bool = False  # even if it is sifted

    @property
    def is_sifted(self) -> bool:
        return self.events[:2] == SIFTED_CLICKS

    @property
    def rows(self) -> tuple[Row, ...]:
        return self.source.rows(self.is_sifted and not self.by_state)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.events)

    @property
    def members(self) -> Floats:
        """[x, event, o]: the probability that outcome o counts as the event, if Alice sent x."""
        return _members(self.scheme, self.events)

    def parts(self) -> Iterator[Part]:
        names = [intensity.name for intensity in self.source.intensities]
        for row, (name, label) in enumerate(self.rows):
            states = [x for x, state in enumerate(self.source.states) if state in BASES.get(label, (label,))]
            for state in states:
                yield Part(row, names.index(name), state, 1 / len(states))


@cache
def _members(scheme: Scheme, events: tuple[str, ...]) -> Floats:
    def weight(sent: str, event: str, outcome: str) -> float:
        own, other = ("HV", "DA") if sent in "HV" else ("DA", "HV")
        if event in SIFTED_CLICKS:
            return (
                0.5 if outcome == own else outcome == (sent if event == "correct" else own.replace(sent, ""))
            )
        return outcome in {POOLED_CROSS: CROSS_CLICKS, "double": (other,)}.get(event, (event,))

    members = np.array(
        [[[weight(x, e, o) for o in OUTCOMES[scheme]] for e in events] for x in ALICE_STATES], float
    )
    listed = members.sum(axis=1)
    for event, weights in ((ANY_CLICK, listed), (OTHER, 1 - listed)):
        if event in events:
            members[:, events.index(event)] = weights
    return members


class Records(NamedTuple):
    """A number for each record of a finite run."""

    disclosed: NDArray[Any]  # [row, event]; the last event is OTHER
    key: NDArray[Any]  # [i]: the key rounds of an intensity

    def flat(self) -> NDArray[Any]:
        return np.concatenate([self.disclosed.ravel(), self.key])


def record_table(scenario: Scenario, outcomes: tuple[str, ...]) -> Table:
    return Table(scenario.receiver.scheme, scenario.source, (*outcomes, OTHER))


def remainder_rows(table: Table, outcomes: Floats) -> set[int]:
    """The rows whose last record is common under P(o | i, x). Its digits would drown the few clicks, so it is
    written as all of the row's rounds less the other records, which changes no value."""
    return {row for row, i, x, _ in table.parts() if table.members[x, -1] @ outcomes[i, x] > 1e-3}


def key_round_chances(scenario: Scenario) -> Balls:
    """[i, x, o]: the probability that such a round is a key round, and so announces only its intensity."""
    assert scenario.finite is not None
    source = scenario.source
    eligible = np.zeros(
        (len(source.intensities), len(source.states), len(OUTCOMES[scenario.receiver.scheme]))
    )
    eligible[:, :2, list(KEPT_OUTCOMES)] = np.array([i.makes_key for i in source.intensities])[:, None, None]
    return np.asarray(balls(eligible) * (1 - arb(scenario.finite.test_fraction)))


def record_probabilities(scenario: Scenario, table: Table, outcomes: Balls) -> Records:
    """P(c), from outcomes[i, x, o] = P(o | i, x)."""
    joint = sending_probabilities(scenario.source)[:, :, None] * outcomes
    key, members = joint * key_round_chances(scenario), balls(table.members)
    disclosed = balls(np.zeros(table.shape))
    for row, i, x, _ in table.parts():
        disclosed[row] += members[x].dot(joint[i, x] - key[i, x])
    return Records(disclosed, key.sum(axis=(1, 2)))


def count_records(source: Source, counts: Counts) -> Records:
    """A table's rounds as whole numbers. Without a column of key rounds, its kept cells are those."""
    names = [intensity.name for intensity in source.intensities]
    kept = [e for e, event in enumerate(counts.outcomes) if event in KEPT_EVENTS]
    disclosed, key = [], np.zeros(len(names), dtype=object)
    for row, (name, label) in enumerate(counts.rows):
        i, cells, hidden = names.index(name), list(counts.clicks[row]), counts.key[row] if counts.key else 0
        other = counts.sent[row] - sum(cells) - hidden
        if counts.key is None and source.intensities[i].makes_key and label in KEY_ROWS:
            hidden = sum(cells[e] for e in kept)
            cells = [0 if e in kept else count for e, count in enumerate(cells)]
        disclosed.append([*cells, other])
        key[i] += hidden
    return Records(np.array(disclosed, dtype=object), key)
