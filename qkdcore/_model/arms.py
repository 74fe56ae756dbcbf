"""How many clicks of the one arm those of the other arm guarantee, for a class of photon numbers.

K is the operator "only the key arm clicks" and C "only the check arm clicks", both before dark counts.
"""

from dataclasses import dataclass
from functools import reduce

from flint import arb, ctx

from qkdcore._model.balls import (
    BITS,
    EXACT_BITS,
    adjugate,
    determinant,
    eigenvalues,
    per_precision,
    round_down,
    round_up,
)
from qkdcore._model.layout import Layout
from qkdcore._model.operators import setting_chances
from qkdcore._model.optics import Optics, click_operators, per_setting

MAX_CLASS_START = 64
# Any smaller factor is valid too, and these limits keep the solver in range.
_LEAST_FACTOR, _MOST_FACTOR = 1e-9, 1e6
_ROOM = 1 - 2**-20  # equal efficiencies would make K and C proportional, which leaves no interior


@dataclass(frozen=True)
class PhotonClass:
    """On `first` to `last` photons: K ⪰ key_per_check × C, C ⪰ check_per_key × K, and both arms click
    with a probability of at least `cross`."""

    first: int
    last: int | None  # None: no end
    key_per_check: float
    check_per_key: float
    cross: float = 0.0


def can_vouch(optics: Optics) -> bool:
    return optics.lossless or _has_key_settings(optics.layout)


def _has_key_settings(layout: Layout) -> bool:
    """Whether some settings have all the key outputs and no other, and there are others too."""
    with_key = {layout.settings[setting] for setting in layout.key_settings}
    return len(with_key) < len(layout.settings) and all(
        o.key == (o.setting in with_key) for o in layout.outputs
    )


@per_precision
def photon_classes(optics: Optics, starts: tuple[int, ...]) -> tuple[PhotonClass, ...]:
    """One class from each of `starts` up to the next."""
    if not starts:
        return ()
    ends = zip(starts, [*(start - 1 for start in starts[1:]), None], strict=True)
    if optics.lossless:
        shares = key_share_range(optics)
        return tuple(_split_by_a_splitter(*shares, first, last) for first, last in ends)
    least = _least_detection(optics)
    return tuple(_split_by_a_setting(optics.layout, least, first, last) for first, last in ends)


def _photon_class(first: int, last: int | None, factors: list[arb], cross: arb) -> PhotonClass:
    key, check = (min(round_down(factor), _MOST_FACTOR) for factor in factors)
    check = min(check, _ROOM / key) if key > 0 else check
    key, check, both = (value if value >= _LEAST_FACTOR else 0.0 for value in (key, check, round_down(cross)))
    return PhotonClass(first, last, key, check, both)


def _least_detection(optics: Optics) -> list[float]:
    """[setting]: r, the least probability that it detects a photon."""
    with ctx.workprec(EXACT_BITS):
        totals = [per_setting(optics.layout, optics.clicks(mode)) for mode in range(len(optics.modes))]
        return [
            max(0.0, min((round_down(eigenvalues(mode[setting])[0]) for mode in totals), default=0.0))
            for setting in range(len(optics.layout.settings))
        ]


def _split_by_a_setting(layout: Layout, least: list[float], first: int, last: int | None) -> PhotonClass:
    """A setting of probability p clicks with between p (1 − (1 − r)ⁿ) and p."""
    with ctx.workprec(BITS):
        chances = setting_chances(layout)
        clicks = chances * [1 - (1 - arb(r)) ** first for r in least]
        z, key = (each[list(layout.key_settings)].sum() for each in (chances, clicks))
        return _photon_class(first, last, [key / (1 - z), (clicks.sum() - key) / z], arb(0))


@per_precision
def key_share_range(optics: Optics) -> tuple[float, float]:
    """The least and the greatest probability that a photon which is detected is so in the key arm."""
    in_key_arm, least, most = [output.key for output in optics.layout.outputs], 1.0, 0.0
    with ctx.workprec(EXACT_BITS):
        for column in optics.modes:
            clicks = click_operators(optics.layout, column)
            total = clicks.sum(axis=0)
            low, high = eigenvalues(adjugate(total) @ clicks[in_key_arm].sum(axis=0))  # of F⁻¹ F_key × det F
            least = min(least, round_down(low / determinant(total)))
            most = max(most, round_up(high / determinant(total)))
    return (max(least, 0.0), min(most, 1.0)) if optics.modes else (0.0, 1.0)


def _split_by_a_splitter(least: float, most: float, first: int, last: int | None) -> PhotonClass:
    """Without loss K = P^⊗n and C = (1 − P)^⊗n, where P has its eigenvalues between `least` and `most`."""

    def least_power(share: arb) -> arb:
        """Of the odds share ÷ (1 − share), over the class."""
        if share >= 0.5:
            return (share / (1 - share)) ** first if share < 1 else arb(_MOST_FACTOR)
        return arb(0) if last is None else (share / (1 - share)) ** last

    with ctx.workprec(EXACT_BITS):
        low, high = arb(least), arb(most)
        # Linear in each photon's share, so it is least at the ends. It only rises with more photons.
        crosses = (
            1 - low**j * high ** (first - j) - (1 - low) ** j * (1 - high) ** (first - j)
            for j in range(first + 1)
        )
        return _photon_class(first, last, [least_power(low), least_power(1 - high)], reduce(arb.min, crosses))
