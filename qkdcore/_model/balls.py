"""Ball arithmetic on NumPy arrays of `arb`, or of `acb` where a problem is complex.

A comparison of balls is true only if it is certain.
"""

import math
from collections.abc import Callable
from dataclasses import is_dataclass
from fractions import Fraction
from functools import lru_cache, wraps
from operator import mul, truediv
from typing import Any, TypeVar

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx
from numpy.typing import ArrayLike, NDArray

Balls = NDArray[Any]
Floats = NDArray[np.float64]
Matrices = NDArray[Any]  # of doubles, real or complex
BallMatrix = Any  # arb_mat or acb_mat
Built = TypeVar("Built")

_ZERO = arb(0)
_to_ball, _to_complex_ball = np.frompyfunc(arb, 1, 1), np.frompyfunc(acb, 1, 1)
conjugate = np.frompyfunc(lambda ball: ball.conjugate() if isinstance(ball, acb) else ball, 1, 1)


def balls(values: ArrayLike) -> Balls:
    """Doubles as exact balls."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return np.asarray(_to_complex_ball(array.astype(object)))
    return np.asarray(_to_ball(array.astype(float, copy=False)))


def per_precision(build: Callable[..., Built]) -> Callable[..., Built]:
    """Keep the latest results for each working precision. Callers share them, so they are read-only."""
    kept = lru_cache(maxsize=32)(lambda _, *arguments: _frozen(build(*arguments)))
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
    known = [0 if ball.contains(_ZERO) else kind(ball) for ball in array.flat]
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


def is_positive_definite(matrix: Balls, shift: float | arb = _ZERO) -> bool:
    """Whether every Hermitian matrix inside the balls is ≻ shift × identity, by an LDL† factorization."""
    minus_pivots: list[arb] = []
    minus_rows: list[list[Any]] = []  # of L, conjugated
    for i, row in enumerate(matrix.tolist()):
        factors: list[Any] = []  # this row of L D
        for entry, earlier in zip(row, minus_rows, strict=False):
            factors.append(sum(map(mul, factors, earlier), entry))
        own = list(map(truediv, factors, minus_pivots))
        if own and isinstance(own[-1], acb):  # each factor is built from all earlier ones
            own = conjugate(np.array(own, dtype=object)).tolist()
        minus_rows.append(own)
        minus_pivots.append(shift - sum(map(mul, factors, own), row[i]).real)
        if not minus_pivots[i] < _ZERO:
            return False
    return True
