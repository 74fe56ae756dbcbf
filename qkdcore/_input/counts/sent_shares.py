"""Alice's stated probabilities, held against the rounds that a table says she sent."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from qkdcore._analysis.shares import departs
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import BASES, Counts, Intensity, Source


def with_basis_share_of(counts: Counts, source: Source) -> tuple[Source, list[str]]:
    """For a source that states no basis probability: the table's share, where the default does not fit it."""
    shared = [each for each in source.intensities if not each.has_own_basis]
    share = _misfit(*_key_basis(counts, shared), shared[0].key_basis_probability) if shared else None
    if share is None:
        return source, []
    share = min(share, math.nextafter(1, 0))
    intensities = (
        each if each.has_own_basis else replace(each, key_basis_probability=share)
        for each in source.intensities
    )
    note = (
        f"source.key_basis_probability is not stated, and the table does not fit its default of 0.5: "
        f"its share of rounds in the key basis, {share:.6g}, is used."
    )
    return replace(source, intensities=tuple(intensities)), [note]


def share_notes(counts: Counts, source: Source) -> Iterator[str]:
    shared = [each for each in source.intensities if not each.has_own_basis]
    groups = {"source": shared} if shared else {}
    groups |= {_setting(each): [each] for each in source.intensities if each.has_own_basis}
    for setting, group in groups.items():
        stated = group[0].key_basis_probability
        yield from _note(f"{setting}.key_basis_probability", stated, *_key_basis(counts, group))
    for each in source.intensities if len(source.intensities) > 1 else ():
        yield from _note(
            f"{_setting(each)}.probability", each.probability, _sent(counts, [each]), sum(counts.sent)
        )
    for first, second in BASES.values():
        if second in source.states:
            yield from _uneven_bits(counts.by_state or counts, source, first, second)


def _uneven_bits(counts: Counts, source: Source, first: str, second: str) -> Iterator[str]:
    for each in source.intensities:
        one, other = _sent(counts, [each], [first]), _sent(counts, [each], [second])
        if _misfit(one, one + other, 0.5) is not None:
            where = "" if source.is_single_photon else f" in {quoted(each.name)}"
            yield (
                f"The table has {one:,} rounds of {first} and {other:,} of {second}{where}. "
                f"The result is for an Alice who sends {first} and {second} equally often."
            )
            return


def _note(setting: str, stated: float, part: int, whole: int) -> Iterator[str]:
    if (share := _misfit(part, whole, stated)) is not None:
        yield (
            f"{setting} is {stated:.6g}, but the table's share of rounds is {share:.6g}. "
            f"The result is for {stated:.6g}."
        )


def _setting(intensity: Intensity) -> str:
    return f"source.intensities.{printable(intensity.name)}"


def _sent(counts: Counts, intensities: list[Intensity], labels: Collection[str] | None = None) -> int:
    names = {each.name for each in intensities}
    rows = zip(counts.rows, counts.sent, strict=True)
    return sum(sent for (name, label), sent in rows if name in names and (labels is None or label in labels))


def _key_basis(counts: Counts, intensities: list[Intensity]) -> tuple[int, int]:
    return _sent(counts, intensities, ("Z", *BASES["Z"])), _sent(counts, intensities)


def _misfit(part: int, whole: int, probability: float) -> float | None:
    """The share, unless chance explains it, or the table lists only one side of it."""
    return part / whole if 0 < part < whole and departs(part, whole, probability) else None
