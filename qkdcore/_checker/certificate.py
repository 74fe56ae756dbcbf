"""The data of a proof. None of it is trusted: the checker accepts it or rejects it."""

from dataclasses import dataclass

from qkdcore._model.balls import Floats
from qkdcore._model.cover import Cover
from qkdcore._model.scenario import Scenario
from qkdcore._model.witnesses import Style, Tail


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
