"""The data of a proof. None of it is trusted: the checker accepts it or rejects it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qkdcore._model.balls import Floats, Matrices
from qkdcore._model.cover import Cover
from qkdcore._model.records import Records
from qkdcore._model.scenario import Scenario
from qkdcore._model.station import StationAnalysis
from qkdcore._model.witnesses import Style, Tail


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Minorant:
    """A linear lower bound on f on one block. Bob's part has the dimension d, and σ has 2n."""

    whitener: Matrices  # C, d × d: C × (the kept operator) stands in for that operator's square root
    log_state: Matrices  # L, 2n × 2n
    log_pinched: Matrices  # the two diagonal blocks of T, 2 × n × n


@dataclass(frozen=True, eq=False)
class RenyiMinorant:
    """The same for h_α, as its tangent at σ = U diag(λ) U†."""

    whitener: Matrices
    spectrum: Floats  # λ, 2n
    eigenvectors: Matrices  # nearly U, 2n × 2n
    log_pinched: Matrices


@dataclass(frozen=True, eq=False)
class Plan:
    """What is fixed before a finite run, beside the multipliers."""

    renyi_order: float
    outcomes: tuple[str, ...]  # the columns of the run's table, as in Counts
    expected: Floats  # [i, x, o]: the P(o | i, x) that it was made for; it sets the forecast and the offsets


@dataclass(frozen=True, eq=False)
class Example:
    """An attack that fits the observations. It shows that the proof is not about an empty set."""

    factors: tuple[Matrices, ...]  # per block, F of the state FF†; the solver's auxiliary blocks come last
    yields: Floats = field(default_factory=_nothing)  # [distribution, o], for the other photon numbers


@dataclass(frozen=True, eq=False)
class Certificate:
    scenario: Scenario
    cover: Cover
    style: Style
    photons: int
    tails: tuple[Tail, ...]
    multipliers: Mapping[str, Matrices]  # y, by the name of their group of constraints
    # Per quantum sector: Bob's blocks of 0, 1, … photons, and then his flags; for each, one per key basis.
    minorants: tuple[Minorant | RenyiMinorant, ...]
    example: Example
    plan: Plan | None = None
    scores: Records | None = None  # of a plan: what it claims, for `verify` to compare
    # If any, the one arm's flags vouch for the other's, in classes that start at these photon numbers.
    classes: tuple[int, ...] = ()
    neighbours: int = 0  # with patterning: n, the photons of the next pulses that are not simply shown to Eve
    station: StationAnalysis | None = None  # of an entangled link: Alice's side. All above is Bob's.

    @property
    def order(self) -> float:
        """α; 1 stands for von Neumann's entropy."""
        return self.plan.renyi_order if self.plan else 1.0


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
    veto_cost: float = 0.0  # with a dead time: what has been taken off the first two for it
