"""Ball arithmetic on NumPy arrays of `arb`, or of `acb` where a problem is complex.

A comparison of balls is true only if it is certain.
"""

import math
from collections.abc import Callable
from dataclasses import is_dataclass
from fractions import Fraction
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx
from numpy.typing import ArrayLike, NDArray

Balls = NDArray[Any]
Floats = NDArray[np.float64]
Matrices = NDArray[Any]  # of doubles, real or complex
BallMatrix = Any  # arb_mat or acb_mat
Built = TypeVar("Built")

# Too few bits only widen the balls. That can make a true claim fail, but never a false one pass.
BITS = 192
DEEP_BITS = 640  # where a sum cancels down to a tiny probability, or to zero
EXACT_BITS = 2400  # products of a few doubles are exact, so that ideal optics give exact results

_to_ball, _to_complex_ball = np.frompyfunc(arb, 1, 1), np.frompyfunc(acb, 1, 1)
conjugate = np.frompyfunc(lambda ball: ball.conjugate() if isinstance(ball, acb) else ball, 1, 1)
real_part = np.frompyfunc(lambda ball: ball.real, 1, 1)
larger, smaller = np.frompyfunc(arb.max, 2, 1), np.frompyfunc(arb.min, 2, 1)


def balls(values: ArrayLike) -> Balls:
    """Doubles as exact balls."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return np.asarray(_to_complex_ball(array.astype(object)))
    return np.asarray(_to_ball(array.astype(float, copy=False)))


def per_precision(build: Callable[..., Built]) -> Callable[..., Built]:
    """Keep the latest results for each working precision. Callers share them, so they are read-only."""
    kept = lru_cache(maxsize=64)(lambda _, *arguments: _frozen(build(*arguments)))
    return wraps(build)(lambda *arguments: kept(ctx.prec, *arguments))


def _frozen(built: Any) -> Any:
    if isinstance(built, np.ndarray):
        built.flags.writeable = False
    for part in vars(built).values() if is_dataclass(built) else built if isinstance(built, tuple) else ():
        _frozen(part)
    return built


def is_complex(array: Balls) -> bool:
    return acb in map(type, array.flat)


def is_exactly_zero(array: Balls) -> bool:
    return all(ball.is_zero() for ball in array.flat)


def midpoints(array: Balls) -> Matrices:
    """For the solver. What may be zero is zero."""
    kind = complex if is_complex(array) else float
    known = [0 if ball.contains(0) else kind(ball) for ball in array.flat]
    return np.array(known, kind).reshape(array.shape)


def ratio(value: Fraction | float) -> arb:
    numerator, denominator = value.as_integer_ratio()
    return arb(numerator) / denominator


def to_matrix(array: Balls) -> BallMatrix:
    entries = array.ravel().tolist()
    try:
        return arb_mat(array.shape[0], array.shape[1], entries)
    except TypeError:
        return acb_mat(array.shape[0], array.shape[1], entries)


def exact_matrix(values: Matrices) -> BallMatrix:
    return (acb_mat if values.dtype.kind == "c" else arb_mat)(values.tolist())


def to_array(matrix: BallMatrix) -> Balls:
    rows, columns = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.entries(), object, rows * columns).reshape(rows, columns)


def product(left: Balls, right: Balls) -> Balls:
    """left @ right for a matrix `right`, done by FLINT."""
    flat = to_array(to_matrix(left.reshape(-1, len(right))) * to_matrix(right))
    return flat.reshape(*left.shape[:-1], right.shape[1])


def mix(weights: Balls, operators: Balls) -> Balls:
    """[j]: Σ_i weights[i, j] × operators[i]."""
    flat = operators.reshape(len(operators), math.prod(operators.shape[1:]))
    return to_array(to_matrix(weights.T) * to_matrix(flat)).reshape(weights.shape[1], *operators.shape[1:])


def tensor(left: Balls, right: Balls) -> Balls:
    """The Kronecker product of two stacks of matrices, pair by pair."""
    rows, columns = left.shape[1] * right.shape[1], left.shape[2] * right.shape[2]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, rows, columns)


def traces(left: Balls, right: Balls) -> Balls:
    """[i, j]: Tr(left[i] × right[j]), for two stacks of Hermitian matrices."""
    entries = math.prod(left.shape[1:])
    return np.asarray(real_part(product(left.reshape(-1, entries), right.T.reshape(entries, -1))))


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


def is_positive_definite(matrix: Balls, shift: float = 0.0) -> bool:
    """Whether every Hermitian A inside the balls has A − shift × 1 = L D L† with a positive diagonal D."""
    size = len(matrix)
    lower, pivots = np.empty((size, size), object), np.empty(size, object)  # L, and D
    for j in range(size):
        column = matrix[j:, j] - lower[j:, :j].dot(pivots[:j] * conjugate(lower[j, :j]))
        pivots[j] = column[0].real - shift
        if not pivots[j] > 0:
            return False
        lower[j + 1 :, j] = column[1:] / pivots[j]
    return True
