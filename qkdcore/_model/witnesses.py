"""Events that many photons must cause, and the claims that bound them from below."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, Floats, balls, mix, per_precision
from qkdcore._model.layout import Layout, Outcome
from qkdcore._model.optics import Block, Optics
from qkdcore._model.polarization import QUBIT
from qkdcore._model.scenario import Column, Receiver

# Those that a study of the paper's two receivers can show.
WITNESSES = {"active": ("double_click", "effective_error"), "passive": ("cross_click", "triple_click")}
# Every other event stays true when clicks are added, so its minimum cannot fall with the photon number.
NOT_MONOTONE = "effective_error"
# The wrong clicks, over the most clicks that a round can have: monotone, and at most the effective error.
ERROR_FLOOR = "half_wrong_click"
# No event, and so no witness of Bob's: the weight of the rounds that a range of dark counts hands to Eve.
EXTRA_DARK = "stray"  # its name in stored files

# What becomes of more than `photons` photons:
#   cutoff  they are assumed not to occur
#   paper   flags for the outcomes, dark counts included
#   strict  flags for the outcomes before dark counts, which Eve does not control
Style = Literal["cutoff", "paper", "strict"]


@dataclass(frozen=True)
class Tail:
    """The claim that every state of more than `above` photons shows `witness` with at least `minimum`."""

    witness: str
    above: int
    minimum: float
    horizon: int  # the photon number from which monotonicity takes over


def witnesses_of(layout: Layout) -> tuple[str, ...]:
    most = max(len(outcome.clicks) for outcome in layout.outcomes)
    # A click in an early slot hides a wrong one in a later slot, so with slots errors have no monotone floor.
    has_slots = any(len(slots) > 1 for setting in layout.slots for slots in setting)
    applies = {
        "cross_click": bool(layout.names_in("both")),
        "triple_click": most >= 3,
        "double_click": most >= 2,
        NOT_MONOTONE: len(layout.settings) > 1
        and not (has_slots or layout.is_station),  # which has no qubit beside it
    }
    return tuple(witness for witness, holds in applies.items() if holds)


def witness_dark_count(receiver: Receiver, style: Style) -> Column:
    """The dark counts that the flags, and so the witnesses, include."""
    return receiver.dark_count if style == "paper" else (0.0,) * len(receiver.dark_count)


@per_precision
def witness_weights(layout: Layout, witness: str, style: Style) -> Floats:
    """[term, o]: the witness is Σ weights × term ⊗ M_o. Alice's terms are 1, and each output's wrong state.

    But for the paper's, the weights undo the settings' probabilities: Eve must not hide in a rare setting.
    """
    weights, most = np.zeros((1 + len(layout.outputs), len(layout.outcomes))), len(layout.detectors)
    for o, outcome in enumerate(layout.outcomes):
        if witness not in (NOT_MONOTONE, ERROR_FLOOR):
            weights[0, o] = _occurs(witness, outcome)
        elif outcome.clicks:
            share = 1 / (len(outcome.clicks) if witness == NOT_MONOTONE else most)
            weights[[1 + output for output in outcome.clicks], o] = share
        if style != "paper":
            weights[:, o] *= 1 / len(layout.settings) / float(layout.probabilities[outcome.setting])
    return weights


def _occurs(witness: str, outcome: Outcome) -> bool:
    clicks = len(outcome.clicks)
    events = {"double_click": clicks >= 2, "triple_click": clicks >= 3, "cross_click": outcome.arm == "both"}
    return events[witness]


def witness_terms(layout: Layout) -> Balls:
    """Alice's terms: 1, and for each output 1 − (what it sees)ᵀ, the state for which its click is wrong."""
    identity = balls(np.eye(QUBIT))
    return np.array([identity, *(identity - output.sees.operator().T for output in layout.outputs)])


@per_precision
def witness_operators(layout: Layout, witness: str, style: Style, dimension: int) -> Balls:
    """[o]: the witness is Σ_o (this operator on a sector of Alice of that dimension) ⊗ M_o."""
    weights = balls(witness_weights(layout, witness, style))
    if ignores_alice(witness):
        return np.multiply.outer(weights[0], balls(np.eye(dimension)))
    if dimension != QUBIT:
        raise CertificationError(f"the witness {witness} needs a qubit of Alice's")
    return mix(weights, witness_terms(layout))


def ignores_alice(witness: str) -> bool:
    return witness not in (NOT_MONOTONE, ERROR_FLOOR)


def witness_blocks(optics: Optics, witness: str, photons: int) -> tuple[Block, ...]:
    """The blocks on which the witness can take its minimum."""
    if witness == NOT_MONOTONE or not optics.vertices:
        return optics.blocks(photons)
    return optics.dimmest_blocks(photons)
