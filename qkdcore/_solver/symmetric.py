"""Stacks of real symmetric or complex Hermitian matrices as real vectors, with the inner product kept."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from qkdcore._problem import Floats, Matrices


def adjoint(matrices: Matrices) -> Matrices:
    return matrices.mT.conj()


def squared_norm(array: Matrices) -> float:
    return float(np.vdot(array, array).real)


class Packing:
    """The upper triangle of an n × n matrix, with the entries off the diagonal times √2.

    The imaginary parts of a complex matrix follow its real parts.
    """

    def __init__(self, size: int, is_complex: bool) -> None:
        self.size, self.is_complex = size, is_complex
        rows, columns = np.triu_indices(size)
        self.triangle = len(rows)
        self.imaginary = np.flatnonzero((rows < columns) & is_complex)  # their places in the triangle
        self.rows, self.columns = (np.concatenate([each, each[self.imaginary]]) for each in (rows, columns))
        self.length = len(self.rows)
        self.identity = (self.rows == self.columns).astype(float)
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self._flat = self.rows * size + self.columns
        self._position: NDArray[np.intp] = np.zeros((size, size), dtype=np.intp)
        self._position[rows, columns] = self._position[columns, rows] = range(self.triangle)
        if is_complex:  # as seen through a view of doubles
            self._flat = 2 * self._flat + (np.arange(self.length) >= self.triangle)
            above = np.zeros((size, size), dtype=np.intp)
            above[rows[self.imaginary], columns[self.imaginary]] = range(self.triangle, self.length)
            self._imaginary_position, self._phases = above + above.T, 1j * np.sign(above - above.T)

    def pack(self, matrices: Matrices) -> Floats:
        flat = matrices.reshape(*matrices.shape[:-2], self.size**2)
        if self.is_complex:
            flat = np.ascontiguousarray(flat, dtype=complex).view(float)
        return flat.take(self._flat, axis=-1) * self.weights

    def unpack(self, vectors: Floats) -> Matrices:
        entries = vectors / self.weights
        real = entries.take(self._position, axis=-1)
        return (
            real + self._phases * entries.take(self._imaginary_position, axis=-1) if self.is_complex else real
        )


@cache
def packing(size: int, is_complex: bool = False) -> Packing:
    return Packing(size, is_complex)


def packing_for(array: Matrices) -> Packing:
    """Of the matrices that act on its last axis."""
    return packing(array.shape[-1], array.dtype.kind == "c")


def congruence(maps: Matrices) -> Floats:
    """For each P in the stack, the matrix of X ↦ P X P† on packed vectors."""
    target, source = packing(maps.shape[-2]), packing(maps.shape[-1])
    left = maps.take(source.rows, axis=-1) * (source.weights / 2)
    right = maps.take(source.columns, axis=-1)
    direct = left.take(target.rows, axis=-2)
    direct *= right.conj().take(target.columns, axis=-2)
    mirrored = left.conj().take(target.columns, axis=-2)
    mirrored *= right.take(target.rows, axis=-2)
    if maps.dtype.kind != "c":
        direct += mirrored
        direct *= target.weights[:, None]
        return direct
    target, source = packing_for(maps.mT), packing_for(maps)
    images = np.concatenate(
        [direct + mirrored, 1j * (direct - mirrored).take(source.imaginary, axis=-1)], axis=-1
    )
    result = np.concatenate([images.real, images.imag.take(target.imaginary, axis=-2)], axis=-2)
    result *= target.weights[:, None]
    return result


def from_spectrum(values: Floats, vectors: Matrices) -> Matrices:
    """V diag(values) V†, exactly Hermitian."""
    matrices = (vectors * values[..., None, :]) @ adjoint(vectors)
    return (matrices + adjoint(matrices)) / 2
