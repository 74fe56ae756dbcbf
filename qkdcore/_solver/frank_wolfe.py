"""The two-step method of Winick, Lütkenhaus and Coles, with every SDP solved through CVXPY.

Step 1 is fully corrective Frank–Wolfe. At a state σ, the SDP min Tr(ρ ∇f(σ)) over the states that fit the
rows gives a new atom, and σ becomes the best mixture of all atoms so far.

Step 2 is the dual of that SDP. f is convex and homogeneous, so f(ρ) ≥ Tr(ρ ∇f(σ)) for every ρ, and any y
with Σ yΓ ⪯ ∇f(σ) gives the lower bound y·p. That holds for every σ ≻ 0, however step 1 ended. The bound does
not rise steadily with the iterations, so it is taken at the σ where it was highest.
"""

from dataclasses import dataclass, replace

import numpy as np

from qkdcore._problem import Floats, Iterate
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.linear_sdp import Layout, LinearSdps
from qkdcore._solver.mixture import Mixture, Point
from qkdcore._solver.reduction import Reduced

_GAP = 5e-5  # relative
_NEGLIGIBLE = 1e-3  # a scaled objective under this is solved to an absolute gap
_CONTRADICTION = 1e-9  # the least dual value of a ray with multipliers up to 1, far above rounding
_RAY_CLAIM = 4.0  # bits a round, which no state has
_CORRECTION = 0.7  # the share of the gap that the corrective step may leave
_MAX_ITERATIONS = 500
_PATIENCE = 50  # iterations in which the gap does not shrink by a tenth


@dataclass(frozen=True, eq=False)
class _Bound:
    """Multipliers for the tangent at `point`, and what they prove once their infeasibility is repaired."""

    value: float
    point: Point
    iterate: Iterate


def solve_frank_wolfe(reduced: Reduced, sdp_solver: str, useless_below: float = -np.inf) -> Iterate:
    """Minimize the objective. Stop early once a compatible state has an objective under `useless_below`."""
    stuck = Iterate("stuck", np.zeros(len(reduced.norms)), (), (), 0)
    layout = Layout(reduced)
    sdps = LinearSdps(reduced, layout, sdp_solver)
    start = sdps.deepest_state()
    if start is None or not sdps.fits(start):
        return _refutation(reduced, sdps) or stuck

    scale = reduced.objective_scale()

    def bound_at(point: Point, multipliers: Floats) -> _Bound:
        full = reduced.full_multipliers(multipliers * scale)
        iterate = Iterate("solved", full, point.factors, point.factors, 0)
        return _Bound(dual_bound(reduced, iterate).lower / scale, point, iterate)

    mixture = Mixture(layout, [group.kraus / np.sqrt(scale) for group in reduced.groups], start)
    lowest, best = mixture.point, None
    least_gap, last_progress = np.inf, 0
    for iteration in range(_MAX_ITERATIONS):
        point = mixture.point
        if point.value < lowest.value:
            lowest = point
        if lowest.value * scale < useless_below:
            return replace(stuck, status="outdone", state=lowest.factors, iterations=iteration)
        if (solution := sdps.minimize(point.gradient)) is None:
            break
        atom, multipliers = solution
        bound = bound_at(point, multipliers)
        if best is None or bound.value > best.value:
            best = bound
        gap = lowest.value - best.value
        if gap < 0.9 * least_gap:
            least_gap, last_progress = gap, iteration
        if gap < _GAP * max(lowest.value, _NEGLIGIBLE) or iteration - last_progress > _PATIENCE:
            break
        mixture.add(atom, accuracy=_CORRECTION * gap)
    if best is None:
        return stuck

    if (dual := sdps.dual_multipliers(best.point.gradient)) is not None:
        best = max(bound_at(best.point, dual), best, key=lambda bound: bound.value)
    return replace(best.iterate, state=lowest.factors, iterations=iteration)


def _refutation(reduced: Reduced, sdps: LinearSdps) -> Iterate | None:
    """A ray that shows that no state fits, if there is one that survives the repair."""
    if (ray := sdps.separating_ray()) is None:
        return None
    iterate = Iterate("infeasible", reduced.full_multipliers(ray), (), (), 0)
    value = dual_bound(reduced, iterate).lower
    if value > _CONTRADICTION:
        return replace(iterate, multipliers=iterate.multipliers * (_RAY_CLAIM / value))
    return None
