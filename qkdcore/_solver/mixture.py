"""The corrective step of Frank–Wolfe: the best mixture of the states found so far."""

import numpy as np

from qkdcore._problem import Floats
from qkdcore._solver.entropy import Tangent
from qkdcore._solver.linear_sdp import Layout
from qkdcore._solver.symmetric import congruence

_FLOOR = 1e-13  # of a block's eigenvalues, relative to its largest
_NEWTON_STEPS = 10
_BACKTRACKS = 15
_TO_BOUNDARY = 0.95  # the most of its weight that an atom can lose in one step
_SUFFICIENT_GAIN = 0.01  # of the gain that the slope promises


class Point:
    """A state, with the objective's value and derivatives there."""

    def __init__(self, layout: Layout, kraus: list[Floats], state: Floats) -> None:
        self._layout, self.state = layout, state
        factors, self._inverses = [], []
        for stack in layout.matrices(state):
            values, vectors = np.linalg.eigh(stack)
            roots = np.sqrt(np.maximum(values, _FLOOR * np.maximum(values[:, -1:], _FLOOR)))[:, None, :]
            factors.append(vectors * roots)
            self._inverses.append((vectors / roots).mT)
        self.factors = tuple(factors)
        self._tangents = [Tangent(g @ factor[:, None]) for g, factor in zip(kraus, factors, strict=True)]
        self.value = sum(tangent.value for tangent in self._tangents)
        pairs = zip(self._inverses, self._tangents, strict=True)
        self.gradient = layout.vector([inverse.mT @ t.gradient @ inverse for inverse, t in pairs])

    def curvature(self, directions: Floats) -> Floats:
        """The Hessian between the rows of `directions`."""
        total = np.zeros((len(directions), len(directions)))
        parts = zip(self._layout.split(directions), self._inverses, self._tangents, strict=True)
        for part, inverse, tangent in parts:
            local = congruence(inverse) @ part.transpose(1, 2, 0)
            total += np.tensordot(local, tangent.hessian() @ local, ((0, 1), (0, 1)))
        return total


class Mixture:
    """Weights w on the atoms that minimize f(Σ w × atom) − barrier × Σ log w, with Σ w = 1.

    The barrier keeps every atom in the mixture. Near the boundary the gradient of f changes too fast to give
    a good next atom or a good bound, and a state that is held away from it needs far fewer iterations.
    """

    def __init__(self, layout: Layout, kraus: list[Floats], start: Floats) -> None:
        self._layout, self._kraus = layout, kraus
        self._atoms, self._weights = start[None], np.ones(1)
        self.point = self._at(self._weights)

    def add(self, atom: Floats, accuracy: float) -> None:
        """Mix in `atom`, and reweigh until no mixture of the atoms is better by more than `accuracy`."""
        self._atoms = np.vstack([self._atoms, atom])
        barrier = accuracy / len(self._atoms)
        self._enter_last_atom(barrier)
        for _ in range(_NEWTON_STEPS):
            slopes = (self._atoms - self.point.state) @ self.point.gradient
            if slopes.min() > -accuracy or not self._reweigh(slopes, barrier):
                return

    def _at(self, weights: Floats) -> Point:
        return Point(self._layout, self._kraus, weights @ self._atoms)

    def _enter_last_atom(self, barrier: float) -> None:
        """The plain Frank–Wolfe step: search the line towards the atom for a share short of the minimum."""
        share = 0.5 / len(self._atoms)
        for _ in range(_BACKTRACKS):
            weights = np.append((1 - share) * self._weights, share)
            point = self._at(weights)
            if point.gradient @ (self._atoms[-1] - point.state) < barrier / share:
                break
            share /= 4
        self._weights, self.point = weights, point

    def _reweigh(self, slopes: Floats, barrier: float) -> bool:
        """One damped Newton step in the relative changes of the weights. False if it gains nothing."""
        weights, point = self._weights, self.point
        force = barrier - weights * slopes
        system = point.curvature(weights[:, None] * (self._atoms - point.state))
        # The primal–dual form of the barrier's curvature lets a useless atom lose its weight in one step.
        system += np.diag(np.maximum(weights * (slopes + barrier * len(weights)), barrier))
        free, normal = np.linalg.solve(system, np.stack([force, weights], axis=1)).T
        move = free - normal * (weights @ free) / (weights @ normal)

        step = _TO_BOUNDARY / max(-move.min(), _TO_BOUNDARY)
        for _ in range(_BACKTRACKS):
            trial = weights * (1 + step * move)
            trial /= trial.sum()
            moved = self._at(trial)
            gain = point.value - moved.value + barrier * np.log1p(step * move).sum()
            if gain > _SUFFICIENT_GAIN * step * (force @ move):
                self._weights, self.point = trial, moved
                return True
            step /= 2
        return False
