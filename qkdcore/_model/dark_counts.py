"""A range of dark counts, as the least ones and a few rounds that Eve controls.

Every allowed set of dark counts is the least one and, in at most `stray_probability` of the rounds, a further
click. Eve is handed such a round whole: as a flag of her choice, which need not show any witness.
"""

from flint import arb

from qkdcore._model.scenario import Receiver


def least_dark_counts(receiver: Receiver) -> tuple[arb, ...]:
    return tuple(arb(dark) * (1 - arb(receiver.dark_count_tolerance)) for dark in receiver.dark_count)


def stray_probability(receiver: Receiver) -> arb:
    """1 − Π_d (1 − the most dark counts) ÷ (1 − the least)."""
    if not receiver.has_dark_range:
        return arb(0)
    unaffected = arb(1)
    for dark, least in zip(receiver.dark_count, least_dark_counts(receiver), strict=True):
        unaffected *= (1 - (2 * arb(dark) - least)).max(arb(0)) / (1 - least)
    return 1 - unaffected
