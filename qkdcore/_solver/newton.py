"""A primal–dual interior-point method with the exact Hessian of the objective."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from qkdcore._problem import Floats, Iterate
from qkdcore._solver.newton_system import Blocks, Schur
from qkdcore._solver.reduction import Reduced

_GAP = 5e-8  # relative
_FITS = 1e-8  # the largest residual, of a unit row, at which a state counts as compatible
_MAX_ITERATIONS = 200
_PATIENCE = 30  # iterations without progress
_STARTS = (1.0, 1e3, 1e6)  # a run that stalls is repeated from further out, and carefully
# Equalities give way by this much per unit of multiplier, which keeps the multipliers from growing with
# rounding noise where the feasible set is thin. A bound for the softer problem holds for the exact one.
_SOFTNESS = 1e-17
# The gradient is not linear, so the true slack drifts from its forecast. In units of μ:
_CALM_DRIFT = 0.3  # below this, take long steps
_WILD_DRIFT = 10.0  # above this, only recentre
# Far from the path at a small μ, steps only crawl along a curved valley. After this many recentring steps
# in a row the method backs up to a larger μ, and from then on lowers μ only at dual feasible iterates.
_LOST = 7


class _Path:
    """The iterate on its way along the central path. The objective is divided by `scale`."""

    def __init__(self, reduced: Reduced, distance: float) -> None:
        self.lower, self.upper = reduced.unit_bounds()
        self.equal = self.lower == self.upper
        operators = self._orthonormalize_equalities(reduced.unit_operators())
        self.scale, weight = reduced.objective_scale(), reduced.typical_weight()
        self.capacity = int(np.count_nonzero(reduced.envelope))  # no compatible state has a larger trace
        # An infeasible start must be larger than the solution, in the state and in the slack.
        steepest = max(float(np.square(group.kraus).sum(axis=(1, 2)).max()) for group in reduced.groups)
        slack, weight = distance * (0.2 * steepest / self.scale or 1.0), np.sqrt(distance) * weight
        self.groups = [
            Blocks(group.kraus / np.sqrt(self.scale), rows, weight, slack)
            for group, rows in zip(reduced.groups, operators, strict=True)
        ]
        # Each finite end of an inequality is a side: sign × (value − end) = room ≥ 0, at a price ≥ 0.
        below, above = (np.flatnonzero(np.isfinite(end) & ~self.equal) for end in (self.lower, self.upper))
        self.sides = np.concatenate([np.eye(len(self.equal))[below], -np.eye(len(self.equal))[above]])
        self.ends = np.concatenate([self.lower[below], -self.upper[above]])
        self.room: Floats = np.full(len(self.ends), max(weight, 1.0))
        self.price: Floats = slack / self.room
        self.room_move = self.price_move = np.zeros(len(self.ends))
        self.degree = sum(group.slack.size for group in self.groups) + len(self.ends)
        self.multipliers: Floats = self.price @ self.sides
        self.careful, self._recentred = distance > 1, 0

    def _orthonormalize_equalities(self, operators: list[Floats]) -> list[Floats]:
        """Nearly dependent rows then lose their digits once, and not again in every step."""
        self.mixing, self.strength = np.eye(len(self.equal)), np.ones(len(self.equal))
        if count := int(self.equal.sum()):  # the equalities come first
            matrix = np.concatenate([rows.reshape(-1, len(self.equal))[:, :count] for rows in operators])
            _, self.strength[:count], rotation = np.linalg.svd(np.triu(lapack.dgeqrf(matrix)[0][:count]))
            self.mixing[:count, :count] = rotation.T / self.strength[:count]
            self.lower[:count] = self.upper[:count] = self.upper[:count] @ self.mixing[:count, :count]
        return [rows @ self.mixing for rows in operators]

    def evaluate(self) -> None:
        y = self.multipliers
        self.values = np.sum([group.evaluate(y) for group in self.groups], axis=0)
        self.objective = sum(group.tangent.value for group in self.groups)
        self.complementarity = sum(float(g.slack.sum()) for g in self.groups) + float(self.room @ self.price)
        violation = np.maximum(0, np.maximum(self.lower - self.values, self.values - self.upper))
        self.misfit = float((violation * self.strength).max())
        self.primal = self.objective + float(np.abs(y) @ violation)
        self.dual = float(y[y != 0] @ np.where(y > 0, self.lower, self.upper)[y != 0])
        self.dual_feasible = all(group.is_dual_feasible() for group in self.groups)

    def ray_value(self) -> float:
        """Positive if the multipliers prove that no state fits the rows."""
        excess = max(0.0, *(group.largest_eigenvalue(self.multipliers) for group in self.groups))
        return self.dual - 2 * self.capacity * excess

    def factors(self) -> tuple[Floats, ...]:
        return tuple(group.factor for group in self.groups)

    def step(self, recentre: bool) -> None:
        mu = self.complementarity / self.degree
        stiffness = (self.price / self.room) @ np.abs(self.sides)
        softness = np.where(self.equal, _SOFTNESS / self.strength**2, 1 / np.where(self.equal, 1, stiffness))
        schur = Schur(np.concatenate([group.factorize() for group in self.groups]), softness)
        drift = max(group.drift() for group in self.groups) / mu
        least_target, to_boundary = (0.005, 0.99) if drift < _CALM_DRIFT else (0.07, 0.9)
        astray = drift > _WILD_DRIFT or (self.careful and not self.dual_feasible)
        if recentre or (astray and self.misfit < 1e-6):
            self._recentred += 1
            lost = self._recentred > _LOST and drift > _CALM_DRIFT
            self.careful |= lost
            move, longest = self._direction(schur, 3 * mu if lost else mu, correction=0.0)
        else:
            self._recentred = 0
            predicted = min(1.0, self._direction(schur, 0.0, correction=0.0)[1])
            move, longest = self._direction(schur, max(least_target, (1 - predicted) ** 3) * mu, predicted)
        step = min(1.0, to_boundary * longest)
        for group in self.groups:
            group.advance(step)
        self.room, self.price = self.room + step * self.room_move, self.price + step * self.price_move
        self.multipliers = np.where(self.equal, self.multipliers + step * move, self.price @ self.sides)

    def _direction(self, schur: Schur, target: float, correction: float) -> tuple[Floats, float]:
        """The multipliers' move towards complementarity `target`, and the longest step along it."""
        centring = target - self.room * self.price - correction * self.room_move * self.price_move
        offset = self.sides @ self.values - self.ends - self.room
        pull = ((centring - self.price * offset) / self.room) @ self.sides
        missing = np.where(self.equal, self.upper - self.values, 0)
        residual = missing + schur.softness * np.where(self.equal, -self.multipliers, pull)
        right_side = np.concatenate([group.right_side(target, correction) for group in self.groups])
        move, whitened = schur.solve(right_side, residual)

        self.room_move = self.sides @ (residual - schur.softness * move) + offset
        self.price_move = (centring - self.price * self.room_move) / self.room
        reach = -np.concatenate([self.room_move / self.room, self.price_move / self.price]).min(initial=-0.1)
        start = 0
        for group in self.groups:
            part = whitened[start : (start := start + group.scaling.size)]
            reach = max(reach, group.set_direction(part, predictor=not target))
        return move, float(1 / reach)


class _Best:
    """The best dual feasible iterate, and the best compatible state."""

    def __init__(self, path: _Path) -> None:
        self.dual, self.multipliers, self.tangent = -np.inf, path.mixing @ path.multipliers, path.factors()
        self.primal, self._primal_error = np.inf, np.inf
        self.state: tuple[Floats, ...] = ()

    def consider(self, path: _Path) -> None:
        if path.dual_feasible and path.dual > self.dual:
            self.dual, self.multipliers, self.tangent = (
                path.dual,
                path.mixing @ path.multipliers,
                path.factors(),
            )
        error = max(path.complementarity, abs(path.primal - path.dual))
        if path.misfit < _FITS and error < self._primal_error:
            self.primal, self._primal_error, self.state = path.primal, error, path.factors()

    def is_within(self, gap: float) -> bool:
        return bool(self.state) and abs(self.primal - self.dual) < gap * max(self.primal, 1e-3)


def _follow(path: _Path) -> Iterator[None]:
    """Yield at each iterate, until the method stalls or runs out of digits."""
    least_error, largest_dual, idle = np.inf, 1.0, 0
    for _ in range(_MAX_ITERATIONS):
        path.evaluate()
        yield
        idle += 1
        if (error := path.complementarity + path.misfit) < 0.7 * least_error:
            least_error, idle = error, 0
        if path.dual > 2 * largest_dual:  # on the way to a ray
            largest_dual, idle = path.dual, 0
        if idle > _PATIENCE:
            return
        narrow = path.complementarity < 0.5 * _GAP * max(path.objective, 1e-3)
        try:
            path.step(recentre=narrow and path.misfit < _FITS and not path.dual_feasible)
        except (np.linalg.LinAlgError, FloatingPointError):
            return


def solve_newton(reduced: Reduced, useless_below: float = -np.inf) -> Iterate:
    """Minimize the objective. Stop early once a compatible state has an objective under `useless_below`."""
    best, iterations = None, 0
    for distance in _STARTS:
        path = _Path(reduced, distance)
        best = best or _Best(path)
        for _ in _follow(path):
            iterations += 1
            best.consider(path)
            if path.dual > 10 * path.objective + 1 and (value := path.ray_value()) > 0:
                ray = reduced.full_multipliers(path.mixing @ path.multipliers)
                return Iterate("infeasible", ray * (2 / value), (), (), iterations)
            if best.primal * path.scale < useless_below:
                return Iterate("outdone", np.zeros(0), (), (), iterations)
            if best.is_within(_GAP):
                break
        if best.is_within(10 * _GAP):
            break
    assert best is not None
    multipliers = reduced.full_multipliers(best.multipliers) * path.scale
    return Iterate("solved" if best.state else "stuck", multipliers, best.tangent, best.state, iterations)
