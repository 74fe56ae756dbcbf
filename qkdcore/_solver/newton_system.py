"""The linear algebra of one Newton step: a small system per block, and one Schur system for the rows.

Each block is kept as ρ = FF†, in coordinates where the iterate is the identity and its dual slack is
diagonal. Small eigenvalues keep their relative accuracy there, and Nesterov–Todd scaling acts entry by entry.
"""

import numpy as np
from scipy.linalg import lapack

from qkdcore._problem import Floats
from qkdcore._solver.batches import Batch
from qkdcore._solver.entropy import term_tangents
from qkdcore._solver.symmetric import adjoint, congruence, packing_for

_GROWTH = 3.0  # a step may add this multiple of the iterate; the Hessian says little beyond


class Blocks:
    """The state of one group of blocks, and its share of the Newton system."""

    def __init__(self, batch: Batch, order: float, terms: int, weight: float, slack: float) -> None:
        kraus, operators = batch.kraus, batch.operators
        self._flat_operators = operators.reshape(-1, operators.shape[2])
        count, rank = len(kraus), kraus.shape[-1]
        self.kraus, self.operators, self.order, self.packing = kraus, operators, order, packing_for(kraus)
        self.terms = terms
        self.eye = np.eye(rank)
        self._spare_prices = None if batch.spare is None else batch.spare * self.eye * (slack / weight)
        self.factor: Floats = np.tile(np.sqrt(weight) * self.eye, (count, 1, 1)).astype(kraus.dtype)
        self.slack: Floats = np.full((count, rank), slack)
        self._bend: Floats | None = None

    def evaluate(self, multipliers: Floats) -> Floats:
        """Take the tangent at the iterate, and return this group's part of each feature's value.

        The terms of h_α are themselves the last features, as the rows' discounts depend on them.
        """
        self.tangents = term_tangents(self.kraus @ self.factor[:, None], self.order, self.terms)
        self._weights = 1 - multipliers[-self.terms :] if self.order != 1 else None
        self._gradient = gradient = self._weighted([tangent.gradient for tangent in self.tangents])
        prices = self.packing.unpack(self.operators @ multipliers[: self.operators.shape[2]])
        if self._spare_prices is not None:
            prices -= self._spare_prices
        # The slack that the multipliers really leave; `slack` is only the method's linear forecast of it.
        self._slack_matrix = gradient - adjoint(self.factor) @ prices @ self.factor
        self.true_slack = self.packing.pack(self._slack_matrix)
        values = self.packing.pack(self.factor @ adjoint(self.factor)).ravel() @ self._flat_operators
        return values if self.order == 1 else np.append(values, [tangent.value for tangent in self.tangents])

    def _weighted(self, per_term: list[Floats]) -> Floats:
        if self._weights is not None:
            per_term = [weight * part for weight, part in zip(self._weights, per_term, strict=True)]
        return sum(per_term[1:], per_term[0])

    def is_dual_feasible(self) -> bool:
        try:
            np.linalg.cholesky(self._slack_matrix)
        except np.linalg.LinAlgError:
            return False
        return True

    def largest_eigenvalue(self, multipliers: Floats) -> float:
        """Of Σ multiplier × operator, where the envelope is the identity."""
        return float(np.linalg.eigvalsh(self.packing.unpack(self.operators @ multipliers))[:, -1].max())

    def factorize(self) -> Floats:
        """Return Y, this group's part of the Schur complement YᵀY."""
        self.root = root = np.sqrt(self.slack)
        self.scaling = root.take(self.packing.rows, axis=1) * root.take(self.packing.columns, axis=1)
        system = self._weighted([tangent.hessian() for tangent in self.tangents])
        self._hessian, self._bend = system.copy(), None
        diagonal = np.einsum("bii->bi", system)
        # The Hessian is a difference of two large terms; this keeps its rounding from breaking definiteness.
        diagonal += self.scaling + 1e-14 * sum(tangent.trace[:, None] for tangent in self.tangents)
        self.inverse = _inverse_cholesky(system)
        whitened = self.inverse @ congruence(adjoint(self.factor)) @ self.operators
        if self.order != 1:
            on_entropy = self.inverse @ np.stack(
                [self.packing.pack(each.gradient) for each in self.tangents], 2
            )
            whitened = np.concatenate([whitened, on_entropy], axis=2)
        return whitened.reshape(-1, whitened.shape[-1])

    def drift(self) -> float:
        """The squared Newton decrement that the true slack's departure from its forecast causes."""
        departure = np.matvec(self.inverse, self.true_slack - self.scaling * self.packing.identity)
        return float(np.vecdot(departure, departure).max())

    def anticipate(self, step: float) -> None:
        """Measure how the gradient bends away from its linear forecast over this much of the move.

        The next direction allows for that, as it does for the second-order term of the barrier.
        """
        lower = np.linalg.cholesky(self.eye + step * self.move)
        ahead = term_tangents(self.kraus @ (self.factor @ lower)[:, None], self.order, self.terms)
        back = np.linalg.inv(lower)
        change = adjoint(back) @ self._weighted([each.gradient for each in ahead]) @ back - self._gradient
        self._bend = self.packing.pack(change) / step - np.matvec(self._hessian, self.packing.pack(self.move))

    def right_side(self, target: float, correction: float) -> Floats:
        self.centring = target * self.packing.identity
        if correction:  # Mehrotra's second-order term, from the predictor's direction
            product = self.root[:, :, None] * (self.move @ self.slack_move)
            total = self.root[:, :, None] + self.root[:, None, :]
            self.centring = self.centring - correction * self.packing.pack(
                (product + adjoint(product)) / total
            )
        slack = self.true_slack if self._bend is None else self.true_slack + self._bend
        return np.asarray(np.matvec(self.inverse, self.centring - slack)).ravel()

    def set_direction(self, whitened: Floats, predictor: bool) -> float:
        """Take this group's part of the solution, and return the reciprocal of the longest step allowed."""
        move = np.vecmat(whitened.reshape(self.scaling.shape), self.inverse)
        self.move: Floats = self.packing.unpack(move)
        self.slack_move: Floats = self.packing.unpack(
            self.centring - self.scaling * (move + self.packing.identity)
        )
        if predictor:  # the slack's relative move is then −(1 + move)
            values = np.linalg.eigvalsh(self.move)
            return float(max(-values.min(), 1 + values.max()))
        relative = self.slack_move / (self.root[:, :, None] * self.root[:, None, :])
        values = np.linalg.eigvalsh(np.concatenate([self.move, relative]))
        return float(max(-values.min(), values[: len(move)].max() / _GROWTH))

    def advance(self, step: float) -> None:
        lower = np.linalg.cholesky(self.eye + step * self.move)
        slack = self.slack[:, :, None] * self.eye + step * self.slack_move
        self.slack, rotation = np.linalg.eigh(adjoint(lower) @ slack @ lower)
        self.factor = self.factor @ lower @ rotation


class Orthant:
    """The same for the scalars, whose rows are those of the problem and not its features."""

    def __init__(self, costs: Floats, operators: Floats, weight: float, slack: float) -> None:
        self.costs, self.operators = costs, operators
        self.point: Floats = np.full(len(costs), weight)
        self.slack: Floats = np.full(len(costs), slack)  # times the point, as for the blocks

    def evaluate(self, multipliers: Floats) -> Floats:
        self.true_slack = self.point * (self.costs - self.operators @ multipliers)
        return self.point @ self.operators

    def is_dual_feasible(self) -> bool:
        return bool((self.true_slack > 0).all())

    def factorize(self) -> Floats:
        self.root = np.sqrt(self.slack)
        return self.operators * (self.point / self.root)[:, None]

    def right_side(self, target: float, correction: float) -> Floats:
        self.centring = target - correction * self.move * self.slack_move if correction else target
        return (self.centring - self.true_slack) / self.root

    def set_direction(self, whitened: Floats, predictor: bool) -> float:
        self.move: Floats = whitened / self.root
        self.slack_move: Floats = self.centring - self.slack * (self.move + 1)
        return -float(min(self.move.min(), (self.slack_move / self.slack).min()))

    def advance(self, step: float) -> None:
        growth = 1 + step * self.move
        self.point, self.slack = self.point * growth, (self.slack + step * self.slack_move) * growth


def _inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for each LLᵀ of the stack, which may be overwritten."""
    if matrices.shape[-1] <= 3:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    for matrix in matrices:  # NumPy has no batched triangular inverse; LAPACK works in place on the transpose
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Newton system is not positive definite")
        matrix[:] = lapack.dtrtri(upper, overwrite_c=True)[0].T
    return matrices


class Schur:
    """Solves (YᵀY + diag(softness)) Δy = residual − Yᵀh for the multipliers' step.

    Y is the blocks' part times the readout, if there is one, above the scalars' part.
    """

    def __init__(
        self, blocks: Floats, readout: Floats | None, scalars: Floats | None, softness: Floats
    ) -> None:
        self._blocks, self._readout, self._scalars, self.softness = blocks, readout, scalars, softness
        gram = blocks.T @ blocks
        if readout is not None:
            gram = readout.T @ gram @ readout
        if scalars is not None:
            gram += scalars.T @ scalars
        gram.flat[:: len(gram) + 1] += softness
        self._triangle, failed = lapack.dpotrf(gram)
        least_pivot = 0 if failed else (np.diagonal(self._triangle) ** 2 / np.diagonal(gram)).min()
        self._solves = 1 if least_pivot > 1e-5 else 2
        if least_pivot < 1e-10:  # squaring Y lost too much
            parts = [blocks if readout is None else np.linalg.qr(blocks, mode="r") @ readout]
            parts += [np.diag(np.sqrt(softness))] + ([] if scalars is None else [scalars])
            stacked = np.concatenate(parts)
            factored = lapack.dgeqrf(stacked, lwork=32 * len(softness))[0]
            self._triangle, self._solves = factored[: len(softness)], 3

    def _times(self, step: Floats) -> Floats:
        product = self._blocks @ (step if self._readout is None else self._readout @ step)
        return product if self._scalars is None else np.concatenate([product, self._scalars @ step])

    def _transposed_times(self, vector: Floats) -> Floats:
        product = vector[: len(self._blocks)] @ self._blocks
        product = product if self._readout is None else product @ self._readout
        return product if self._scalars is None else product + vector[len(self._blocks) :] @ self._scalars

    def solve(self, right_side: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Δy and h + YΔy, with iterative refinement where the system is ill-conditioned."""
        step = np.zeros(len(residual))
        for _ in range(self._solves):
            error = residual - self._transposed_times(right_side) - self.softness * step
            correction = lapack.dpotrs(self._triangle, error)[0]
            step, right_side = step + correction, right_side + self._times(correction)
        return step, right_side
