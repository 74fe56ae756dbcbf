"""The rounds of each row of a table, held against the probabilities of Alice's and Bob's choices.

Scores differ from row to row even without a click, so a length rests on these probabilities to the last
digit. Nothing but chance is allowed for.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import ctx

from qkdcore._checker.runs.chance import BITS, departs, misfit_limit, nats
from qkdcore._model.balls import ratio
from qkdcore._model.scenario import Counts, Intensity, Receiver, Source


class Share(NamedTuple):
    """`part` of `whole` rounds, for a choice that has the probability `stated`."""

    setting: str  # the key of a scenario that states it
    stated: Fraction
    part: int
    whole: int
    where: str = ""  # which intensity's rounds these are, in words, unless they are those of all
    states: tuple[str, ...] = ()  # if a state is chosen: that one, and then the others of its basis

    def texts(self) -> tuple[str, str]:
        """The stated probability and the share, with digits enough to tell them apart."""
        stated, found = float(self.stated), self.part / self.whole
        digits = 6 if abs(found - stated) > 1e-4 * stated else 12
        return f"{stated:.{digits}g}", f"{found:.{digits}g}"


def sent(counts: Counts, intensities: Sequence[Intensity], labels: Sequence[str] | None = None) -> int:
    names = {each.name for each in intensities}
    rows = zip(counts.rows, counts.sent, strict=True)
    return sum(n for (name, label), n in rows if name in names and (labels is None or label in labels))


def _intensity_probability(source: Source, intensity: Intensity) -> Fraction:
    return Fraction(intensity.probability) / sum(Fraction(each.probability) for each in source.intensities)


def _basis_setting(source: Source, group: Sequence[Intensity]) -> str:
    """A stored plan does not say which intensities stated their own, but it shows whether they differ."""
    is_known = any(each.has_own_basis for each in source.intensities)
    is_common = len({each.key_basis_probability for each in source.intensities}) == 1
    if (is_known or is_common) and not all(each.has_own_basis for each in group):
        return "source.key_basis_probability"
    return f"source.intensities.{group[0].name}.key_basis_probability"


def _shares(source: Source, counts: Counts) -> Iterator[Share]:
    """A fault that all intensities have shows best in their rounds together, so these come first."""
    for group in dict.fromkeys([source.intensities, *((each,) for each in source.intensities)]):
        where = "" if group == source.intensities else f" for {group[0].name}"
        if len({each.key_basis_probability for each in group}) == 1:
            stated, part = (
                Fraction(group[0].key_basis_probability),
                sent(counts, group, ("Z", *source.states[:2])),
            )
            yield Share(_basis_setting(source, group), stated, part, sent(counts, group), where)
        for state, stated in zip(source.states, source.state_shares, strict=True):
            basis = source.bases[source.basis_of(state)]
            rounds, states = (
                (sent(counts, group, [state]), sent(counts, group, basis)),
                tuple(dict.fromkeys([state, *basis])),
            )
            yield Share("source.state_probabilities", stated, *rounds, where, states)
    for each in source.intensities:
        stated, part = _intensity_probability(source, each), sent(counts, [each])
        yield Share(f"source.intensities.{each.name}.probability", stated, part, sum(counts.sent))


def unlikely_shares(source: Source, counts: Counts) -> list[Share]:
    """One for each setting at fault, and for the states one for each basis."""
    found: dict[tuple[str, frozenset[str]], Share] = {}
    with ctx.workprec(BITS):
        for share in _shares(source, counts):
            if departs(share.part, share.whole, ratio(share.stated)):
                found.setdefault((share.setting, frozenset(share.states)), share)
    return list(found.values())


def rows_are_likely(source: Source, counts: Counts) -> bool:
    """All rows at once, so that departures which pass one by one cannot add up."""
    intensities, expected = {each.name: each for each in source.intensities}, []
    within_basis = dict(zip(source.states, source.state_shares, strict=True))
    for name, label in counts.rows:
        key = Fraction(intensities[name].key_basis_probability)
        basis = key if source.basis_of(label) == "Z" else 1 - key
        chance = _intensity_probability(source, intensities[name]) * basis * within_basis.get(label, 1)
        expected.append(chance * sum(counts.sent))
    with ctx.workprec(BITS):
        return bool(nats(counts.sent, map(ratio, expected)) <= misfit_limit(counts.sent))


def unlikely_setting(receiver: Receiver, counts: Counts) -> float | None:
    """The share of some rounds in which Bob chose the key basis, if the table shows one that is unlikely."""
    if not (chosen := counts.key_basis_rounds):
        return None
    with ctx.workprec(BITS):
        stated = ratio(receiver.layout.probabilities[receiver.layout.key_setting])
        pairs = [(sum(chosen), sum(counts.sent)), *zip(chosen, counts.sent, strict=True)]
        return next((part / whole for part, whole in pairs if departs(part, whole, stated)), None)


def describe_share(source: Source, share: Share) -> str:
    stated, found = share.texts()
    if not share.states:
        it = " it" if share.setting.endswith(".probability") else ""
        return f"{share.setting} is {stated}, but `sent` gives{it} {found}{share.where}."
    state, *others = share.states
    rule = "they are taken to be equally likely"
    if source.state_probabilities:
        rule = f"{state} has the probability {stated} among them"
    return (
        f"The table has {share.part:,} rounds of {state} and {share.whole - share.part:,} of "
        f"{' and '.join(others)}{share.where}, a share of {found}, but {rule}. State a biased generator with "
        f"{share.setting}."
    )
