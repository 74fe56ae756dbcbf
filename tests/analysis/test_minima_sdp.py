"""The witness minima as SDPs, against eigenvalues and against the reference values."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import qkdcore
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.minima import least_value
from qkdcore._analysis.povm import build_povm
from qkdcore._input import load_scenario
from qkdcore._model.balls import balls, is_positive_definite
from qkdcore._model.scenario import Analysis
from qkdcore._solver import least_eigenvalue_sdp as module
from qkdcore._solver.least_eigenvalue_sdp import least_eigenvalue_sdp

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference_values.json").read_text())
RATES = {case["name"]: case for case in REFERENCE["rates"]}


def stack_with_minimum(minimum, blocks, size):
    """Randomly rotated blocks with eigenvalues up to 1, the least of them in the last block."""
    random = np.random.default_rng(size)
    values = random.uniform(minimum, 1, (blocks, size))
    values[-1, 0] = minimum
    rotations = np.linalg.qr(random.normal(size=(blocks, size, size))).Q
    stack = (rotations * values[:, None, :]) @ rotations.mT
    return (stack + stack.mT) / 2


@pytest.mark.parametrize(("blocks", "size"), [(1, 1), (5, 1), (1, 2), (7, 6), (2, 128)])
@pytest.mark.parametrize("minimum", [0.3, 1e-6, 0.0])
def test_is_just_below_the_least_eigenvalue(blocks, size, minimum):
    stack = stack_with_minimum(minimum, blocks, size)
    assert minimum - 1e-11 < least_eigenvalue_sdp(stack, "clarabel") <= minimum


@pytest.mark.parametrize("scale", [1.0, 1e-30])
def test_small_minima_keep_their_digits_and_pass_the_exact_test(scale):
    stack = scale * stack_with_minimum(1e-9, 3, 4)
    bound = least_eigenvalue_sdp(stack, "clarabel")
    assert bound == pytest.approx(1e-9 * scale, rel=1e-4, abs=0)
    assert all(is_positive_definite(balls(block), bound) for block in stack)


@pytest.mark.parametrize("case", REFERENCE["minima_from_n_1"])
def test_reference_minima(case):
    scenario = load_scenario(
        {"receiver": case["receiver"], "channel": {"transmission": 1}, "analysis": {"bounds": "paper"}}
    )
    (relaxation,) = plan_relaxations(scenario)
    povm, dark = build_povm(relaxation.optics, 4), scenario.receiver.dark_count
    for witness in sorted(case.keys() - {"receiver"}):
        for photons, expected in enumerate(case[witness][:4], 1):
            by_sdp = least_value(povm, dark, witness, photons, Analysis(minima="sdp"))
            assert by_sdp == pytest.approx(expected, abs=1e-10)
            assert by_sdp == pytest.approx(least_value(povm, dark, witness, photons, Analysis()), abs=1e-12)


@pytest.mark.parametrize("name", ["active-2mode-eta0.1-flag_state2", "passive-4mode-eta0.18-flag_state1"])
def test_certifies_reference_rates(name):
    case = RATES[name]
    result = qkdcore.key_rate(
        {**case["scenario"], "analysis": {**case["scenario"]["analysis"], "minima": "sdp"}}
    )
    assert result.photon_number_bounds == pytest.approx(case["photon_number_bounds"], abs=1e-8)
    assert result.privacy_amplification == pytest.approx(case["privacy_amplification"], rel=1e-5)


def test_a_failed_solve_is_an_error(monkeypatch):
    def fail(problem, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(qkdcore.CertificationError, match="no lower bound"):
        least_eigenvalue_sdp(stack_with_minimum(0.3, 2, 4), "clarabel")


def test_a_dual_value_that_is_too_high_is_never_returned(monkeypatch):
    stack, dual_value = stack_with_minimum(0.3, 2, 4), module._dual_value
    monkeypatch.setattr(module, "_dual_value", lambda *arguments: dual_value(*arguments) + 1e-6)
    assert 0.2999 < least_eigenvalue_sdp(stack, "clarabel") <= 0.3
    monkeypatch.setattr(module, "_dual_value", lambda *arguments: dual_value(*arguments) + 1e-2)
    with pytest.raises(qkdcore.CertificationError):
        least_eigenvalue_sdp(stack, "clarabel")
