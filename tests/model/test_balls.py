"""The checker's test of positive definiteness, against NumPy's eigenvalues."""

import numpy as np
import pytest
from flint import acb, arb, ctx

from qkdcore._model.balls import balls, is_exactly_zero, is_positive_definite, per_precision


def random_hermitian(rng, size, kind):
    """`mixed` has real balls wherever an entry is real, as the checker's own matrices may."""
    entries = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.7)
    if kind != "real":
        entries = entries + 1j * rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.2)
    matrix = entries + entries.conj().T
    exact = balls(matrix)
    if kind == "mixed":
        exact = np.where(matrix.imag == 0, balls(matrix.real), exact)
    return matrix, exact


@pytest.mark.parametrize("kind", ["real", "complex", "mixed"])
def test_definiteness_ends_at_the_least_eigenvalue(kind):
    rng = np.random.default_rng(len(kind))
    for size in [1, 2, 3, 4, 6, 9] * 15:
        matrix, exact = random_hermitian(rng, size, kind)
        least = np.linalg.eigvalsh(matrix)[0]
        with ctx.workprec(128):
            assert is_positive_definite(exact, arb(least - 1e-12))
            assert not is_positive_definite(exact, arb(least + 1e-12))


@pytest.mark.parametrize("entry", [arb(0, 1.001), arb(1), arb("nan"), acb(0, arb(0, 1.001))])
def test_balls_that_hold_a_singular_matrix_are_not_definite(entry):
    assert not is_positive_definite(np.array([[arb(1), entry], [entry, arb(1)]]))
    assert is_positive_definite(np.array([[arb(1), arb(0, 0.99)], [arb(0, 0.99), arb(1)]]))


def test_a_kept_result_has_its_own_precision_and_cannot_be_changed():
    thirds = per_precision(lambda: (balls([1.0]) / 3,))
    with ctx.workprec(64):
        (rough,) = thirds()
    with ctx.workprec(256):
        (fine,) = thirds()
    assert fine[0].rad() < 1e-70 < rough[0].rad()
    with pytest.raises(ValueError, match="read-only"):
        fine *= 2


def test_a_ball_around_zero_is_not_exactly_zero():
    assert is_exactly_zero(np.array([arb(0), acb(0)]))
    assert not is_exactly_zero(np.array([arb(0), arb(0, 1e-300)]))
    assert not is_exactly_zero(np.array([acb(0, arb(0, 1e-300))]))
