"""Stacks of real symmetric or complex Hermitian matrices as real vectors, with the inner product kept."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._problem import Floats, Matrices

Indices = NDArray[np.intp]


def adjoint(matrices: Matrices) -> Matrices:
    return matrices.mT.conj()


def squared_norm(array: Matrices) -> float:
    return float(np.vdot(array, array).real)


def greatest(array: Floats) -> float:
    """On small arrays, several times as quick as `max`."""
    return array.item(array.argmax())


def least(array: Floats) -> float:
    return array.item(array.argmin())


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
        self.diagonal = np.flatnonzero(self.identity)
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self._flat = self.rows * size + self.columns
        self.position: Indices = np.zeros((size, size), dtype=np.intp)
        self.position[rows, columns] = self.position[columns, rows] = range(self.triangle)
        if is_complex:  # as seen through a view of doubles
            self._flat = 2 * self._flat + (np.arange(self.length) >= self.triangle)
            above = np.zeros((size, size), dtype=np.intp)
            above[rows[self.imaginary], columns[self.imaginary]] = range(self.triangle, self.length)
            self._imaginary_position, self._phases = above + above.T, 1j * np.sign(above - above.T)
        self.diagonal_block = cache(self._diagonal_block)

    def _diagonal_block(self, start: int, size: int) -> Indices:
        """Where the entries of this block stand, in the order of its own packing."""
        return np.flatnonzero((self.rows >= start) & (self.columns < start + size))

    def pack(self, matrices: Matrices) -> Floats:
        flat = matrices.reshape(*matrices.shape[:-2], self.size**2)
        if self.is_complex:
            flat = np.ascontiguousarray(flat, dtype=complex).view(float)
        return flat.take(self._flat, axis=-1) * self.weights

    def unpack(self, vectors: Floats) -> Matrices:
        entries = vectors / self.weights
        real = entries.take(self.position, axis=-1)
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


def two_sided_sum(vectors: Matrices, weights: Floats) -> Floats:
    """For each item of the stack, the matrix of X ↦ Σ_ab weights[a, b] P_a X P_b on packed vectors.

    P_a = v†v for row a of `vectors`, and the weights are symmetric. Each entry of the result is made of two
    of the sums Σ_ab weights[a, b] P_a[i, k] P_b[j, l], and those are one small matrix product.
    """
    places = _two_sided_places(packing_for(vectors))
    entries = vectors.take(places.rows, axis=-1).conj() * vectors.take(places.columns, axis=-1)
    sums = (entries.mT @ (weights @ entries)).reshape(len(vectors), -1)
    result, other = sums.take(places.first, axis=1), sums.take(places.second, axis=1)
    result *= places.on_first
    other *= places.on_second
    result += other
    return np.ascontiguousarray(result.real)


class _Places(NamedTuple):
    rows: Indices  # of the distinct entries of a P
    columns: Indices
    first: Indices  # for each entry of the result: its two sums, and their factors
    second: Indices
    on_first: Matrices
    on_second: Matrices


@cache
def _two_sided_places(pairs: Packing) -> _Places:
    """For E = φ |i⟩⟨j| + its adjoint, and E' likewise with k and m, Σ_ab weights[a, b] Tr(P_a E P_b E') is

    2 Re Σ_ab weights[a, b] (φ φ' P_a[m, i] P_b[j, k] + φ conj(φ') P_a[k, i] P_b[j, m]).
    """
    rows, columns, place, phases = pairs.rows, pairs.columns, pairs.position, pairs.weights / 2
    if pairs.is_complex:
        place = np.arange(pairs.length).reshape(place.shape)
        rows, columns = np.divmod(place.ravel(), pairs.size)
        phases = phases * np.where(np.arange(pairs.length) < pairs.triangle, 1, 1j)
    i, j, k, m = pairs.rows[:, None], pairs.columns[:, None], pairs.rows, pairs.columns
    first, second = place[m, i] * pairs.length + place[j, k], place[k, i] * pairs.length + place[j, m]
    on_first = 2 * np.outer(phases, phases)
    on_second = 2 * np.outer(phases, phases.conj()) if pairs.is_complex else on_first
    return _Places(rows, columns, first, second, on_first, on_second)


def from_spectrum(values: Floats, vectors: Matrices) -> Matrices:
    """V diag(values) V†, exactly Hermitian."""
    matrices = (vectors * values[..., None, :]) @ adjoint(vectors)
    return (matrices + adjoint(matrices)) / 2
