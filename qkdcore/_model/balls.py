"""Ball arithmetic on NumPy arrays of `arb`, or of `acb` where a problem is complex.

A comparison of balls is true only if it is certain.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat
from numpy.typing import ArrayLike, NDArray

Balls = NDArray[Any]
Floats = NDArray[np.float64]
Matrices = NDArray[Any]  # of doubles, real or complex
BallMatrix = Any  # arb_mat or acb_mat

_to_ball, _to_complex_ball = np.frompyfunc(arb, 1, 1), np.frompyfunc(acb, 1, 1)
conjugate = np.frompyfunc(lambda ball: ball.conjugate() if isinstance(ball, acb) else ball, 1, 1)


def balls(values: ArrayLike) -> Balls:
    """Doubles as exact balls."""
    if np.iscomplexobj(values):
        return np.asarray(_to_complex_ball(np.asarray(values).astype(object)))
    return np.asarray(_to_ball(np.asarray(values, dtype=float).astype(object)))


def is_complex(array: Balls) -> bool:
    return acb in map(type, array.flat)


def midpoints(array: Balls) -> Matrices:
    """For the solver. What may be zero is zero."""
    known = np.array([0 if ball.contains(0) else ball for ball in array.flat], dtype=object)
    return known.astype(complex if is_complex(array) else float).reshape(array.shape)


def ratio(value: Fraction | float) -> arb:
    numerator, denominator = value.as_integer_ratio()
    return arb(numerator) / denominator


def to_matrix(array: Balls) -> BallMatrix:
    entries = array.ravel().tolist()
    return (acb_mat if acb in map(type, entries) else arb_mat)(array.shape[0], array.shape[1], entries)


def exact_matrix(values: Matrices) -> BallMatrix:
    return (acb_mat if np.iscomplexobj(values) else arb_mat)(values.tolist())


def to_array(matrix: BallMatrix) -> Balls:
    size = matrix.nrows() * matrix.ncols()
    return np.fromiter(matrix.entries(), object, size).reshape(matrix.nrows(), matrix.ncols())


def product(left: Balls, right: Balls) -> Balls:
    """left @ right for a matrix `right`, done by FLINT."""
    flat = to_array(to_matrix(left.reshape(-1, len(right))) * to_matrix(right))
    return flat.reshape(*left.shape[:-1], right.shape[1])


def adjoint(matrix: BallMatrix) -> BallMatrix:
    return matrix.conjugate().transpose() if isinstance(matrix, acb_mat) else matrix.transpose()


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


def determinant(matrix: Balls) -> arb:
    """Of a Hermitian 2 × 2 matrix."""
    return (matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]).real


def eigenvalues(matrix: Balls) -> tuple[arb, arb]:
    """Of a 2 × 2 matrix that is similar to a Hermitian one, the lesser first."""
    mean, half_gap = (matrix[0, 0] + matrix[1, 1]).real / 2, (matrix[0, 0] - matrix[1, 1]) / 2
    radius = (half_gap * half_gap + matrix[0, 1] * matrix[1, 0]).real.nonnegative_part().sqrt()
    return mean - radius, mean + radius


def adjugate(matrix: Balls) -> Balls:
    """The inverse of a 2 × 2 matrix, times its determinant."""
    return np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])


def is_positive_definite(matrix: Balls, shift: float | arb = 0) -> bool:
    """Whether every Hermitian matrix inside the balls is ≻ shift × identity, by an LDL† factorization."""
    size, is_real = len(matrix), not is_complex(matrix)
    factor = np.empty((size, size), dtype=object)  # the columns of L D
    pivots = np.empty(size, dtype=object)
    for j in range(size):
        column = matrix[j:, j]
        if j:
            row = factor[j, :j] if is_real else conjugate(factor[j, :j])
            column = column - factor[j:, :j].dot(row / pivots[:j])
        pivots[j] = column[0].real - shift
        if not pivots[j] > 0:
            return False
        factor[j:, j] = column
    return True
