"""The data of a proof. None of it is trusted: the checker accepts it or rejects it."""

from dataclasses import dataclass, field

import numpy as np

from qkdcore._model.balls import Floats
from qkdcore._model.cover import Cover
from qkdcore._model.records import Records
from qkdcore._model.scenario import Scenario
from qkdcore._model.witnesses import Style, Tail


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Minorant:
    """A linear lower bound on f on one block. Bob's part of the block has dimension d."""

    whitener: Floats  # C, d × d: C × (the kept operator) stands in for that operator's square root
    log_state: Floats  # L, 2d × 2d
    log_pinched: Floats  # the two diagonal blocks of T, 2 × d × d


@dataclass(frozen=True, eq=False)
class RenyiMinorant:
    """The same for h_α, as its tangent at σ = U diag(λ) Uᵀ."""

    whitener: Floats
    spectrum: Floats  # λ, 2d
    eigenvectors: Floats  # nearly U, 2d × 2d
    log_pinched: Floats


@dataclass(frozen=True, eq=False)
class Multipliers:
    events: Floats  # [row, event], on P(event | row); in a plan, on the probability of that record
    marginal: Floats  # [x], on Σ_o P(o | x) = 1 for one photon in the ideal H, V, D and A
    balance: Floats  # [x], on P(Bob chose the key basis | x) likewise; active only
    weight: Floats  # [tail] ≥ 0, on P(more than `above` photons) ≤ witness ÷ minimum
    flags: Floats  # [tail] ≥ 0, on the flags showing the witness with at least its minimum
    key: Floats = field(default_factory=_nothing)  # [i], in a plan: on the probability of a key round
    pivots: Floats = field(default_factory=_nothing)  # [i, x, setting], with a range of intensities


@dataclass(frozen=True, eq=False)
class Plan:
    """What is fixed before a finite run, beside the multipliers."""

    renyi_order: float
    outcomes: tuple[str, ...]  # the columns of the run's table, as in Counts
    expected: Floats  # [i, x, o]: the P(o | i, x) that it was made for; it sets the forecast and the bases


@dataclass(frozen=True, eq=False)
class Example:
    """An attack that fits the observations. It is no part of the proof."""

    factors: tuple[Floats, ...]  # per block, F of the state FFᵀ
    yields: Floats = field(default_factory=_nothing)  # [distribution, o], for the other photon numbers


@dataclass(frozen=True, eq=False)
class Certificate:
    scenario: Scenario
    cover: Cover
    style: Style
    photons: int
    tails: tuple[Tail, ...]
    multipliers: Multipliers
    # The blocks of 0, 1, … `photons` photons, and then a flag per outcome.
    minorants: tuple[Minorant | RenyiMinorant, ...]
    example: Example
    plan: Plan | None = None
    scores: Records | None = None  # of a plan: what it claims, for `verify` to compare


@dataclass(frozen=True)
class Proven:
    """What a certificate proves, in bits per round, each number rounded to the safe side.

    Of a plan, the scores are proven, and the rest is the forecast that they give.
    """

    key_rate: float
    privacy_amplification: float
    leak: float
    # The bound is above what any state can reach, so no state fits the observations.
    contradiction: bool = False
    scores: Records | None = None
    key_length: int | None = None
