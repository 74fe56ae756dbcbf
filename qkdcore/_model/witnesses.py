"""Events that many photons must cause, and the flags that stand for those photons."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qkdcore._model.cover import Block, Optics
from qkdcore._model.scenario import OUTCOMES, Column, Receiver, Scheme

WITNESSES: dict[Scheme, tuple[str, ...]] = {
    "active": ("double_click", "effective_error"),
    "passive": ("cross_click", "triple_click"),
}
# Every other event stays true when clicks are added, so its minimum cannot fall with the photon number.
NOT_MONOTONE = "effective_error"
# Half the probability that the wrong detector clicks: monotone, and at most the effective error.
ERROR_FLOOR = "half_wrong_click"
# No event. Under a cut-off the only flags are the rounds that a range of dark counts hands to Eve.
STRAY = "stray"


# What becomes of more than `photons` photons:
#   cutoff  they are assumed not to occur
#   paper   flags for the outcomes, dark counts included
#   strict  flags for the outcomes before dark counts, which Eve does not control
Style = Literal["cutoff", "paper", "strict"]


def has_flags(receiver: Receiver, style: Style) -> bool:
    return style != "cutoff" or receiver.has_dark_range


def witness_dark_count(receiver: Receiver, style: Style) -> Column:
    """The dark counts that the flags, and so the witnesses, include."""
    return receiver.dark_count if style == "paper" else (0.0,) * len(receiver.dark_count)


def witness_bias(receiver: Receiver, style: Style) -> float:
    """The basis probability that the witnesses undo: Eve must not hide her photons in a rare basis."""
    return 0.5 if style == "paper" else receiver.key_basis_probability


@dataclass(frozen=True)
class Tail:
    """The claim that every state of more than `above` photons shows `witness` with at least `minimum`."""

    witness: str
    above: int
    minimum: float
    horizon: int  # the photon number from which monotonicity takes over


def stray_tails(receiver: Receiver, photons: int) -> tuple[Tail, ...]:
    """The only tails of a cut-off."""
    return (Tail(STRAY, photons, 1.0, photons + 1),) * receiver.has_dark_range


@cache
def witness_weights(scheme: Scheme, witness: str, bias: float) -> NDArray[np.float64]:
    """[x, o]: the witness is Σ weights × P(o | Alice sent x).

    For an active receiver the weights undo the key basis probability `bias`; 0.5 gives the paper's witnesses.
    """

    def weight(sent: str, clicks: set[str]) -> float:
        wrong = {"H": "V", "V": "H", "D": "A", "A": "D"}[sent] in clicks
        return {
            ("active", "double_click"): (len(clicks) == 2) / 4,
            ("active", "effective_error"): wrong / (4 if len(clicks) == 2 else 2),
            ("active", ERROR_FLOOR): wrong / 4,
            ("passive", "cross_click"): bool(clicks & {"H", "V"} and clicks & {"D", "A"}) / 4,
            ("passive", "triple_click"): (len(clicks) >= 3) / 4,
            (scheme, STRAY): 0.0,
        }[scheme, witness]

    weights = np.array([[weight(x, set(name) & set("HVDA")) for name in OUTCOMES[scheme]] for x in "HVDA"])
    return weights * np.repeat([0.5 / bias, 0.5 / (1 - bias)], 4) if scheme == "active" else weights


def witness_blocks(optics: Optics, witness: str, photons: int) -> tuple[Block, ...]:
    """The blocks on which the witness can take its minimum."""
    if witness == NOT_MONOTONE or not optics.vertices:
        return optics.blocks(photons)
    dimmest = optics.dimmest_modes(photons)
    fewer = Optics(optics.scheme, tuple(optics.modes[m] for m in dimmest), 0.5, vertices=True)
    return tuple(tuple((dimmest[mode], count) for mode, count in block) for block in fewer.blocks(photons))
