"""The solver on problems that have nothing to do with detectors."""

import numpy as np
import pytest
from scipy.linalg import logm

from qkdcore._problem import Problem, Stack
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.entropy import Tangent
from qkdcore._solver.newton import solve_newton
from qkdcore._solver.reduction import reduce_problem
from qkdcore._solver.symmetric import packing
from tests.support.cases import CHANNEL, assert_just_below
from tests.support.random_scenarios import receiver_of
from tests.support.solver_problems import solve_first_analysis


def objective(kraus, state):
    whole = kraus.reshape(-1, len(state))
    parts = [(1, whole @ state @ whole.T)] + [(-1, part @ state @ part.T) for part in kraus]
    return sum(sign * np.trace(sigma @ logm(sigma)).real for sign, sigma in parts) / np.log(2)


@pytest.mark.parametrize("keys", [2, 3])
def test_derivatives_match_finite_differences(keys):
    rng = np.random.default_rng(keys)
    size = 2 * keys
    kraus, direction = rng.normal(size=(keys, 2, size)), rng.normal(size=(size, size))
    direction += direction.T
    tangent, step = Tangent(kraus[None]), 1e-4
    below, at, above = (objective(kraus, np.eye(size) + sign * step * direction) for sign in (-1, 0, 1))
    packed = packing(size).pack(direction)
    assert tangent.value == pytest.approx(at, rel=1e-10)
    assert np.sum(tangent.gradient[0] * direction) == pytest.approx((above - below) / (2 * step), rel=1e-6)
    assert packed @ tangent.hessian()[0] @ packed == pytest.approx(
        (above - 2 * at + below) / step**2, rel=1e-4
    )


def fidelity_problem(lower, upper):
    """A qutrit whose overlap with the uniform superposition lies in an interval."""
    operators = np.array([[np.eye(3), np.full((3, 3), 1 / 3)]])
    stack = Stack(np.eye(3).reshape(1, 3, 1, 3), operators)
    return reduce_problem(
        Problem((stack,), np.array([1, lower]), np.array([1, upper]), np.array([True, True]))
    )


@pytest.mark.parametrize(("lower", "upper"), [(0.8, 0.8), (0.8, 0.95), (0.8, np.inf)])
def test_least_coherence_of_a_qutrit(lower, upper):
    reduced = fidelity_problem(lower, upper)
    bound = dual_bound(reduced, solve_newton(reduced))
    expected = np.log2(3) + 0.8 * np.log2(0.8) + 0.2 * np.log2(0.1)
    assert_just_below(bound.lower, expected, below=1e-7, above=0)
    assert bound.upper == pytest.approx(expected, rel=1e-7)


def test_an_impossible_row_gives_a_ray():
    reduced = fidelity_problem(1.001, 1.1)
    iterate = solve_newton(reduced)
    assert iterate.status == "infeasible"
    assert dual_bound(reduced, iterate).lower > np.log2(3)


def test_a_solve_that_cannot_win_stops_early():
    reduced = fidelity_problem(0.8, 0.8)
    hopeless = solve_newton(reduced, useless_below=1.0)
    assert hopeless.status == "outdone"
    assert hopeless.iterations < solve_newton(reduced, useless_below=0.5).iterations


@pytest.mark.parametrize(
    ("seed", "modes", "photons", "most"), [(14, 14, 2, 55), (16, 4, 3, 40), (19, 4, 3, 45)]
)
def test_a_thin_feasible_set_needs_no_second_start(seed, modes, photons, most):
    """Dark counts under the paper's flags. Lowering μ while recentring loses the path here, and so does a
    forecast of the gradient's bend that is always believed."""
    table = 0.2 * (1 - 0.1 * np.random.default_rng(seed).random((4, modes)))
    scenario = {
        "receiver": receiver_of("passive", table, dark_count=1e-6),
        "channel": CHANNEL,
        "analysis": {"bounds": "paper", "photons": photons},
    }
    assert solve_first_analysis(scenario).iterate.iterations < most
