"""The scalars' share of a Newton step.

Most scalars enter few of the rows, so the operators are kept sparse. Their part of the Schur complement is
then a fixed sparse map of one weight for each scalar.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas
from scipy.sparse import csc_array, csr_array

from qkdcore._problem import Floats
from qkdcore._solver.aim import Aim
from qkdcore._solver.symmetric import Indices, least
from qkdcore._solver.triangle import NO_FAMILY, Families

_FEW = 64  # rows; the map grows with the square of their number, so a scalar in more is taken as dense


class Orthant:
    """As Blocks, with entries for matrices. Its rows are those of the problem, and not its features."""

    def __init__(
        self, costs: Floats, operators: csr_array, labels: Indices | None, weight: float, slack: float
    ) -> None:
        self.costs, self.operators, self._transposed = costs, operators, operators.T
        self._labels = np.full(len(costs), NO_FAMILY) if labels is None else labels
        self.point: Floats = np.full(len(costs), weight)
        self.slack: Floats = np.full(len(costs), slack)  # times the point, as for the blocks

    def evaluate(self, multipliers: Floats) -> Floats:
        self.true_slack = self.point * (self.costs - self.operators @ multipliers)
        return self._transposed @ self.point

    def is_dual_feasible(self) -> bool:
        return least(self.true_slack) > 0

    def whiten(self) -> None:
        """Y is the operators, each with its scalar's scale."""
        self.root = np.sqrt(self.slack)
        self.scales = self.point / self.root

    @cached_property
    def families(self) -> Families:
        return Families(self.operators, self._labels)

    @cached_property
    def _squares(self) -> tuple[NDArray[np.bool_], Floats, csc_array]:
        is_dense = np.diff(self.operators.indptr) > _FEW
        return is_dense, self.operators[is_dense].toarray(), _outer_products(self.operators[~is_dense])

    def add_gram(self, gram: Floats) -> None:
        """YᵀY, at least in its upper triangle."""
        is_dense, dense, pairs = self._squares
        gram += (pairs @ self.scales[~is_dense] ** 2).reshape(gram.shape)
        if len(dense):
            whitened = dense * self.scales[is_dense, None]
            blas.dsyrk(1.0, whitened.T, beta=1.0, c=gram.T, lower=True, overwrite_c=True)

    def times(self, step: Floats) -> Floats:
        return self.scales * (self.operators @ step)

    def transposed_times(self, vector: Floats) -> Floats:
        return self._transposed @ (self.scales * vector)

    def right_side(self, aim: Aim) -> Floats:
        self.centring = aim.target - aim.barrier * self.move * self.slack_move if aim.barrier else aim.target
        return (self.centring - self.true_slack) / self.root

    def set_direction(self, whitened: Floats) -> float:
        self.move: Floats = whitened / self.root
        self.slack_move: Floats = self.centring - self.slack * (self.move + 1)
        return -min(least(self.move), least(self.slack_move / self.slack))

    predict = set_direction

    def advance(self, step: float) -> None:
        growth = 1 + step * self.move
        self.point, self.slack = self.point * growth, (self.slack + step * self.slack_move) * growth


def _outer_products(matrix: csr_array) -> csc_array:
    """[(i, j), s]: matrix[s, i] × matrix[s, j], for i ≤ j."""
    (count, width), ends, entries = matrix.shape, matrix.indptr, np.arange(matrix.nnz)
    partners = np.repeat(ends[1:], np.diff(ends)) - entries  # each entry, and those after it in its row
    starts = np.concatenate([[0], np.cumsum(partners)])
    second = np.arange(starts[-1]) + np.repeat(entries - starts[:-1], partners)
    places = np.repeat(matrix.indices.astype(np.intp) * width, partners) + matrix.indices[second]
    products = np.repeat(matrix.data, partners) * matrix.data[second]
    return csc_array((products, places, starts[ends]), shape=(width**2, count))
