"""The share of a Newton step of many auxiliary blocks, such as those of a blur.

They have no entropy, and each enters few of the rows. Neighbours enter about the same ones, so a run of them
is a small dense matrix on its own rows.
"""

import numpy as np
from scipy.sparse import csr_array

from qkdcore._problem import Floats
from qkdcore._solver.batches import Batch, Seat
from qkdcore._solver.newton_system import Blocks
from qkdcore._solver.reduction import Group
from qkdcore._solver.symmetric import adjoint, congruence

_RUN = 16  # blocks


class Auxiliary(Blocks):
    """As Orthant, it acts on the rows of the problem, and not on its features."""

    def __init__(
        self, index: int, group: Group, readout: Floats, costs: Floats | None, weight: float, slack: float
    ) -> None:
        count, length, features = group.operators.shape
        seats = [Seat(block, 0, 0) for block in range(count)]
        self.batch = Batch(((index, group.kraus.shape[-1], seats),), group.kraus, group.operators, None)
        super().__init__(self.batch, 1.0, 1, weight, slack)
        on_rows = csr_array(flat := group.operators.reshape(-1, features)) @ readout
        self._on_rows = csr_array(on_rows)
        self._transposed = self._on_rows.T
        self._costs = flat @ (np.zeros(features) if costs is None else costs)
        self._hessian = np.zeros((count, length, length))

        self._runs = []
        for start in range(0, count, _RUN):
            own = on_rows.reshape(count, length, -1)[start : start + _RUN]
            rows = np.flatnonzero(own.any(axis=(0, 1)))
            places = (rows[:, None] * on_rows.shape[1] + rows).ravel()
            self._runs.append((slice(start, start + _RUN), own[..., rows], rows, places))

    def evaluate(self, multipliers: Floats) -> Floats:
        self._to_local = congruence(adjoint(self.factor))
        prices = (self._on_rows @ multipliers - self._costs).reshape(len(self.factor), -1)
        self.true_slack = -np.matvec(self._to_local, prices)
        state = (self.packing.identity @ self._to_local).ravel()
        self.cost = float(self._costs @ state)
        return self._transposed @ state

    def largest_eigenvalue(self, multipliers: Floats) -> float:
        prices = (self._on_rows @ multipliers).reshape(len(self.factor), -1)
        return float(np.linalg.eigvalsh(self.packing.unpack(prices))[:, -1].max())

    def whiten(self) -> None:
        """Y is the operators, each block's times its own small matrix."""
        self._take_scaling()
        self.inverse = np.eye(self.packing.length) / np.sqrt(self.scaling)[:, None]
        self._whitener = self.inverse @ self._to_local

    def _whitened(self, blocks: slice, operators: Floats) -> Floats:
        return (self._whitener[blocks] @ operators).reshape(len(operators) * self.packing.length, -1)

    def add_gram(self, gram: Floats) -> None:
        for blocks, operators, _, places in self._runs:
            whitened = self._whitened(blocks, operators)
            gram.reshape(-1)[places] += (whitened.T @ whitened).ravel()

    def lines(self) -> Floats:
        """Y itself."""
        lines, length = np.zeros(self._on_rows.shape), self.packing.length
        for blocks, operators, rows, _ in self._runs:
            lines[length * blocks.start : length * blocks.stop, rows] = self._whitened(blocks, operators)
        return lines

    def times(self, step: Floats) -> Floats:
        return np.asarray(
            np.matvec(self._whitener, (self._on_rows @ step).reshape(self.scaling.shape))
        ).ravel()

    def transposed_times(self, vector: Floats) -> Floats:
        return self._transposed @ np.vecmat(vector.reshape(self.scaling.shape), self._whitener).ravel()
