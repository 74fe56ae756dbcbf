"""The blocks' share of a Newton step: a small system for each.

Each block is kept as ρ = FF†, in coordinates where the iterate is the identity and its dual slack is
diagonal. Small eigenvalues keep their relative accuracy there, and Nesterov–Todd scaling acts entry by entry.
"""

import math
from functools import reduce

import numpy as np
from scipy.linalg import lapack

from qkdcore._problem import Floats
from qkdcore._solver.aim import Aim
from qkdcore._solver.batches import Batch
from qkdcore._solver.entropy import term_tangents
from qkdcore._solver.symmetric import Indices, adjoint, congruence, greatest, least, packing_for

_LARGE = 500_000  # entries of a batch's operators
_GROWTH = 3.0  # a step may add this multiple of the iterate; the Hessian says little beyond


class Blocks:
    """The state of one batch of blocks, and its share of the Newton system."""

    def __init__(self, batch: Batch, order: float, terms: int, weight: float, slack: float) -> None:
        kraus, operators = batch.kraus, batch.operators
        # A large batch keeps only the features that it has, and the terms of h_α, which are the last ones.
        self.features: Indices | None = None
        self._own: Indices | slice = slice(width := operators.shape[2])
        if operators.size > _LARGE and len(own := np.flatnonzero(operators.any(axis=(0, 1)))) < width / 2:
            self._own, operators = own, operators.take(own, axis=2)
            self.features = np.append(own, np.arange(width, width + terms * (order != 1)))
        self._flat_operators = operators.reshape(-1, operators.shape[2])
        count, rank = len(kraus), kraus.shape[-1]
        self.kraus, self.operators, self.packing = kraus, operators, packing_for(kraus)
        self.order, self.terms = order, terms
        self.eye = np.eye(rank, dtype=kraus.dtype)
        self._spare_costs = 0.0 if batch.spare is None else batch.spare * (slack / weight)
        self.factor: Floats = np.full((count, 1, 1), np.sqrt(weight)) * self.eye
        self.slack: Floats = np.full((count, rank), slack)

    def evaluate(self, multipliers: Floats) -> Floats:
        """Take the tangent at the iterate, and return this batch's part of each feature's value.

        The terms of h_α are themselves the last features, as the rows' discounts depend on them.
        """
        self.tangents = term_tangents(self.kraus @ self.factor[:, None], self.order, self.terms)
        self._weights = 1 - multipliers[-self.terms :] if self.order != 1 else None
        self._gradients = [self.packing.pack(tangent.gradient) for tangent in self.tangents]
        self._to_local = congruence(adjoint(self.factor))
        prices = self.operators @ multipliers[self._own] - self._spare_costs
        # The slack that the multipliers really leave; `slack` is only the method's linear forecast of it.
        self.true_slack = self._weighted(self._gradients) - np.matvec(self._to_local, prices)
        values = (self.packing.identity @ self._to_local).ravel() @ self._flat_operators
        if self.order != 1:
            values = np.append(values, [tangent.value for tangent in self.tangents])
        if self.features is None:
            return values
        return np.bincount(self.features, values, len(multipliers)).astype(float)

    def _weighted(self, per_term: list[Floats]) -> Floats:
        if self._weights is not None:
            per_term = [weight * part for weight, part in zip(self._weights, per_term, strict=True)]
        return sum(per_term[1:], per_term[0])

    def is_dual_feasible(self) -> bool:
        try:
            np.linalg.cholesky(self.packing.unpack(self.true_slack))
        except np.linalg.LinAlgError:
            return False
        return True

    def largest_eigenvalue(self, multipliers: Floats) -> float:
        """Of Σ multiplier × operator, where the envelope is the identity."""
        return float(
            np.linalg.eigvalsh(self.packing.unpack(self.operators @ multipliers[self._own]))[:, -1].max()
        )

    def _take_scaling(self) -> None:
        self.root = root = np.sqrt(self.slack)
        of_row, of_column = root.take(self.packing.rows, axis=1), root.take(self.packing.columns, axis=1)
        self.scaling, self._mean_roots = of_row * of_column, (of_row + of_column) / 2

    def factorize(self) -> Floats:
        """Return Y, this batch's part of the Schur complement YᵀY."""
        self._take_scaling()
        self._hessian = self._weighted([tangent.hessian() for tangent in self.tangents])
        # The Hessian is a difference of two large terms; this keeps its rounding from breaking definiteness.
        rounding = 1e-14 * reduce(np.add, [tangent.trace for tangent in self.tangents])
        system = self._hessian.copy()
        system.reshape(len(system), -1)[:, :: self.packing.length + 1] += self.scaling + rounding
        self.inverse = _inverse_cholesky(system)
        whitened = self.inverse @ self._to_local @ self.operators
        if self.order != 1:
            whitened = np.concatenate([whitened, self.inverse @ np.stack(self._gradients, 2)], axis=2)
        return whitened.reshape(-1, whitened.shape[-1])

    def drift(self) -> float:
        """The squared Newton decrement that the true slack's departure from its forecast causes."""
        departure = np.matvec(self.inverse, self.true_slack - self.scaling * self.packing.identity)
        return greatest(np.vecdot(departure, departure))

    def right_side(self, aim: Aim) -> Floats:
        """For a move M, the barrier's second-order term is slack × (M + M²).

        The entropy's gradient is nearly linear in log(1 + M), so its term is about the Hessian times −M² ÷ 2.
        That fails where a heavy, nearly pure block turns. It then comes out large, and is left out.
        """
        self.centring = aim.target * self.packing.identity
        if aim.barrier:
            self.centring = self.centring + aim.barrier * self.scaling * self._curvature
        whitened = np.matvec(self.inverse, self.centring - self.true_slack)
        if aim.entropy:
            bend = np.matvec(self.inverse, np.matvec(self._hessian, self._square)) * (aim.entropy / 2)
            whitened += bend * (np.vecdot(bend, bend) < aim.largest_bend)[:, None]
        return np.asarray(whitened).ravel()

    def predict(self, whitened: Floats) -> float:
        """Take this batch's part of the predictor, and estimate the reciprocal of its longest step.

        The slack's relative move is −(1 + M), so that is ½ + ‖M + ½‖. The longest row stands in for the norm.
        With R = √slack, M² is taken as 2 (M R M)ᵢⱼ ÷ (Rᵢ + Rⱼ), which is exact for the barrier.
        """
        move = np.vecmat(whitened.reshape(self.scaling.shape), self.inverse)
        matrix = self.packing.unpack(move)
        self._square = self.packing.pack((matrix * self.root[:, None]) @ matrix) / self._mean_roots
        self._curvature = move + self._square
        return 0.5 + math.sqrt(0.25 + max(0.0, greatest(self._curvature.take(self.packing.diagonal, axis=1))))

    def set_direction(self, whitened: Floats) -> float:
        """Take this batch's part of the solution, and return the reciprocal of the longest step allowed."""
        move = np.vecmat(whitened.reshape(self.scaling.shape), self.inverse)
        of_slack = self.centring / self.scaling - move - self.packing.identity
        self._moves = self.packing.unpack(np.array([move, of_slack]))  # both relative
        values = np.linalg.eigvalsh(self._moves)
        return max(-least(values), greatest(values[0]) / _GROWTH)

    def advance(self, step: float) -> None:
        state, slack = self.eye + step * self._moves
        lower = np.linalg.cholesky(state)
        scaled = self.root[:, :, None] * lower
        self.slack, rotation = np.linalg.eigh(adjoint(scaled) @ slack @ scaled)
        self.factor = self.factor @ lower @ rotation


def _inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for each LLᵀ of a contiguous stack, which may be overwritten."""
    if matrices.shape[-1] <= 3:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    # NumPy has no batched triangular inverse. LAPACK works in place on these views.
    for matrix in matrices.mT:
        if lapack.dpotrf(matrix, lower=True, overwrite_a=True)[1]:
            raise np.linalg.LinAlgError("the Newton system is not positive definite")
        lapack.dtrtri(matrix, lower=True, overwrite_c=True)
    return matrices.mT
