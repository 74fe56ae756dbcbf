"""The flags: rounds whose cause Eve sets at will. Each leaves an operator σ on the register of its sector.

They come in sets: one for each class of photon numbers above the threshold, and one each for the further
clicks of a range of dark counts, for rounds that are held off, and for stray rounds.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from qkdcore._model.arms import PhotonClass
from qkdcore._model.balls import Balls, balls, per_precision
from qkdcore._model.causes import Detectors
from qkdcore._model.layout import KEY_ARMS
from qkdcore._model.operators import setting_chances
from qkdcore._model.scenario import Receiver
from qkdcore._model.witnesses import EXTRA_DARK, Style, Tail


@dataclass(frozen=True, eq=False)
class Flags:
    causes: NDArray[np.intp]  # [flag]
    kinds: NDArray[np.str_]  # [flag]
    earnings: Balls  # [key basis, flag]: the multiple of the entropy of σ that it earns
    balances: Balls  # [row, flag]: Σ coefficient × σ = 0, as Eve does not choose Bob's setting
    couplings: Balls  # [row, flag]: Σ coefficient × σ ⪰ 0

    def counted_by(self, tail: Tail) -> NDArray[np.bool_]:
        return np.asarray(self.kinds == ("dark" if tail.witness == EXTRA_DARK else "photons"))


class _Set(NamedTuple):
    kind: Literal["photons", "dark", "held", "stray"]
    causes: list[int]
    vouched: PhotonClass | None = None


def extra_dark_tails(receiver: Receiver, style: Style, photons: int, vouches: bool) -> tuple[Tail, ...]:
    """The limit on the flags of a range of dark counts, where they have their own set.

    Else they are among the flags of many photons, which then need not all show the witnesses.
    """
    if receiver.has_dark_range and (style == "cutoff" or vouches):
        return (Tail(EXTRA_DARK, photons, 1.0, photons + 1),)
    return ()


def _sets(
    detectors: Detectors, style: Style, classes: tuple[PhotonClass, ...], has_dark_set: bool
) -> list[_Set]:
    def of_kind(kind: str) -> list[int]:
        return [index for index, cause in enumerate(detectors.causes) if cause.kind == kind]

    layout, light = detectors.layout, of_kind("light")
    sets = [] if style == "cutoff" or classes else [_Set("photons", light)]
    for each in classes:  # with one setting, classes exist only where no photon is lost
        least, most = int(len(layout.settings) == 1), each.last or len(layout.detectors)
        sets.append(
            _Set("photons", [o for o in light if least <= len(layout.outcomes[o].clicks) <= most], each)
        )
    if has_dark_set:
        sets.append(_Set("dark", light))
    return [
        *sets,
        *(each for each in (_Set("held", of_kind("held")), _Set("stray", of_kind("stray"))) if each.causes),
    ]


@per_precision
def build_flags(
    detectors: Detectors, key_bases: int, style: Style, classes: tuple[PhotonClass, ...], has_dark_set: bool
) -> Flags:
    """With σ_f beside the flag f, and in each set:

        balance    Σ_(f in setting s) σ_f = P(s) × Σ_f σ_f
        vouching   σ(one arm) ⪰ a × σ(the other arm), and σ(both arms) ⪰ cross × Σ_f σ_f

    A flag earns P(kept | its cause) × the entropy of σ_f. Where an arm is vouched for, each flag of the other
    arm earns a × that in its place.
    """
    layout, kept = detectors.layout, detectors.kept_chances(key_bases)
    sets = _sets(detectors, style, classes, has_dark_set)
    causes = np.array([cause for each in sets for cause in each.causes], dtype=np.intp)
    owners = np.repeat(np.arange(len(sets)), [len(each.causes) for each in sets])
    arms = np.array([layout.outcomes[detectors.causes[cause].outcome].arm for cause in causes], dtype=str)
    earnings, balances, couplings = kept[:, causes], [], []
    for index, each in enumerate(sets):
        own = owners == index
        for setting, chance in enumerate(setting_chances(layout)[:-1]):
            balances.append(balls(own & (detectors.settings[causes] == setting)) - balls(own) * chance)
        if each.vouched is None:
            continue
        factors = each.vouched.key_per_check, each.vouched.check_per_key
        for basis, (arm, other, factor) in enumerate(zip(KEY_ARMS, KEY_ARMS[::-1], factors, strict=True)):
            vouched_for, vouching = own & (arms == arm), own & (arms == other)
            if not factor:
                continue
            couplings.append(balls(vouched_for) - balls(vouching) * arb(factor))
            if basis < len(kept):
                # The arm's operator is `factor` × each outcome of the other arm, and a positive rest.
                # All of the arm's own outcomes are equally likely to be kept after the dark counts.
                earnings[basis, vouching] = kept[basis, causes[vouched_for][0]] * factor
                earnings[basis, vouched_for] = arb(0)
        if each.vouched.cross:
            couplings.append(balls(own & (arms == "both")) - balls(own) * arb(each.vouched.cross))
    return Flags(
        causes,
        np.array([each.kind for each in sets], dtype=str)[owners],
        earnings,
        np.array(balances or [balls(np.zeros(len(causes)))]),
        np.array(couplings, dtype=object).reshape(len(couplings), len(causes)),
    )
