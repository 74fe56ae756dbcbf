"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Matrices = NDArray[Any]  # of doubles, real or complex


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks of one size n. For each term, each adds the entropy f(σ), or h_α(σ), in bits, with σ = GρG†."""

    kraus: Matrices  # [block, (term, key value), output, n]: G; Z removes the coherence between key values
    operators: Matrices  # [block, feature, n, n]
    # Auxiliary blocks have no entropy, and no row need bound them. They give [block, n]: for each diagonal
    # entry, a row that has about its size, on the other unknowns or as its upper end.
    scaled_by: NDArray[np.intp] | None = None


class Scalars:
    """Nonnegative unknowns beside the blocks, which enter the objective and the rows linearly."""

    def __init__(self, costs: Floats, operators: Floats | csr_array) -> None:
        self.costs = costs
        self.operators = csr_array(operators)  # [scalar, row]; each scalar enters few of the rows


@dataclass(frozen=True, eq=False)
class Divergence:
    """Soft rows. One that exceeds its end by e adds to the objective (e − q log(1 + e ÷ q)) ÷ slope."""

    rows: NDArray[np.bool_]
    weights: Floats  # [row]: q ≥ 0
    slope: float
    unit: float  # the order of the objective
    discounts: Floats  # [term, row]: the multiple of that term's entropy that is taken off the row's value

    def shortfall(self, multipliers: Floats) -> float:
        """By how much the dual value lies under that of hard rows."""
        gains = np.maximum(self.slope * multipliers[self.rows], -1 + 1e-16)
        return float(self.weights[self.rows] @ (gains - np.log1p(gains))) / self.slope


@dataclass(frozen=True, eq=False)
class Problem:
    """lower ≤ value ≤ upper for each row; an end may be infinite.

    A feature's value is Σ_blocks Tr(operator ρ). The nonnegative rows that have a finite upper end must
    together bound every scalar and the trace of every block.
    """

    stacks: tuple[Stack, ...]
    lower: Floats
    upper: Floats
    nonnegative: NDArray[np.bool_]  # rows whose operator is positive semidefinite
    readout: Floats | None = None  # [feature, row]; without it, the features are the rows
    scalars: Scalars | None = None
    divergence: Divergence | None = None
    order: float = 1.0  # α; 1 stands for von Neumann's entropy
    terms: int = 1  # of the entropy, each with its own key map
    costs: Floats | None = None  # [feature]: a linear part of the objective
    leeway: Floats | float = 0.0  # [row]: by about how much auxiliary blocks may offset the others

    @property
    def soft(self) -> NDArray[np.bool_]:
        return self.divergence.rows if self.divergence else np.zeros(len(self.lower), dtype=bool)

    def on_rows(self, on_features: Floats) -> Floats:
        return on_features if self.readout is None else on_features @ self.readout

    def on_features(self, on_rows: Floats) -> Floats:
        return on_rows if self.readout is None else self.readout @ on_rows

    def entropy_weights(self, multipliers: Floats) -> Floats:
        """[term]: the entropy's factor in the Lagrangian."""
        return 1 + self.divergence.discounts @ multipliers if self.divergence else np.ones(self.terms)

    def dual_value(self, multipliers: Floats) -> float:
        """With every row taken as hard."""
        used = multipliers != 0
        return float(multipliers[used] @ np.where(multipliers > 0, self.lower, self.upper)[used])


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a method stopped, in the coordinates of the reduced problem."""

    # solved: a state fits the rows. infeasible: the multipliers are a ray that shows that none does.
    # outdone: a state fits, with an objective too low to be of use. stuck: neither was found.
    status: Literal["solved", "infeasible", "outdone", "stuck"]
    multipliers: Floats
    tangent: tuple[Matrices, ...]  # per group, F with ρ = FF†: the point whose gradient the multipliers fit
    state: tuple[Matrices, ...]  # the same for the best state found
    iterations: int
    scalars: Floats = field(default_factory=_nothing)  # of the best state
    penalty: float = 0.0  # what the soft rows add to its objective
    entropy: float | None = None  # of its blocks, with their linear costs, if the method knows it


@dataclass(frozen=True, eq=False)
class DualBound:
    """Multipliers with (the entropy's tangent) ⪰ Σ multiplier × operator on each block, in floating point."""

    multipliers: Floats
    # Per stack, the parts that define the tangent, over the blocks and terms; zero where none is needed.
    # For f they are L and T, and for h_α the spectrum of σ, its eigenvectors and T.
    tangents: tuple[tuple[Matrices, ...], ...]
    state: tuple[Matrices, ...]  # per stack, F of the best state FF†: [block, n, n]
    scalars: Floats
    lower: float  # with every row taken as hard
    upper: float  # the objective at the best state, plus the multipliers' price for its residuals
