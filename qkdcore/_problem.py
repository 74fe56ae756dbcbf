"""What a solver is given, and what it returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks of one size n. Each has the objective D(σ ‖ Zσ) in bits, with σ = GρGᵀ."""

    kraus: Floats  # [block, key value, output, n]: G; Z removes the coherence between key values
    operators: Floats  # [block, row, n, n]


@dataclass(frozen=True, eq=False)
class Problem:
    """lower ≤ Σ_blocks Tr(operator ρ) ≤ upper for each row; an end may be infinite.

    The nonnegative rows that have a finite upper end must together bound the trace of every block.
    """

    stacks: tuple[Stack, ...]
    lower: Floats
    upper: Floats
    nonnegative: NDArray[np.bool_]  # rows whose operator is positive semidefinite

    def dual_value(self, multipliers: Floats) -> float:
        used = multipliers != 0
        return float(multipliers[used] @ np.where(multipliers > 0, self.lower, self.upper)[used])


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a method stopped, in the coordinates of the reduced problem."""

    # solved: a state fits the rows. infeasible: the multipliers are a ray that shows that none does.
    # outdone: a state fits, with an objective too low to be of use. stuck: neither was found.
    status: Literal["solved", "infeasible", "outdone", "stuck"]
    multipliers: Floats
    tangent: tuple[Floats, ...]  # per group, F with ρ = FFᵀ: the point whose gradient the multipliers fit
    state: tuple[Floats, ...]  # the same for the best state found
    iterations: int


@dataclass(frozen=True, eq=False)
class DualBound:
    """Multipliers with Gᵀ(L − T)G ⪰ Σ multiplier × operator on each block, in floating point."""

    multipliers: Floats
    log_state: tuple[Floats, ...]  # per stack, L in nats: [block, N, N], or zero where the block needs none
    log_pinched: tuple[Floats, ...]  # per stack, T: [block, key value, output, output]
    state: tuple[Floats, ...]  # per stack, F of the best state FFᵀ: [block, n, n]
    lower: float
    upper: float  # the objective at the best state, plus the multipliers' price for its residuals
