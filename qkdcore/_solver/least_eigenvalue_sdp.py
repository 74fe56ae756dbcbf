"""The SDP min Tr(ρF) over block-diagonal states, and its dual, max m subject to F − m·1 ⪰ 0.

An interior-point solver needs memory d⁴ for a dense block of dimension d, and d passes 100 here. So the SDP
is posed in an orthonormal basis in which F is tridiagonal. The objective then sees only the three central
diagonals of ρ, and those extend to a state exactly when each 2 × 2 block along the diagonal is positive
semidefinite, because a path is a chordal graph. This is the same SDP, with d small cones for one large one.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import hessenberg

from qkdcore._errors import CertificationError
from qkdcore._problem import Floats
from qkdcore._solver.cvxpy_backend import try_solve

_EPSILON = float(np.finfo(float).eps)
# How far to step back from a dual value, relative to the largest entry. Past the last, the solve has failed.
_COARSE_RETREATS = (1e-8, 1e-7, 1e-6, 1e-5)
_FINE_RETREATS = tuple(10.0**power for power in range(-16, -8))


def least_eigenvalue_sdp(stack: Floats, sdp_solver: str) -> float:
    """A lower bound on Tr(ρF) over all states, for F given as [block, d, d].

    The first solve gives m with F − m·1 ≻ 0, good to about 1e-8 of F. The second is the same SDP for
    −(F − m·1)⁻¹, whose value is −1 ÷ (what m still lacks), so small minima keep their digits too.
    A dual value counts only once a Cholesky factorization has confirmed it.
    """
    scale = float(np.abs(stack).max())
    if scale == 0:
        return 0.0
    size = stack.shape[-1]
    unit = (stack + stack.mT) / (2 * scale)
    bound = _confirmed(unit, _dual_value(unit, sdp_solver), _COARSE_RETREATS)
    if bound is None:
        raise CertificationError(f"the SDP solver {sdp_solver} found no lower bound on a witness")

    inverse_root = np.linalg.inv(np.linalg.cholesky(unit - bound * np.eye(size)))
    inverse = inverse_root.mT @ inverse_root
    largest = float(np.abs(inverse).max())
    value = _dual_value(-inverse / largest, sdp_solver)
    if value is not None and value < 0:
        refined = _confirmed(unit, bound - 1 / (value * largest), _FINE_RETREATS)
        bound = bound if refined is None else max(bound, refined)

    # A factorization of A that succeeds in floating point shows A ⪰ −(d + 1) ε Tr A ÷ 2.
    trace = float(np.einsum("bii->b", np.abs(unit)).max()) + size * abs(bound)
    return scale * (bound - (size + 2) * _EPSILON * trace)


def _dual_value(stack: Floats, sdp_solver: str) -> float | None:
    """The multiplier of Tr ρ = 1, or None if the solve fails."""
    tridiagonal = np.array([hessenberg(block) for block in stack])
    diagonal = np.einsum("bii->bi", tridiagonal).ravel()
    # The blocks form one chain, with no coupling from each to the next.
    coupling = np.pad(np.diagonal(tridiagonal, -1, 1, 2), ((0, 0), (0, 1))).ravel()

    populations, coherences = cp.Variable(len(diagonal) + 1), cp.Variable(len(diagonal))
    first, second = populations[:-1], populations[1:]
    unit_trace = cp.sum(first) == 1
    pairs_positive = cp.SOC(first + second, cp.vstack([2 * coherences, first - second]), axis=0)
    objective = cp.Minimize(diagonal @ first + 2 * coupling @ coherences)
    # The spare population at the end gives a chain of length 1 its cone too.
    problem = cp.Problem(objective, [unit_trace, pairs_positive, populations[-1] == 1])
    return -float(unit_trace.dual_value) if try_solve(problem, sdp_solver) else None


def _confirmed(stack: Floats, estimate: float | None, retreats: tuple[float, ...]) -> float | None:
    """The first m = estimate − retreat at which every block of F − m·1 has a Cholesky factor."""
    if estimate is None or not np.isfinite(estimate):
        return None
    for retreat in retreats:
        try:
            np.linalg.cholesky(stack - (estimate - retreat) * np.eye(stack.shape[-1]))
        except np.linalg.LinAlgError:
            continue
        return estimate - retreat
    return None
