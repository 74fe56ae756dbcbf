"""The data of a proof. None of it is trusted: the checker accepts it or rejects it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qkdcore._checker.cover import Cover
from qkdcore._checker.witnesses import Tail
from qkdcore._scenario import Column, Receiver, Scenario

Floats = NDArray[np.float64]

# What becomes of more than `photons` photons:
#   cutoff  they are assumed not to occur
#   paper   flags for the outcomes, dark counts included
#   strict  flags for the outcomes before dark counts, which Eve does not control
Style = Literal["cutoff", "paper", "strict"]


def witness_dark_count(receiver: Receiver, style: Style) -> Column:
    """The dark counts that the flags, and so the witnesses, include."""
    return receiver.dark_count if style == "paper" else (0.0,) * len(receiver.dark_count)


def witness_bias(receiver: Receiver, style: Style) -> float:
    """The basis probability that the witnesses undo: Eve must not hide her photons in a rare basis."""
    return 0.5 if style == "paper" else receiver.key_basis_probability


@dataclass(frozen=True, eq=False)
class Minorant:
    """A linear lower bound on the objective of one block. Bob's part of the block has dimension d."""

    whitener: Floats  # C, d × d: K = C × (the kept operator) stands in for that operator's square root
    log_state: Floats  # L, 2d × 2d
    log_pinched: Floats  # the two diagonal blocks of T, 2 × d × d


@dataclass(frozen=True, eq=False)
class Multipliers:
    events: Floats  # [x, event], on P(event | x)
    marginal: Floats  # [x], on Σ_o P(o | x) = 1
    balance: Floats  # [x], on P(Bob chose the key basis | x); active only
    weight: Floats  # [tail] ≥ 0, on P(more than `above` photons) ≤ witness ÷ minimum
    flags: Floats  # [tail] ≥ 0, on the flags showing the witness with at least its minimum


@dataclass(frozen=True, eq=False)
class Certificate:
    scenario: Scenario
    cover: Cover
    style: Style
    photons: int
    tails: tuple[Tail, ...]
    multipliers: Multipliers
    minorants: tuple[Minorant, ...]  # the blocks of 0, 1, … `photons` photons, and then a flag per outcome
    example: tuple[Floats, ...]  # per block, F of a state FFᵀ that fits; no part of the proof


@dataclass(frozen=True)
class Proven:
    """What a certificate proves, in bits per round, each number rounded to the safe side."""

    key_rate: float
    privacy_amplification: float
    leak: float
    # The bound is above what any state can reach, so no state fits the observations.
    contradiction: bool
