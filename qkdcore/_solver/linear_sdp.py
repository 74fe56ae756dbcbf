"""The SDPs that Frank–Wolfe needs, over the states that fit a reduced problem's unit rows.

A state or a gradient is one vector: the packed blocks of every group, end to end.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from qkdcore._problem import Floats
from qkdcore._solver.cvxpy_backend import try_solve
from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import from_spectrum, packing

_ROUNDING = 1e-15  # of an entry of a unit row
_FITS = 1e-7  # the largest residual, of a unit row, at which a state counts as compatible
# Now and then a solve ends short of the rows. The same SDP in other units takes another path.
_RESCALINGS = (1.0, 0.1, 10.0, 0.01)


class Layout:
    """Where each group's blocks stand in the vector."""

    def __init__(self, reduced: Reduced) -> None:
        self.shapes = [(len(group.kraus), group.kraus.shape[-1]) for group in reduced.groups]
        self._ends = np.cumsum([count * packing(rank).length for count, rank in self.shapes])
        self.identity = np.concatenate([np.tile(packing(r).identity, count) for count, r in self.shapes])

    def split(self, vectors: Floats) -> list[Floats]:
        """Per group, [..., block, packed entry]."""
        parts = zip(np.split(vectors, self._ends[:-1], axis=-1), self.shapes, strict=True)
        return [part.reshape(*vectors.shape[:-1], count, -1) for part, (count, _) in parts]

    def matrices(self, vector: Floats) -> list[Floats]:
        parts = zip(self.split(vector), self.shapes, strict=True)
        return [packing(rank).unpack(part) for part, (_, rank) in parts]

    def vector(self, matrices: list[Floats]) -> Floats:
        return np.concatenate([packing(stack.shape[-1]).pack(stack).ravel() for stack in matrices])

    def positive_part(self, vector: Floats) -> Floats:
        spectra = map(np.linalg.eigh, self.matrices(vector))
        return self.vector([from_spectrum(np.maximum(values, 0), vectors) for values, vectors in spectra])

    def positivity(self, vector: cp.Expression) -> list[cp.Constraint]:
        """Every block is positive semidefinite."""
        constraints: list[cp.Constraint] = []
        for end, (count, rank) in zip(self._ends, self.shapes, strict=True):
            pairs = packing(rank)
            unpack = sparse.csr_array(pairs.unpack(np.eye(pairs.length)).reshape(pairs.length, -1).T)
            for start in range(end - count * pairs.length, end, pairs.length):
                entries = unpack @ vector[start : start + pairs.length]
                constraints.append(cp.reshape(entries, (rank, rank), order="F") >> 0)
        return constraints


class LinearSdps:
    """The rows as Aρ = a and Bρ ≥ b, each with a price. B has a row for each finite end of an inequality."""

    def __init__(self, reduced: Reduced, layout: Layout, sdp_solver: str) -> None:
        self._layout, self._sdp_solver = layout, sdp_solver
        self._lower, self._upper = lower, upper = reduced.unit_bounds()
        operators = np.concatenate([part.reshape(-1, len(lower)) for part in reduced.unit_operators()]).T
        self._operators = np.where(np.abs(operators) > _ROUNDING, operators, 0)
        equal, pick = lower == upper, np.eye(len(lower))
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        self._signs = np.concatenate([pick[equal], pick[below], -pick[above]])
        self._ends = np.concatenate([lower[equal], lower[below], -upper[above]])
        self._sides = sparse.csr_array(self._signs @ self._operators)
        self._equalities = int(equal.sum())

        self._state, self._gradient = cp.Variable(operators.shape[1]), cp.Parameter(operators.shape[1])
        self._positive = layout.positivity(self._state)
        self._rows = self._fit(self._state)
        self._linearized = cp.Problem(cp.Minimize(self._gradient @ self._state), self._rows + self._positive)

    def _fit(self, state: cp.Expression) -> list[cp.Constraint]:
        """Written so that CVXPY's dual values have the signs of the prices."""
        shortfall, count = self._ends - self._sides @ state, self._equalities
        rows: list[cp.Constraint] = [shortfall[:count] == 0] if count else []
        return [*rows, shortfall[count:] <= 0] if count < len(self._ends) else rows

    def fits(self, state: Floats) -> bool:
        values = self._operators @ state
        return bool((np.maximum(self._lower - values, values - self._upper) <= _FITS).all())

    def deepest_state(self) -> Floats | None:
        """Maximize t over ρ ⪰ t·1. If t < 0, the positive part of ρ is returned, and does not fit."""
        depth = cp.Variable()
        state = self._state + depth * self._layout.identity
        problem = cp.Problem(cp.Maximize(depth), self._fit(state) + self._positive)
        if not try_solve(problem, self._sdp_solver):
            return None
        return self._layout.positive_part(np.asarray(state.value))

    def separating_ray(self) -> Floats | None:
        """Maximize the dual value of y with Σ yΓ ⪯ 0 and |y| ≤ 1. If that is positive, no state fits."""
        return self._maximize_dual(np.zeros(len(self._layout.identity)), limit=1.0)

    def minimize(self, gradient: Floats) -> tuple[Floats, Floats] | None:
        """The state with the least Tr(ρ gradient), and the solver's multipliers for it."""
        for factor in _RESCALINGS:
            self._gradient.value = factor * gradient
            if try_solve(self._linearized, self._sdp_solver):
                state = self._layout.positive_part(np.asarray(self._state.value))
                if self.fits(state):
                    prices = np.concatenate([row.dual_value for row in self._rows])
                    return state, self._multipliers(prices / factor)
        return None

    def dual_multipliers(self, gradient: Floats) -> Floats | None:
        """Maximize the dual value of y with Σ yΓ ⪯ gradient."""
        return self._maximize_dual(gradient, limit=None)

    def _maximize_dual(self, gradient: Floats, limit: float | None) -> Floats | None:
        prices = cp.Variable(len(self._ends))
        constraints = self._layout.positivity(gradient - self._sides.T @ prices)
        if self._equalities < len(self._ends):
            constraints.append(prices[self._equalities :] >= 0)
        if limit is not None:
            constraints += [prices <= limit, prices >= -limit]
        if not try_solve(cp.Problem(cp.Maximize(self._ends @ prices), constraints), self._sdp_solver):
            return None
        return self._multipliers(np.asarray(prices.value))

    def _multipliers(self, prices: Floats) -> Floats:
        """Each row's multiplier. A price of the wrong sign would refer to an end that may be infinite."""
        count = self._equalities
        return np.concatenate([prices[:count], np.maximum(prices[count:], 0)]) @ self._signs
