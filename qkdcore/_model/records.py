"""The cells of a table of counts, and the records that the rounds of a finite run announce."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, Floats, balls, per_precision
from qkdcore._model.layout import KEY_ARMS, POOLED_CROSS, SEVERAL, SIFTED_CLICKS, Layout, Outcome
from qkdcore._model.pairs import Pairs
from qkdcore._model.polarization import NAMED, Polarization
from qkdcore._model.scenario import Counts, Row, Scenario, Source
from qkdcore._model.source import sending_probabilities, undisclosed

ANY_CLICK = "any"  # all of a table's other events together
OTHER = "other"  # none of them; in a full table, no click
_OPPOSITE = dict(zip("HVDARL", "VHADLR", strict=True))
_ALIGNED = 0.45  # an output whose Stokes vector overlaps a state's by less is neither right nor wrong for it


class RowPulse(NamedTuple):
    """One intensity and state, and its share of a row's rounds."""

    row: int
    intensity: int
    state: int
    share: Fraction


@dataclass(frozen=True)
class Table:
    """The shape of a table: its rows are the source's, by state or, if it is sifted, by basis."""

    layout: Layout
    source: Source
    events: tuple[str, ...]
    by_state: bool = False  # even if it is sifted

    @property
    def is_sifted(self) -> bool:
        return self.events[:2] == SIFTED_CLICKS

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return self.source.rows((self.is_sifted and not self.by_state) or SEVERAL in self.events)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.events)

    @cached_property
    def members(self) -> Floats:
        """[x, event, o]: the probability that outcome o counts as the event, if Alice sent x."""
        return _members(self.layout, self.source, self.events)

    def parts(self) -> tuple[RowPulse, ...]:
        source = self.source
        names = [intensity.name for intensity in source.intensities]
        return tuple(
            RowPulse(row, names.index(name), x, Fraction(1) if state == label else source.state_shares[x])
            for row, (name, label) in enumerate(self.rows)
            for x, state in enumerate(source.states)
            if state in source.states_in(label)
        )


def kept_events(layout: Layout, basis: str) -> tuple[str, ...]:
    """The events that are kept in the rows of a basis that makes key."""
    return *SIFTED_CLICKS, *layout.names_in(KEY_ARMS[basis == "X"])


def _verdicts(layout: Layout, source: Source) -> Floats:
    """[x, output]: 1 where its click is the right bit for the state, −1 where the wrong one, and else 0.

    An output H and a state H belong together, however either is tilted. For a state whose letter is on no
    output, the Stokes vectors decide.
    """
    states = dict(zip(source.states, source.polarizations, strict=True))
    letters = NAMED.keys() & {output.name for output in layout.outputs}

    def overlap(name: str, sent: Polarization, output: int) -> float:
        heading, sees = layout.outputs[output].name, layout.outputs[output].sees
        if heading in letters and {name, _OPPOSITE.get(name)} & letters:
            sent, sees = NAMED[name], NAMED[heading]
        return round(float(sent.stokes().dot(sees.stokes())), 9)

    overlaps = np.array(
        [[overlap(*state, d) for d in range(len(layout.outputs))] for state in states.items()]
    )
    verdicts = np.sign(overlaps) * (np.abs(overlaps) > _ALIGNED)
    for zero in (
        (0, 2) if source.both_bases else (0,)
    ):  # in a basis that makes key, every output stands for a bit
        verdicts[zero] = np.where(overlaps[zero] >= overlaps[zero + 1], 1, -1)
        verdicts[zero + 1] = -verdicts[zero]
    return np.asarray(verdicts)


@per_precision
def _members(layout: Layout, source: Source, events: tuple[str, ...]) -> Floats:
    verdicts = _verdicts(layout, source) if events[:2] == SIFTED_CLICKS else np.zeros(0)

    def weight(x: int, event: str, outcome: Outcome) -> float:
        own, other = KEY_ARMS if x < 2 else KEY_ARMS[::-1]
        if event in SIFTED_CLICKS:  # a right and a wrong click together are a random bit
            said = {verdicts[x, output] for output in outcome.clicks} - {0}
            return 1 / len(said) if outcome.arm == own and (1 if event == "correct" else -1) in said else 0
        if event == SEVERAL:
            return len(outcome.clicks) > 1
        if event == "double":
            return outcome.arm == other and len(outcome.clicks) > 1
        name = outcome.name if outcome.name in events else dict(layout.twins).get(outcome.name)
        return outcome.arm == "both" if event == POOLED_CROSS else name == event

    members = np.array(
        [[[weight(x, e, o) for o in layout.outcomes] for e in events] for x in range(len(source.states))],
        float,
    )
    listed = members.sum(axis=1)
    for event, weights in ((ANY_CLICK, listed), (OTHER, 1 - listed)):
        if event in events:
            members[:, events.index(event)] = weights
    return members


def sifted_sums(table: Table) -> NDArray[np.int_]:
    """[sum, row, event]: 1 for the cells of a full table that a sifted one would add up, for each intensity
    and basis. A random bit is no whole count, so such sums come with the random bits, and without them."""
    layout, source = table.layout, table.source
    sifted = Table(layout, source, (*SIFTED_CLICKS, layout.sifted_witness))
    right, wrong, witness = sifted.members.swapaxes(0, 1)  # each [x, o]
    kinds = np.array([right == 1, right > 0, wrong == 1, wrong > 0, right + wrong > 0, witness > 0])
    sums = {row: np.zeros((len(kinds), *table.shape), int) for row in sifted.rows}
    for row, i, x, _ in table.parts():
        # [kind, event]: whether all of the event's outcomes are of that kind. The last event is ANY_CLICK.
        is_inside = ~kinds[:, x] @ table.members[x].T == 0
        sums[source.intensities[i].name, source.basis_of(source.states[x])][:, row, :-1] = is_inside[:, :-1]
    distinct = np.unique(np.concatenate(list(sums.values())), axis=0)
    return np.asarray(distinct[distinct.sum(axis=(1, 2)) > 1])


def trials_of(source: Source, counts: Counts) -> tuple[int, ...]:
    """[row]: the rounds of which its cells are shares. For pairs these are all rounds."""
    return (sum(counts.sent),) * len(counts.rows) if isinstance(source, Pairs) else counts.sent


class Records(NamedTuple):
    """A number for each record of a finite run."""

    disclosed: NDArray[Any]  # [row, event]; the last event is OTHER
    key: NDArray[Any]  # the key rounds of each intensity; with two key bases, those of Z and then those of X

    def flat(self) -> NDArray[Any]:
        return np.concatenate([self.disclosed.ravel(), self.key])


def record_table(scenario: Scenario, outcomes: tuple[str, ...]) -> Table:
    return Table(scenario.receiver.layout, scenario.source, (*outcomes, OTHER))


class Remainder(NamedTuple):
    """Pulses whose P(o | i, x) add up to 1, and the row whose last record is what their others leave."""

    row: int
    intensity: int
    states: list[int]


def remainders(table: Table) -> list[Remainder]:
    """The last record of a row is mostly common, and its digits would drown the few clicks. It is then
    written as all rounds less the other records, which changes no value. Of pairs, only the last row has all
    rounds."""
    if isinstance(table.source, Pairs):
        return [Remainder(len(table.rows) - 1, 0, list(range(len(table.source.states))))]
    return [Remainder(row, i, [x]) for row, i, x, _ in table.parts()]


def remainder_rows(table: Table, outcomes: Floats) -> set[int]:
    """The rows whose last record is common under P(o | i, x)."""
    return {row for row, i, x, _ in table.parts() if table.members[x, -1] @ outcomes[i, x] > 1e-3}


def key_round_chances(scenario: Scenario) -> Balls:
    """[i, x, o]: the probability that such a round is a key round, which announces only its key record."""
    source, outcomes = scenario.source, scenario.receiver.layout.outcomes
    kept = np.zeros((len(source.states), len(outcomes)))
    for basis, arm in enumerate(KEY_ARMS[: len(source.key_bases)]):
        kept[2 * basis : 2 * basis + 2] = [outcome.arm == arm for outcome in outcomes]
    eligible = np.multiply.outer([intensity.makes_key for intensity in source.intensities], kept)
    return np.array([arb(0), undisclosed(scenario)])[eligible.astype(int)]


def key_record(source: Source, intensity: int, state: int) -> int:
    """Its index, should such a round be a key round."""
    return intensity + len(source.intensities) if source.both_bases and state >= 2 else intensity


def key_record_names(source: Source) -> list[tuple[str, str]]:
    """The intensity and the basis of each key record."""
    return [(intensity.name, basis) for basis in source.key_bases for intensity in source.intensities]


def record_probabilities(scenario: Scenario, table: Table, outcomes: Balls) -> Records:
    """P(c), from outcomes[i, x, o] = P(o | i, x)."""
    source = scenario.source
    joint = sending_probabilities(source)[:, :, None] * outcomes
    hidden, members = joint * key_round_chances(scenario), balls(table.members)
    disclosed, key = balls(np.zeros(table.shape)), balls(np.zeros(len(key_record_names(source))))
    for row, i, x, _ in table.parts():
        disclosed[row] += members[x].dot(joint[i, x] - hidden[i, x])
        key[key_record(source, i, x)] += hidden[i, x].sum()
    return Records(disclosed, key)


def count_records(scenario: Scenario, counts: Counts) -> Records:
    """A table's rounds as whole numbers. Without a column of key rounds, its kept cells are those."""
    source = scenario.source
    records, makes_key = key_record_names(source), {i.name: i.makes_key for i in source.intensities}
    disclosed, key = [], np.zeros(len(records), dtype=object)
    for row, (name, label) in enumerate(counts.rows):
        cells, hidden = list(counts.clicks[row]), counts.key[row] if counts.key else 0
        other, record = counts.sent[row] - sum(cells) - hidden, (name, source.basis_of(label))
        if record in records and makes_key[name]:
            kept = [event in kept_events(scenario.receiver.layout, record[1]) for event in counts.outcomes]
            if counts.key is None:
                hidden = sum(count for count, is_kept in zip(cells, kept, strict=True) if is_kept)
                cells = [0 if is_kept else count for count, is_kept in zip(cells, kept, strict=True)]
            key[records.index(record)] += hidden
        disclosed.append([*cells, other])
    return Records(np.array(disclosed, dtype=object), key)
