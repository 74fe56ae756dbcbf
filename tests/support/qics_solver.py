"""The same reduced problem, handed to QICS."""

import time
from itertools import product

import numpy as np
import qics

from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import packing

TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-13)
ACCURACY = 1e-6


class _Model:
    """min c·x with Ax = b, over cones that are added one by one. The first rows are the problem's."""

    def __init__(self, ends: np.ndarray) -> None:
        self.cones, self.costs, self.columns, self.ends, self.ties = [], [], [], list(ends), []
        self.rows, self.width = len(ends), 0

    def add(self, cone: object, costs: np.ndarray, columns: np.ndarray) -> int:
        """Return the index of the cone's first variable."""
        self.cones.append(cone)
        self.costs.append(costs)
        self.columns.append(columns)
        self.width += len(costs)
        return self.width - len(costs)

    def fix(self, variables: list[int], value: float) -> None:
        self.ties.append(variables)
        self.ends.append(value)

    def finish(self) -> qics.Model:
        ties = np.zeros((len(self.ties), self.width))
        for row, variables in zip(ties, self.ties, strict=True):
            row[variables] = 1
        matrix = np.vstack([np.hstack(self.columns), ties])
        return qics.Model(
            c=np.concatenate(self.costs)[:, None], A=matrix, b=np.array(self.ends)[:, None], cones=self.cones
        )


def _add_renyi_block(
    model: _Model, kraus: np.ndarray, operators: np.ndarray, order: float, discounts: np.ndarray
) -> None:
    """By Young's inequality, Tr (Z σ^(1/α))^α = max over τ = Zτ of α Tr σ^(1/α) τ^(1 − 1/α) − (α − 1) Tr τ.

    The variable is σ itself, divided by the size of G, which must be invertible.
    """
    size, weight = len(kraus), np.square(kraus).sum()
    back, eye = np.linalg.inv(kraus / np.sqrt(weight)), np.eye(len(kraus)).ravel()
    entropy = weight * np.concatenate([[order], eye, (order - 1) * eye]) / ((order - 1) * np.log(2))
    columns = np.pad((back.T @ operators @ back).reshape(model.rows, -1), ((0, 0), (1, size**2)))
    first = model.add(qics.cones.QuasiEntr(size, 1 / order), entropy, columns - np.outer(discounts, entropy))
    for i, j in product(range(size // 2), range(size // 2, size)):
        model.fix([first + 1 + size**2 + i * size + j, first + 1 + size**2 + j * size + i], 0.0)


def _model(reduced: Reduced) -> tuple[qics.Model, float, float]:
    """The model, its unit and its offset. QICS gets all of our preparation: facial reduction, scaling and
    independent rows."""
    problem, scale, (lower, upper) = reduced.problem, reduced.objective_scale(), reduced.unit_bounds()
    # A row with two ends comes twice, with a slack each time.
    twice = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower < upper))
    rows = np.concatenate([reduced.rows, reduced.rows[twice]])
    lower, upper = np.concatenate([lower, lower[twice]]), np.concatenate([upper, np.full(len(twice), np.inf)])
    norms, model = reduced.norms[rows], _Model(np.where(np.isfinite(upper), upper, lower))

    for group in reduced.groups:
        _, keys, _, rank = group.kraus.shape
        operators = problem.on_rows(group.operators)[:, :, rows] / norms
        for kraus, packed in zip(
            group.kraus.reshape(len(operators), -1, rank) / np.sqrt(scale), operators, strict=True
        ):
            matrices = packing(rank).unpack(packed.T)
            columns = matrices.reshape(len(rows), -1)
            if not kraus.any():
                model.add(qics.cones.PosSemidefinite(rank), np.zeros(rank**2), columns)
            elif problem.order == 1:
                costs = np.pad([1 / np.log(2)], (0, rank**2))
                model.add(qics.cones.QuantKeyDist([kraus], keys), costs, np.pad(columns, ((0, 0), (1, 0))))
            else:
                _add_renyi_block(
                    model,
                    kraus,
                    matrices,
                    problem.order,
                    problem.divergence.discounts[0, rows] * scale / norms,
                )
    if scalars := reduced.scalars:
        model.add(
            qics.cones.NonNegOrthant(len(scalars.costs)),
            scalars.costs / scale,
            (scalars.operators.toarray()[:, rows] / norms).T,
        )
    if len(one_sided := np.flatnonzero(lower != upper)):
        slacks = np.eye(len(rows))[:, one_sided] * np.where(np.isfinite(upper), 1, -1)[one_sided]
        model.add(qics.cones.NonNegOrthant(len(one_sided)), np.zeros(len(one_sided)), slacks)

    offset = 0.0
    for row in np.flatnonzero(problem.soft[rows]):  # (t + v − q) ÷ slope, with t ≥ q log(q ÷ v)
        price, weight = (
            norms[row] / (problem.divergence.slope * scale),
            problem.divergence.weights[rows[row]] / norms[row],
        )
        first = model.add(
            qics.cones.ClassRelEntr(1),
            price * np.array([1, 0, 1]),
            np.outer(np.eye(len(rows))[row], [0, 0, -1]),
        )
        model.fix([first + 1], weight)
        model.ends[row] -= weight
        offset -= price * weight
    return model.finish(), scale, offset


def solve(reduced: Reduced, tolerance: float) -> tuple[float, float]:
    """The optimal value in bits, and the seconds in `Solver.solve` alone."""
    model, scale, offset = _model(reduced)
    solver = qics.Solver(model, tol_gap=tolerance, tol_feas=tolerance, max_iter=300, verbose=0)
    start = time.process_time()
    outcome = solver.solve()
    return (float(outcome["d_obj"]) + offset) * scale, time.process_time() - start


def solve_accurately(reduced: Reduced, value: float) -> tuple[float, float, float]:
    """Tolerance, relative error and seconds, at the loosest tolerance that brings QICS close to `value`."""
    attempts = []
    for tolerance in TOLERANCES:
        found, seconds = solve(reduced, tolerance)
        attempts.append(
            (tolerance, abs(found - value) / max(value, 1e-2 * reduced.objective_scale()), seconds)
        )
        if attempts[-1][1] <= ACCURACY:
            break
    return min(attempts, key=lambda attempt: attempt[1])
