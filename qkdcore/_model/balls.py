"""Ball arithmetic on NumPy arrays of `arb`. A comparison of balls is true only if it is certain."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import ArrayLike, NDArray

Balls = NDArray[Any]
Floats = NDArray[np.float64]

_to_ball = np.frompyfunc(arb, 1, 1)


def balls(values: ArrayLike) -> Balls:
    """Doubles as exact balls."""
    return np.asarray(_to_ball(np.asarray(values, dtype=float).astype(object)))


def ratio(value: Fraction) -> arb:
    return arb(value.numerator) / value.denominator


def to_matrix(array: Balls) -> arb_mat:
    return arb_mat(array.shape[0], array.shape[1], array.ravel().tolist())


def to_array(matrix: arb_mat) -> Balls:
    size = matrix.nrows() * matrix.ncols()
    return np.fromiter(matrix.entries(), object, size).reshape(matrix.nrows(), matrix.ncols())


def round_down(value: arb) -> float:
    """A double that is at most every point of a finite ball."""
    result = float(value.lower())
    while not arb(result) <= value:
        if not math.isfinite(result):
            raise OverflowError("a bound is not finite")
        result = math.nextafter(result, -math.inf)
    return result


def round_up(value: arb) -> float:
    return 0.0 - round_down(-value)


def is_positive_definite(matrix: Balls, shift: float | arb = 0) -> bool:
    """Whether every symmetric matrix inside the balls is ≻ shift × identity, by an LDLᵀ factorization."""
    size = len(matrix)
    factor = np.empty((size, size), dtype=object)  # the columns of L D
    pivots = np.empty(size, dtype=object)
    for j in range(size):
        column = matrix[j:, j]
        if j:
            column = column - factor[j:, :j].dot(factor[j, :j] / pivots[:j])
        pivots[j] = column[0] - shift
        if not pivots[j] > 0:
            return False
        factor[j:, j] = column
    return True
