"""The same reduced problem, handed to QICS."""

import time

import numpy as np
import qics

from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import packing

TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-13)
ACCURACY = 1e-6


def _model(reduced: Reduced) -> tuple[qics.Model, float]:
    """QICS gets all of our preparation: facial reduction, scaling and independent rows."""
    scale = reduced.objective_scale()
    lower, upper = reduced.unit_bounds()
    cones, costs, columns = [], [], []
    for group, operators in zip(reduced.groups, reduced.unit_operators(), strict=True):
        _, keys, _, rank = group.kraus.shape
        for kraus, packed in zip(group.kraus / np.sqrt(scale), operators, strict=True):
            matrices = packing(rank).unpack(packed.T).reshape(len(lower), -1)
            if kraus.any():
                cones.append(qics.cones.QuantKeyDist([kraus.reshape(-1, rank)], keys))
                columns.append(np.zeros((len(lower), 1)))
                costs.append([1 / np.log(2)])
            else:
                cones.append(qics.cones.PosSemidefinite(rank))
            columns.append(matrices)
            costs.append([0.0] * rank**2)

    one_sided = np.flatnonzero(lower != upper)
    if (np.isfinite(lower) & np.isfinite(upper))[one_sided].any():
        raise ValueError("only simulated observations are compared")
    if len(one_sided):
        cones.append(qics.cones.NonNegOrthant(len(one_sided)))
        columns.append(np.eye(len(lower))[:, one_sided] * np.where(np.isfinite(upper), 1, -1)[one_sided])
        costs.append([0.0] * len(one_sided))
    ends = np.where(np.isfinite(upper), upper, lower)[:, None]
    return qics.Model(c=np.concatenate(costs)[:, None], A=np.hstack(columns), b=ends, cones=cones), scale


def solve(reduced: Reduced, tolerance: float) -> tuple[float, float]:
    """The optimal value in bits, and the seconds in `Solver.solve` alone."""
    model, scale = _model(reduced)
    solver = qics.Solver(model, tol_gap=tolerance, tol_feas=tolerance, max_iter=300, verbose=0)
    start = time.perf_counter()
    outcome = solver.solve()
    return float(outcome["d_obj"]) * scale, time.perf_counter() - start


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
