"""The data of a proof. None of it is trusted: the checker accepts it or rejects it."""

from dataclasses import dataclass, field

import numpy as np

from qkdcore._model.balls import Floats, Matrices
from qkdcore._model.cover import Cover
from qkdcore._model.records import Records
from qkdcore._model.scenario import Scenario
from qkdcore._model.witnesses import Style, Tail


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Minorant:
    """A linear lower bound on f on one block. Bob's part of the block has dimension d."""

    whitener: Matrices  # C, d × d: C × (the kept operator) stands in for that operator's square root
    log_state: Matrices  # L, 2d × 2d
    log_pinched: Matrices  # the two diagonal blocks of T, 2 × d × d


@dataclass(frozen=True, eq=False)
class RenyiMinorant:
    """The same for h_α, as its tangent at σ = U diag(λ) U†."""

    whitener: Matrices
    spectrum: Floats  # λ, 2d
    eigenvectors: Matrices  # nearly U, 2d × 2d
    log_pinched: Matrices


@dataclass(frozen=True, eq=False)
class Multipliers:
    events: Floats  # [row, event], on P(event | row); in a plan, on the probability of that record
    marginal: Floats  # [probe], on Alice's marginal
    balance: Floats  # [row × probe], on Bob's settings keeping their probabilities in each set of flags
    weight: Floats  # [tail] ≥ 0, on P(more than `above` photons) ≤ witness ÷ minimum
    flags: Floats  # [tail] ≥ 0, on the flags showing the witness with at least its minimum
    key: Floats = field(default_factory=_nothing)  # in a plan: on the probability of each key record
    pivots: Floats = field(default_factory=_nothing)  # [i, x, setting], with a range of intensities
    couplings: Matrices = field(default_factory=_nothing)  # [row]: R, with RR† on an inequality between flags
    charge: Floats = field(default_factory=_nothing)  # with afterpulses, one λ ≥ 0: bits for each charge left
    state_pivots: Floats = field(default_factory=_nothing)  # [check state, setting], with a state tolerance
    state_prices: Floats = field(default_factory=_nothing)  # [check state, cause], likewise


@dataclass(frozen=True, eq=False)
class Plan:
    """What is fixed before a finite run, beside the multipliers."""

    renyi_order: float
    outcomes: tuple[str, ...]  # the columns of the run's table, as in Counts
    expected: Floats  # [i, x, o]: the P(o | i, x) that it was made for; it sets the forecast and the bases


@dataclass(frozen=True, eq=False)
class Example:
    """An attack that fits the observations. It is no part of the proof."""

    factors: tuple[Matrices, ...]  # per block, F of the state FF†; the solver's auxiliary blocks come last
    yields: Floats = field(default_factory=_nothing)  # [distribution, o], for the other photon numbers


@dataclass(frozen=True, eq=False)
class Certificate:
    scenario: Scenario
    cover: Cover
    style: Style
    photons: int
    tails: tuple[Tail, ...]
    multipliers: Multipliers
    # The blocks of 0, 1, … `photons` photons, and then the flags; for each, one for each key basis.
    minorants: tuple[Minorant | RenyiMinorant, ...]
    example: Example
    plan: Plan | None = None
    scores: Records | None = None  # of a plan: what it claims, for `verify` to compare
    # If any, the one arm's flags vouch for the other's, in classes that start at these photon numbers.
    classes: tuple[int, ...] = ()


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
