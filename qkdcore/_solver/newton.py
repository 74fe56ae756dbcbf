"""A primal–dual interior-point method with the exact Hessian of the objective.

Each block is kept as ρ = FFᵀ, in coordinates where the iterate is the identity and its dual slack is
diagonal. Small eigenvalues keep their relative accuracy there, and Nesterov–Todd scaling acts entry by entry.
"""


import os

import numpy as np
from scipy.linalg import lapack

from qkdcore._solver.entropy import Tangent
from qkdcore._solver.problem import Floats, Iterate
from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import congruence, packing

P = lambda k, v: float(os.environ.get(k, v))
_GAP = P("GAP", 2e-8)  # relative
_FITS = 1e-8  # the largest residual, of a unit row, at which a state counts as compatible
_MAX_ITERATIONS = 150
_PATIENCE = 12  # iterations without progress
_REG = P("REG", 1e-14)
_X0 = P("X0", 1)
_S0 = P("S0", 1)
_TAU = P("TAU", 0.97)
_POW = P("POW", 2)
_SMIN = P("SMIN", 0.01)
_DR = P("DR", 1)
DEBUG = P("DEBUG", 0)


class _Blocks:
    """The state of one group of blocks, and its share of the Newton system."""

    def __init__(self, kraus: Floats, operators: Floats, size: float, slack: float) -> None:
        count, rank = len(kraus), kraus.shape[-1]
        self.kraus, self.operators, self.packing = kraus, operators, packing(rank)
        self.eye = np.eye(rank)
        self.factor = np.tile(np.sqrt(size) * self.eye, (count, 1, 1))
        self.slack = np.full((count, rank), slack)

    def evaluate(self, multipliers: Floats) -> Floats:
        """Take the tangent at the iterate, and return this group's part of each row's value."""
        self.tangent = Tangent(self.kraus @ self.factor[:, None])
        self.scaled = congruence(self.factor.mT) @ self.operators
        # The slack that the multipliers really leave; `slack` is only the method's linear forecast of it.
        self.true_slack = self.packing.pack(self.tangent.gradient) - self.scaled @ multipliers
        return (self.packing.identity @ self.scaled).sum(axis=0)

    def factorize(self) -> Floats:
        """Return Y, this group's part of the Schur complement YᵀY."""
        self.root = root = np.sqrt(self.slack)
        self.scaling = root.take(self.packing.rows, axis=1) * root.take(self.packing.columns, axis=1)
        system = self.tangent.hessian()
        diagonal = np.einsum("bii->bi", system)
        # The Hessian is a difference of two large terms; this keeps its rounding from breaking definiteness.
        diagonal += self.scaling + 1e-15 * np.abs(diagonal).max(axis=1, keepdims=True)
        self.inverse = _inverse_cholesky(system)
        self.whitened = self.inverse @ self.scaled
        return self.whitened.reshape(-1, self.whitened.shape[-1])

    def right_side(self, target: float, correct: bool) -> Floats:
        self.centring = target * self.packing.identity
        if correct:  # Mehrotra's second-order term, from the predictor's direction
            product = self.root[:, :, None] * (self.move @ self.slack_move)
            total = self.root[:, :, None] + self.root[:, None, :]
            self.centring = self.centring - self.packing.pack((product + product.mT) / total)
        return np.matvec(self.inverse, self.centring - self.true_slack).ravel()

    def set_direction(self, whitened: Floats) -> float:
        """Take the primal part of the solution, and return the reciprocal of the longest feasible step."""
        move = np.vecmat(whitened.reshape(self.scaling.shape), self.inverse)
        self.move = self.packing.unpack(move)
        self.slack_move = self.packing.unpack(self.centring - self.scaling * (move + self.packing.identity))
        relative = self.slack_move / (self.root[:, :, None] * self.root[:, None, :])
        return -_least_eigenvalue(np.concatenate([self.move, relative]))

    def advance(self, step: float) -> None:
        lower = np.linalg.cholesky(self.eye + step * self.move)
        slack = self.slack[:, :, None] * self.eye + step * self.slack_move
        self.slack, rotation = np.linalg.eigh(lower.mT @ slack @ lower)
        self.factor = self.factor @ lower @ rotation


def _least_eigenvalue(matrices: Floats) -> float:
    return float(np.linalg.eigvalsh(matrices)[:, 0].min())


def _inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for each LLᵀ of the stack."""
    if matrices.shape[-1] <= 3:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    for matrix in matrices:  # NumPy has no batched triangular inverse; LAPACK works in place on the transpose
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Newton system is not positive definite")
        matrix[:] = lapack.dtrtri(upper, overwrite_c=True)[0].T
    return matrices


class _Schur:
    """Solves for the multipliers' step: (YᵀY + diag(softness)) Δy = residual − Yᵀh."""

    def __init__(self, whitened: Floats, softness: Floats) -> None:
        self.whitened, self.softness = whitened, softness
        gram = whitened.T @ whitened
        gram[np.diag_indices_from(gram)] += softness
        self.triangle, failed = lapack.dpotrf(gram)
        self.refinements = 0
        worst = 0 if failed else (np.diagonal(self.triangle) ** 2 / np.diagonal(gram)).min()
        if worst < 1e-5:
            self.refinements = 1
        if worst < 1e-10:  # squaring lost too much
            stacked = np.concatenate([whitened, np.diag(np.sqrt(softness))])
            self.triangle = lapack.dgeqrf(stacked)[0][: len(softness)]
            self.refinements = 2

    def solve(self, right_side: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Δy, and h + YΔy."""
        step = np.zeros(len(residual))
        for _ in range(1 + self.refinements):
            error = residual - right_side @ self.whitened - self.softness * step
            correction = lapack.dpotrs(self.triangle, error)[0]
            step, right_side = step + correction, right_side + self.whitened @ correction
        return step, right_side


class _Path:
    """The iterate on the way along the central path."""

    def __init__(self, reduced: Reduced) -> None:
        self.lower, self.upper = reduced.unit_bounds()
        self.equal = self.lower == self.upper
        dimension = sum(group.kraus.shape[0] * group.kraus.shape[-1] for group in reduced.groups)
        size = _X0 * np.count_nonzero(reduced.envelope) / dimension
        self.scale = size / _X0 * sum(float(np.square(group.kraus).sum()) for group in reduced.groups) or 1.0
        slack = _S0 / dimension
        self.groups = [
            _Blocks(group.kraus / np.sqrt(self.scale), operators, size, slack)
            for group, operators in zip(reduced.groups, reduced.unit_operators(), strict=True)
        ]
        # Each finite end of an inequality is a side, with sign × (value − end) = room ≥ 0 and a price ≥ 0.
        below, above = (np.flatnonzero(np.isfinite(end) & ~self.equal) for end in (self.lower, self.upper))
        self.sides = np.concatenate([np.eye(len(self.equal))[below], -np.eye(len(self.equal))[above]])
        self.ends = np.concatenate([self.lower[below], -self.upper[above]])
        self.room = np.full(len(self.ends), max(size, _X0))
        self.price = slack / self.room
        self.degree = dimension + len(self.ends)
        self.multipliers = self.price @ self.sides

    def evaluate(self) -> None:
        y = self.multipliers
        self.values = np.sum([group.evaluate(y) for group in self.groups], axis=0)
        self.objective = sum(group.tangent.value for group in self.groups)
        self.mu = (sum(float(g.slack.sum()) for g in self.groups) + self.room @ self.price) / self.degree
        violation = np.maximum(0, np.maximum(self.lower - self.values, self.values - self.upper))
        self.misfit = float(violation.max())
        self.primal = self.objective + float(np.abs(y) @ violation)
        self.dual = float(y[y != 0] @ np.where(y > 0, self.lower, self.upper)[y != 0])

    def is_dual_feasible(self) -> bool:
        return all(_least_eigenvalue(g.packing.unpack(g.true_slack)) > 0 for g in self.groups)

    def drift(self) -> float:
        """The largest relative difference between the true slack and its forecast."""
        return max(float(np.abs(g.true_slack / g.scaling - g.packing.identity).max()) for g in self.groups)

    def step(self, recentre: bool) -> float:
        stiffness = (self.price / self.room) @ np.abs(self.sides)
        softness = np.where(self.equal, _REG**2 / self.mu, 1 / np.where(self.equal, 1, stiffness))
        schur = _Schur(np.concatenate([group.factorize() for group in self.groups]), softness)
        if recentre:
            move, reach = self._direction(schur, self.mu, correct=False)
        else:
            _, reach = self._direction(schur, 0.0, correct=False)
            left = max(_SMIN, (1 - min(1, 1 / reach)) ** _POW)
            move, reach = self._direction(schur, left * self.mu, correct=True)
            if reach > 1 / P("RED", 0.2):
                move, reach = self._direction(schur, max(left, 0.5) * self.mu, correct=False)
        step = min(1.0, _TAU / reach)
        if DEBUG:
            print(
                f"mu {self.mu:.1e} misfit {self.misfit:.1e} p {self.primal:.10f} d {self.dual:.10f} drift {self.drift():.1e} df {self.is_dual_feasible()} ymax {abs(self.multipliers).max():.1e} ref {schur.refinements} step {step:.3f} {recentre}"
            )
        for group in self.groups:
            group.advance(step)
        self.room, self.price = self.room + step * self.room_move, self.price + step * self.price_move
        self.multipliers = np.where(self.equal, self.multipliers + step * move, self.price @ self.sides)
        return step

    def _direction(self, schur: _Schur, target: float, correct: bool) -> tuple[Floats, float]:
        """The multipliers' step towards complementarity `target`, and the reciprocal of its longest length."""
        centring = target - self.room * self.price - (self.room_move * self.price_move if correct else 0)
        offset = self.sides @ self.values - self.ends - self.room
        pull = ((centring - self.price * offset) / self.room) @ self.sides
        goal = np.where(self.equal, self.upper, 0)
        residual = np.where(
            self.equal, goal - self.values - schur.softness * self.multipliers, pull * schur.softness
        )
        move, whitened = schur.solve(
            np.concatenate([g.right_side(target, correct) for g in self.groups]), residual
        )

        self.room_move = self.sides @ (residual - schur.softness * move) + offset
        self.price_move = (centring - self.price * self.room_move) / self.room
        reach = -min(
            (self.room_move / self.room).min(initial=0), (self.price_move / self.price).min(initial=0)
        )
        start = 0
        for group in self.groups:
            reach = max(reach, group.set_direction(whitened[start : start + group.scaling.size]))
            start += group.scaling.size
        return move, max(reach, 1e-3)

    def factors(self) -> tuple[Floats, ...]:
        return tuple(group.factor for group in self.groups)


def solve_newton(reduced: Reduced, useless_below: float = -np.inf) -> Iterate:
    """Minimize the objective. Stop early once a compatible state has an objective under `useless_below`."""
    path = _Path(reduced)
    best_dual, multipliers, tangent = -np.inf, path.multipliers, path.factors()
    best_primal, state = np.inf, path.factors()
    status, least_error, idle = "stuck", np.inf, 0
    ceiling = np.count_nonzero(reduced.envelope) * max(
        float(np.square(g.kraus).sum(axis=(1, 2, 3)).max()) for g in path.groups
    )
    for iteration in range(_MAX_ITERATIONS):
        path.evaluate()
        tolerance = _GAP * max(path.objective, 1e-3)
        close = path.mu * path.degree < 300 * tolerance
        feasible = (close or idle > 0 or path.dual > ceiling) and path.is_dual_feasible()
        if feasible and path.dual > best_dual:
            best_dual, multipliers, tangent = path.dual, path.multipliers, path.factors()
        if path.misfit < _FITS and (
            path.primal < best_primal or best_primal < best_dual or abs(path.primal - path.dual) < tolerance
        ):
            best_primal, state, status = path.primal, path.factors(), "solved"
        if best_dual > ceiling:
            status = "infeasible"
            break
        if best_primal * path.scale < useless_below:
            status = "outdone"
            break
        if abs(best_primal - best_dual) < tolerance:
            break
        error = path.mu * path.degree + path.misfit
        least_error, idle = (error, 0) if error < 0.9 * least_error else (least_error, idle + 1)
        if idle > _PATIENCE and path.dual < path.objective:
            break
        try:
            path.step(recentre=path.mu * path.degree < 0.5 * tolerance and not feasible)
        except np.linalg.LinAlgError:
            if DEBUG:
                print("linalg")
            break
    if best_dual == -np.inf:
        multipliers, tangent = path.multipliers, path.factors()
    return Iterate(status, reduced.full_multipliers(multipliers * path.scale), tangent, state, iteration)
