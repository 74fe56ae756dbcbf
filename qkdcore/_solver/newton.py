"""A primal–dual interior-point method with the exact Hessian of the objective."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Literal

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array

from qkdcore._problem import Floats, Iterate
from qkdcore._solver.aim import Aim
from qkdcore._solver.auxiliary import Auxiliary
from qkdcore._solver.batches import batch_groups, group_factors
from qkdcore._solver.newton_system import Blocks
from qkdcore._solver.orthant import Orthant
from qkdcore._solver.reduction import Reduced
from qkdcore._solver.schur import Schur
from qkdcore._solver.sides import Sides
from qkdcore._solver.symmetric import Indices, greatest

GAP = 5e-8  # relative
_FITS = 1e-8  # the largest residual, of a unit row, at which a state counts as compatible
_NEARLY_FITS = 1e-2
_MAX_ITERATIONS = 200
_PATIENCE = 30  # iterations without progress
_STARTS = (1.0, 1e3, 1e6)  # a run that stalls is repeated from further out, and carefully
# Equalities give way by this much per unit of multiplier, which keeps the multipliers from growing with
# rounding noise where the feasible set is thin. A bound for the softer problem holds for the exact one.
_SOFTNESS = 1e-17
# The gradient is not linear, so the true slack drifts from its forecast. In units of μ:
_CALM_DRIFT = 0.1  # below this, take long steps
_ASTRAY_DRIFT = 0.3  # above this, recentring has not yet worked
_WILD_DRIFT = 30.0  # above this, only recentre
_LARGEST_BEND = 3.0  # above this, a forecast of the drift is not believed
# Far from the path at a small μ, steps only crawl along a curved valley. After this many recentring steps
# in a row the method backs up to a larger μ, and from then on lowers μ only at dual feasible iterates.
_LOST = 7
# Telling photon numbers apart takes multipliers far above the objective's slope, and so a larger first slack.
_DECOY_SLACK = 100.0
_MANY_AUXILIARY = 24  # from here, auxiliary blocks are quicker apart from the others
_MANY_ENTRIES = 100_000  # from here, the readout is quicker as a sparse matrix
_MANY_ROWS = 700  # from here, a QR factorization family by family is quicker than squaring


class _Path:
    """The iterate on its way along the central path. The objective is divided by `scale`."""

    def __init__(self, reduced: Reduced, distance: float, gap: float, families: Indices | None) -> None:
        problem, rows, norms = reduced.problem, reduced.rows, reduced.norms[reduced.rows]
        self.lower, self.upper = reduced.unit_bounds()
        self.soft = problem.soft[rows]
        self.equal = (self.lower == self.upper) & ~self.soft
        self.scale, weight = reduced.objective_scale(), reduced.typical_weight()
        self.capacity = reduced.largest_trace()
        self.mixing, self.strength = np.eye(0), np.ones(len(rows))
        self.readout = None if problem.readout is None else problem.readout[:, rows] / norms
        groups, costs = reduced.groups, None if problem.costs is None else problem.costs / self.scale

        # An infeasible start must be larger than the solution, in the state and in the slack.
        steepest = max(greatest((np.abs(group.kraus) ** 2).sum(axis=(1, 2))) for group in groups)
        slack, weight = distance * (0.07 * steepest / self.scale or 1.0), np.sqrt(distance) * weight

        self.auxiliary: list[Auxiliary] = []
        if self.readout is None:
            operators = self._orthonormalize_equalities(reduced.unit_operators(), reduced.triangle)
        else:
            slack *= _DECOY_SLACK
            if sum(len(group.blocks) for group in reduced.auxiliary) > _MANY_AUXILIARY:
                groups = groups[: -len(reduced.auxiliary)]
                self.auxiliary = [
                    Auxiliary(index, group, self.readout, costs, weight, slack)
                    for index, group in enumerate(reduced.auxiliary, len(groups))
                ]
            used = np.flatnonzero(np.any([group.terms.any(axis=0) for group in groups], axis=0))
            operators = [group.operators.take(used, axis=2) for group in groups]
            self.readout, costs = self.readout[used], None if costs is None else costs[used]

        weights = list_prices = np.zeros(len(rows))
        if divergence := problem.divergence:
            weights, list_prices = divergence.weights[rows] / norms, norms / (divergence.slope * self.scale)
            if self.readout is not None and problem.order != 1:
                self.readout = np.vstack([self.readout, -divergence.discounts[:, rows] * self.scale / norms])
                costs = None if costs is None else np.pad(costs, (0, problem.terms))
        self.costs = costs
        if self.readout is not None and self.readout.size > _MANY_ENTRIES:
            self.readout = csr_array(self.readout)

        batches = batch_groups([group.kraus / np.sqrt(self.scale) for group in groups], operators)
        self.groups = [Blocks(batch, problem.order, problem.terms, weight, slack) for batch in batches]
        order = sorted(range(len(batches)), key=lambda index: self.groups[index].features is not None)
        self.groups = [self.groups[index] for index in order]  # the narrow ones last, as Schur takes them
        self.batches = [*(batches[index] for index in order), *(each.batch for each in self.auxiliary)]
        self.orthant = None
        if scalars := reduced.scalars:
            on_rows = (scalars.operators[:, rows] / norms).tocsr()
            self.orthant = Orthant(scalars.costs / self.scale, on_rows, families, weight, slack)
        self.cones: list[Blocks | Orthant] = [*self.groups, *self.auxiliary, *filter(None, [self.orthant])]
        self.sides = Sides(self.lower, self.upper, self.soft, weights, list_prices)
        self.sides.start(max(weight, 1.0), slack)
        self.degree = sum(cone.slack.size for cone in self.cones) + self.sides.hard
        self.multipliers = self.sides.row_multipliers()
        self._rigidity = self.equal * self.strength**2 / _SOFTNESS
        self._low, self._high = (np.where(np.isfinite(end), end, 0) for end in (self.lower, self.upper))
        self.gap, self.careful, self._recentred = gap, distance > 1, 0
        self._by_qr = self.orthant is not None and len(rows) > _MANY_ROWS

    def _orthonormalize_equalities(self, operators: list[Floats], triangle: Floats) -> list[Floats]:
        """Nearly dependent rows then lose their digits once, and not again in every step."""
        count = len(triangle)
        self.strength[:count] = np.abs(triangle.diagonal())  # about the singular values
        self.mixing = blas.dtrsm(1.0, triangle, np.eye(count))
        self.lower[:count] = self.upper[:count] = self.upper[:count] @ self.mixing
        for rows in operators:  # the equalities come first
            rows[..., :count] = rows[..., :count] @ self.mixing
        return operators

    def unmixed_multipliers(self) -> Floats:
        count = len(self.mixing)
        return np.concatenate([self.mixing @ self.multipliers[:count], self.multipliers[count:]])

    def _on_features(self) -> Floats:
        return self.multipliers if self.readout is None else self.readout @ self.multipliers

    def evaluate(self) -> None:
        y, on_features, sides = self.multipliers, self._on_features(), self.sides
        if self.costs is not None:
            on_features = on_features - self.costs
        values = reduce(np.add, [group.evaluate(on_features) for group in self.groups])
        self.values = values if self.readout is None else values @ self.readout
        self.objective = self.entropy = sum(each.value for group in self.groups for each in group.tangents)
        if self.costs is not None:
            self.objective = self.entropy = self.entropy + float(self.costs @ values)
        for part in self.auxiliary:
            self.values += part.evaluate(y)
            self.objective = self.entropy = self.entropy + part.cost
        if self.orthant:
            self.values += self.orthant.evaluate(y)
            self.objective += float(self.orthant.costs @ self.orthant.point)
        self.complementarity = sum(float(cone.slack.sum()) for cone in self.cones) + sides.complementarity()
        violation = np.maximum(0, np.maximum(self.lower - self.values, self.values - self.upper))
        self.penalty, shortfall = 0.0, 0.0
        if len(sides.rows) > sides.hard:
            violation[self.soft] = np.abs(sides.offsets(self.values)[sides.hard :])
            self.penalty, shortfall = sides.penalties()
        self.misfit = greatest(violation * self.strength)
        self.primal = self.objective + self.penalty + float(np.abs(y) @ violation)
        self.dual = float(np.maximum(y, 0) @ self._low + np.minimum(y, 0) @ self._high) - shortfall
        self.size = max(self.objective + self.penalty, 1e-3)
        # Far from the end, a dual value is of no use, and so not worth the test.
        near = self.misfit < _NEARLY_FITS and self.complementarity < math.sqrt(self.gap) * self.size
        self.dual_feasible = (self.careful or near) and all(cone.is_dual_feasible() for cone in self.cones)

    def ray_value(self) -> float:
        """Positive if the multipliers prove that no state fits the rows."""
        excess = max(0.0, *(group.largest_eigenvalue(self._on_features()) for group in self.groups))
        excess = max([excess, *(part.largest_eigenvalue(self.multipliers) for part in self.auxiliary)])
        if self.orthant:
            excess = max(excess, float((self.orthant.operators @ self.multipliers).max()))
        return self.dual - 2 * self.capacity * excess

    def factors(self) -> tuple[Floats, ...]:
        return tuple(group.factor for group in (*self.groups, *self.auxiliary))

    def step(self) -> None:
        mu, sides, enough = self.complementarity / self.degree, self.sides, self.gap * self.size / self.degree
        softness = 1 / (self._rigidity + sides.prepare(self.values))
        wide = [group.factorize() for group in self.groups if group.features is None]
        blocks = np.concatenate(wide or [np.zeros((0, len(self._on_features())))])
        narrow_ones = [
            (group.features, group.factorize()) for group in self.groups if group.features is not None
        ]
        schur = Schur(blocks, narrow_ones, self.readout, self.auxiliary, self.orthant, softness, self._by_qr)
        self._by_qr = schur.by_qr and self.orthant is not None  # it only gets worse along the path
        missing = self.equal * (self._high - self.values - softness * self.multipliers)
        drift = math.inf
        if self.misfit < _NEARLY_FITS:
            drift = max(group.drift() for group in (*self.groups, *self.auxiliary)) / mu
        least_target, to_boundary = (0.003, 0.995) if drift < _CALM_DRIFT else (0.1, 0.94)
        narrow = mu < enough and self.misfit < _FITS and not self.dual_feasible
        astray = drift > _WILD_DRIFT or (self.careful and not self.dual_feasible)
        if narrow or (astray and self.misfit < 1e-6):
            self._recentred += 1
            lost = self._recentred > _LOST and drift > _ASTRAY_DRIFT
            self.careful |= lost
            aim = Aim(3 * mu if lost else mu)
        else:
            self._recentred = 0
            _, reach, parts = self._direction(schur, missing, Aim(0.0))
            predicted = 1 / max(1.0, reach, *(cone.predict(part) for cone, part in parts))
            # To aim far below what is enough would only add drift.
            target = max(least_target * mu, (1 - predicted) ** 3 * mu, min(mu / 2, 0.75 * enough))
            # With scalars, the steps are short for other reasons than the entropy.
            on_entropy = 0.0 if self.orthant else predicted * (1 - target / mu)
            aim = Aim(target, predicted, on_entropy, _LARGEST_BEND * mu)
        move, reach, parts = self._direction(schur, missing, aim)
        step = to_boundary / max(to_boundary, reach, *(cone.set_direction(part) for cone, part in parts))
        for part in (*self.cones, sides):
            part.advance(step)
        self.multipliers = self.equal * (self.multipliers + step * move) + sides.row_multipliers()

    def _direction(
        self, schur: Schur, missing: Floats, aim: Aim
    ) -> tuple[Floats, float, list[tuple[Blocks | Orthant, Floats]]]:
        """The multipliers' move, the reciprocal of the longest step that the sides allow, and each cone with
        its part of the solution."""
        residual = missing + schur.softness * self.sides.pull(aim)
        right_sides = [cone.right_side(aim) for cone in self.cones]
        move, whitened = schur.solve(np.concatenate(right_sides), residual)
        start = 0
        parts = [whitened[start : (start := start + len(right_side))] for right_side in right_sides]
        reach = self.sides.set_direction(residual - schur.softness * move)
        return move, reach, list(zip(self.cones, parts, strict=True))


class _Best:
    """The best dual feasible iterate, and the best compatible state."""

    def __init__(self, path: _Path) -> None:
        self.dual, self.multipliers, self.tangent = -np.inf, path.unmixed_multipliers(), path.factors()
        self.primal, self._primal_error = np.inf, np.inf
        self.state: tuple[Floats, ...] = ()
        self.scalars, self.entropy, self.penalty = np.zeros(0), 0.0, 0.0

    def consider(self, path: _Path) -> None:
        factors = path.factors()
        if path.dual_feasible and path.dual > self.dual:
            self.dual, self.multipliers, self.tangent = path.dual, path.unmixed_multipliers(), factors
        error = max(path.complementarity, abs(path.primal - path.dual))
        if path.misfit < _FITS and error < self._primal_error:
            self.primal, self._primal_error, self.state = path.primal, error, factors
            self.scalars = path.orthant.point if path.orthant else self.scalars
            self.entropy, self.penalty = path.entropy * path.scale, path.penalty * path.scale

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
        try:
            path.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            return


def solve_newton(
    reduced: Reduced, useless_below: float = -np.inf, gap: float = GAP, families: Indices | None = None
) -> Iterate:
    """Minimize the objective. Stop early once a compatible state has an objective under `useless_below`.

    `families` labels the scalars that enter the same rows. It only saves time.
    """
    best, iterations, may_be_empty = None, 0, reduced.problem.divergence is None
    for distance in _STARTS:
        path = _Path(reduced, distance, gap, families)
        best = best or _Best(path)
        for _ in _follow(path):
            iterations += 1
            best.consider(path)
            if may_be_empty and path.dual > 10 * path.objective + 1 and (value := path.ray_value()) > 0:
                ray = reduced.full_multipliers(path.unmixed_multipliers())
                return Iterate("infeasible", ray * (2 / value), (), (), iterations)
            if best.primal * path.scale < useless_below:
                return Iterate("outdone", np.zeros(0), (), (), iterations)
            if best.is_within(gap):
                break
        if best.is_within(10 * gap):
            break
    assert best is not None
    multipliers = reduced.full_multipliers(best.multipliers) * path.scale
    status: Literal["solved", "stuck"] = "solved" if best.state else "stuck"
    tangent = group_factors(path.batches, best.tangent)
    state = tangent
    if best.state is not best.tangent:
        state = group_factors(path.batches, best.state) if best.state else ()
    return Iterate(status, multipliers, tangent, state, iterations, best.scalars, best.penalty, best.entropy)
