"""The parts of a key. Each has an ordinary proof, in which Eve is given all data of the others.

A finite key from both bases with no sample has two: the key rounds of each basis, while those of the other
count as disclosed. Every other key has one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from qkdcore._model.layout import SEVERAL, Layout
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import Table
from qkdcore._model.scenario import Counts, Intensity, Receiver, Scenario, Source

Each = TypeVar("Each")

_OTHER_BASIS = {"Z": "X", "X": "Z"}


@dataclass(frozen=True)
class ExchangedReceiver(Receiver):
    """The same receiver, whose check arm makes the key. Its outcomes keep their names and their order."""

    exchanged: bool = True

    @cached_property
    def layout(self) -> Layout:
        own = Receiver.layout.func(self)  # type: ignore[attr-defined]
        outputs = tuple(replace(output, key=not output.key) for output in own.outputs)
        return replace(own, outputs=outputs)


def part_count(scenario: Scenario) -> int:
    finite = scenario.finite
    return 2 if scenario.source.both_bases and finite is not None and not finite.test_fraction else 1


def parts_of(scenario: Scenario) -> tuple[Scenario, ...]:
    """The scenario of each part. In the second, the two bases have exchanged their roles."""
    if part_count(scenario) == 1:
        return (scenario,)
    # Rounded so that 1 − p is a double too. Both parts are then about exactly the same source.
    intensities = tuple(
        replace(each, key_basis_probability=1 - (1 - each.key_basis_probability))
        for each in scenario.source.intensities
    )
    source, receiver, data = scenario.source, scenario.receiver, scenario.data
    source = replace(source, intensities=intensities, both_bases=False)
    parts = (
        replace(scenario, source=source),
        replace(scenario, source=_exchanged_source(source), receiver=_exchanged_receiver(receiver)),
    )
    if not isinstance(data, Counts):
        return parts
    return tuple(
        replace(part, data=table) for part, table in zip(parts, part_tables(parts, data), strict=True)
    )


def _exchanged_receiver(receiver: Receiver) -> Receiver:
    return ExchangedReceiver(**{name: getattr(receiver, name) for name in Receiver.__dataclass_fields__})


def _exchanged_source(source: Source) -> Source:
    if isinstance(source, Pairs):
        return replace(source, station=_exchanged_receiver(source.station))

    def exchanged(intensity: Intensity) -> Intensity:
        means = intensity.mean_photons and _second_pair_first(intensity.mean_photons)
        return replace(
            intensity, key_basis_probability=1 - intensity.key_basis_probability, mean_photons=means
        )

    return replace(
        source,
        intensities=tuple(map(exchanged, source.intensities)),
        names=_second_pair_first(source.states),
        angles=_second_pair_first(source.angles),
        ellipticities=_second_pair_first(source.ellipticities),
        state_probabilities=_second_pair_first(source.state_probabilities),
    )


def _second_pair_first(of_states: tuple[Each, ...]) -> tuple[Each, ...]:
    return (*of_states[2:], *of_states[:2])


def part_tables(parts: tuple[Scenario, ...], table: Counts) -> tuple[Counts, ...]:
    """A table of the whole run, as each part reads it."""
    if len(parts) == 1:
        return (table,)
    return tuple(_for_part(part.source, basis, table) for basis, part in enumerate(parts))


def _for_part(source: Source, basis: int, table: Counts) -> Counts:
    rows = source.rows(
        coarse=SEVERAL in table.outcomes or (table.is_sifted and table.rows[0][1] in _OTHER_BASIS)
    )
    places = [table.rows.index((name, whole_label(source, basis, label))) for name, label in rows]
    return replace(
        table,
        rows=rows,
        clicks=tuple(table.clicks[place] for place in places),
        sent=tuple(table.sent[place] for place in places),
        key=table.key and tuple(table.key[place] for place in places),
        key_basis_rounds=None,  # Bob's choices are tested on the whole table
        followed=table.followed and table.followed[basis::2],
        by_state=table.by_state and _for_part(source, basis, table.by_state),
    )


def whole_label(source: Source, part: int, label: str) -> str:
    """What the whole run calls a row of this part. Each part calls its own key basis Z."""
    return _OTHER_BASIS.get(label, label) if part and not isinstance(source, Pairs) else label


def share_their_records(scenario: Scenario, form: tuple[str, ...]) -> bool:
    """Whether every part takes each outcome for the same column as the whole table does. They can differ on
    which output is right for a state, if that state is far from both."""
    whole = Table(scenario.receiver.layout, scenario.source, form).members
    for part in parts_of(scenario):
        states = [scenario.source.states.index(state) for state in part.source.states]
        if not np.array_equal(Table(part.receiver.layout, part.source, form).members, whole[states]):
            return False
    return True
