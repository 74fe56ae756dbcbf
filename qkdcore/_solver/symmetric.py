"""Stacks of symmetric matrices as vectors, with the inner product kept."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from qkdcore._problem import Floats


class Packing:
    """The upper triangle of an n × n matrix, with the entries off the diagonal times √2."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.columns = np.triu_indices(size)
        self.length = len(self.rows)
        self.identity = (self.rows == self.columns).astype(float)
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self._flat = self.rows * size + self.columns
        self._position: NDArray[np.intp] = np.zeros((size, size), dtype=np.intp)
        self._position[self.rows, self.columns] = self._position[self.columns, self.rows] = range(self.length)

    def pack(self, matrices: Floats) -> Floats:
        return matrices.reshape(*matrices.shape[:-2], self.size**2).take(self._flat, axis=-1) * self.weights

    def unpack(self, vectors: Floats) -> Floats:
        return (vectors / self.weights).take(self._position, axis=-1)


@cache
def packing(size: int) -> Packing:
    return Packing(size)


def congruence(maps: Floats) -> Floats:
    """For each P in the stack, the matrix of X ↦ P X Pᵀ on packed vectors."""
    target, source = packing(maps.shape[-2]), packing(maps.shape[-1])
    left = maps.take(source.rows, axis=-1) * (source.weights / 2)
    right = maps.take(source.columns, axis=-1)
    result = left.take(target.rows, axis=-2)
    result *= right.take(target.columns, axis=-2)
    mirrored = left.take(target.columns, axis=-2)
    mirrored *= right.take(target.rows, axis=-2)
    result += mirrored
    result *= target.weights[:, None]
    return result


def from_spectrum(values: Floats, vectors: Floats) -> Floats:
    """V diag(values) Vᵀ, exactly symmetric."""
    matrices = (vectors * values[..., None, :]) @ vectors.mT
    return (matrices + matrices.mT) / 2
