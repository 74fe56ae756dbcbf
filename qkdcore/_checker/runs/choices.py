"""The rounds of each row of a table, held against the probabilities of Alice's and Bob's choices.

Scores differ from row to row even without a click, so a length rests on these probabilities to the last
digit. Nothing but chance is allowed for.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from flint import ctx

from qkdcore._checker.runs.chance import departs, explains
from qkdcore._checker.runs.faults import Share, UnlikelySending, UnlikelySetting
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Intensity, Receiver, Scenario, Source
from qkdcore._model.source import sending_probabilities


def require_choices(planned: Scenario, counts: Counts) -> None:
    if isinstance(planned.source, Pairs):  # whose rows are outcomes, and show no choice
        return _require_settings(planned.receiver, counts)
    shares = unlikely_shares(planned.source, counts)
    if shares or not _rows_are_likely(planned.source, counts):
        raise UnlikelySending(planned.source, shares)
    _require_settings(planned.receiver, counts)


def sent(counts: Counts, intensities: Sequence[Intensity], labels: Sequence[str] | None = None) -> int:
    names = {each.name for each in intensities}
    rows = zip(counts.rows, counts.sent, strict=True)
    return sum(n for (name, label), n in rows if name in names and (labels is None or label in labels))


def _shares(source: Source, counts: Counts) -> Iterator[Share]:
    """The factors of π(i, x) = π(i) × P(basis | i) × P(x | basis), each with its rounds.

    A fault that all intensities have shows best in their rounds together, so these come first.
    """
    within_basis = dict(zip(source.states, source.state_shares, strict=True))
    for group in dict.fromkeys([source.intensities, *((each,) for each in source.intensities)]):
        if len({each.key_basis_probability for each in group}) == 1:
            in_key_basis = sent(counts, group, ("Z", *source.bases["Z"]))
            yield Share(
                "basis", group, Fraction(group[0].key_basis_probability), in_key_basis, sent(counts, group)
            )
        for basis in source.bases.values():
            whole = sent(counts, group, basis)
            for state in basis:
                states = (state, *(other for other in basis if other != state))
                yield Share("state", group, within_basis[state], sent(counts, group, [state]), whole, states)
    total = sum(Fraction(each.probability) for each in source.intensities)
    for each in source.intensities:
        yield Share(
            "intensity", (each,), Fraction(each.probability) / total, sent(counts, [each]), sum(counts.sent)
        )


def unlikely_shares(source: Source, counts: Counts) -> list[Share]:
    if isinstance(source, Pairs):
        return []
    with ctx.workprec(BITS):
        return [
            each for each in _shares(source, counts) if departs(each.part, each.whole, ratio(each.stated))
        ]


def _rows_are_likely(source: Source, counts: Counts) -> bool:
    """All rows at once against N × π(i, x), so that departures which pass one by one cannot add up."""
    names = [each.name for each in source.intensities]
    # The states that a row stands for: those of a basis, or one.
    states = {"Z": slice(0, 2), "X": slice(2, None)}
    states |= {state: slice(x, x + 1) for x, state in enumerate(source.states)}
    with ctx.workprec(BITS):
        rounds = sending_probabilities(source) * sum(counts.sent)
        expected = [rounds[names.index(name), states[label]].sum() for name, label in counts.rows]
        return explains(counts.sent, expected)


def _require_settings(receiver: Receiver, counts: Counts) -> None:
    """Bob chooses a key setting with the stated probability: in the whole table, and in each row."""
    if not (chosen := counts.key_basis_rounds):
        return
    with ctx.workprec(BITS):
        stated = ratio(receiver.layout.key_probability)
        for part, whole in [(sum(chosen), sum(counts.sent)), *zip(chosen, counts.sent, strict=True)]:
            if departs(part, whole, stated):
                raise UnlikelySetting(receiver, part / whole)
