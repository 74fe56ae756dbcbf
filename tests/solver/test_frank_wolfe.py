"""Frank–Wolfe with its dual step, against the Newton solver, and what it does when it cannot succeed."""

import json
import sys
from itertools import count
from pathlib import Path
from types import ModuleType

import cvxpy as cp
import pytest

import qkdcore
from qkdcore._solver import frank_wolfe, linear_sdp

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference_values.json").read_text())
RATES = {case["name"]: case for case in REFERENCE["rates"]}
SMALL = RATES["active-1mode-eta0.1-flag_state2"]


def rate(scenario, **analysis):
    return qkdcore.key_rate({**scenario, "analysis": {**scenario.get("analysis", {}), **analysis}})


def counted(folder, *rows):
    table = folder / "counts.csv"
    lines = [f"{state},{row},1000000" for state, row in zip("HVDA", rows, strict=True)]
    table.write_text("\n".join(["alice,H,V,HV,D,A,DA,sent", *lines]))
    return {"receiver": SMALL["scenario"]["receiver"], "counts": {"file": str(table)}}


def assert_solvers_agree(scenario):
    newton, ours = rate(scenario, solver="newton"), rate(scenario, solver="frank_wolfe")
    assert ours.notes == []
    assert ours.privacy_amplification == pytest.approx(newton.privacy_amplification, rel=1e-4, abs=0)
    assert ours.key_rate == pytest.approx(newton.key_rate, rel=1e-3, abs=0)
    assert ours.key_rate > 0
    assert ours.privacy_amplification <= newton.privacy_amplification_upper
    assert newton.privacy_amplification <= ours.privacy_amplification_upper


@pytest.mark.parametrize(
    "name",
    [
        "active-no-mismatch-eta1",
        "active-1mode-eta0.1-cutoff2",
        "active-2mode-eta0.1-flag_state2",
        "active-2mode-noiseless",
        "active-2mode-dark-counts",
        "passive-1mode-eta0.1-cutoff2",
        "passive-1mode-eta0.1-flag_state2",
        "passive-4mode-eta0.18-flag_state1",
        "passive-4mode-noiseless",
        "passive-4mode-no-resend",
    ],
)
def test_agrees_with_newton_on_reference_cases(name):
    assert_solvers_agree(RATES[name]["scenario"])


def test_agrees_with_newton_at_200_km():
    channel = RATES["passive-4mode-200km"]["scenario"]["channel"]
    assert_solvers_agree({**RATES["passive-1mode-eta0.18-flag_state2"]["scenario"], "channel": channel})


def test_agrees_with_newton_on_counts_with_best_bounds(tmp_path):
    assert_solvers_agree(
        counted(
            tmp_path,
            "48500,700,10,25000,12500,10",
            "1400,24300,10,25000,12500,10",
            "25000,12500,10,48500,700,10",
            "25000,12500,10,1400,24300,10",
        )
    )


def test_does_not_call_newton(monkeypatch):
    monkeypatch.setattr("qkdcore._analysis.solve.solve_newton", None)
    result = rate(SMALL["scenario"], solver="frank_wolfe")
    assert result.privacy_amplification == pytest.approx(SMALL["privacy_amplification"], rel=1e-4)


def test_stopping_early_gives_a_lower_bound_and_says_so(monkeypatch):
    monkeypatch.setattr(frank_wolfe, "_MAX_ITERATIONS", 3)
    result = rate(SMALL["scenario"], solver="frank_wolfe")
    assert result.privacy_amplification < 0.999 * SMALL["privacy_amplification"]
    assert result.privacy_amplification_upper > SMALL["privacy_amplification"]
    assert any("stopped early" in note for note in result.notes)


def test_the_dual_sdp_alone_gives_the_bound(monkeypatch):
    minimize = linear_sdp.LinearSdps.minimize

    def with_poor_multipliers(self, gradient):
        atom, multipliers = minimize(self, gradient)
        return atom, 0.9 * multipliers

    monkeypatch.setattr(linear_sdp.LinearSdps, "minimize", with_poor_multipliers)
    monkeypatch.setattr(frank_wolfe, "_MAX_ITERATIONS", 1)
    case = RATES["active-2mode-noiseless"]  # its first state is already the best
    result = rate(case["scenario"], solver="frank_wolfe")
    assert result.privacy_amplification == pytest.approx(case["privacy_amplification"], rel=1e-5)


def test_a_state_that_misses_the_rows_is_solved_for_again(monkeypatch):
    try_solve, calls = linear_sdp.try_solve, count()

    def sloppy(problem, sdp_solver):
        solved = try_solve(problem, sdp_solver)
        if next(calls) == 3:
            (state,) = problem.variables()
            state.value = state.value / 2
        return solved

    monkeypatch.setattr(linear_sdp, "try_solve", sloppy)
    assert_solvers_agree(SMALL["scenario"])


def test_stops_once_the_objective_is_too_low_to_be_of_use(monkeypatch):
    solve, statuses = frank_wolfe.solve_frank_wolfe, []

    def compare(reduced, sdp_solver, *_, **__):
        iterates = [solve(reduced, sdp_solver, x * SMALL["privacy_amplification"]) for x in (1.01, 0.99)]
        statuses.extend(iterate.status for iterate in iterates)
        return iterates[-1]

    monkeypatch.setattr(frank_wolfe, "solve_frank_wolfe", compare)
    rate(SMALL["scenario"], solver="frank_wolfe")
    assert statuses == ["outdone", "solved"]


def test_more_photons_than_the_cutoff_allows_are_inconsistent():
    scenario = {
        "receiver": RATES["active-2mode-0km"]["scenario"]["receiver"],
        "channel": {"transmission": 1, "resend_probability": 1, "resend_photons": 6},
    }
    with pytest.raises(qkdcore.InconsistentDataError):
        rate(scenario, method="cutoff", photons=2, solver="frank_wolfe")


@pytest.mark.parametrize("method", ["flag_state", "cutoff"])
def test_counts_that_no_state_gives_are_inconsistent(tmp_path, method):
    # Bob's result is certain in both bases at once.
    first, second = "47000,0,0,47000,0,0", "0,23000,0,0,23000,0"
    with pytest.raises(qkdcore.InconsistentDataError):
        rate(counted(tmp_path, first, second, first, second), method=method, solver="frank_wolfe")


class PanicException(BaseException):
    """Named like the one that Clarabel raises."""


@pytest.mark.parametrize("failure", [cp.SolverError, PanicException])
@pytest.mark.parametrize("successes", [0, 1])
def test_a_failing_solver_gives_no_rate(monkeypatch, failure, successes):
    solve, remaining = cp.Problem.solve, iter(range(successes))

    def failing(problem, **options):
        if next(remaining, None) is None:
            raise failure
        return solve(problem, **options)

    monkeypatch.setattr(cp.Problem, "solve", failing)
    with pytest.raises(qkdcore.CertificationError, match="No key rate could be certified"):
        rate(SMALL["scenario"], solver="frank_wolfe")


USES_OF_MOSEK = pytest.mark.parametrize("use", [{"solver": "frank_wolfe"}, {"minima": "sdp"}])


@USES_OF_MOSEK
def test_mosek_without_the_package(monkeypatch, use):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(qkdcore.InputError, match=r"not installed.*pip install mosek.*clarabel"):
        rate(SMALL["scenario"], sdp_solver="mosek", **use)


@USES_OF_MOSEK
@pytest.mark.parametrize(
    ("code", "expected", "message"),
    [
        ("err_missing_license_file", qkdcore.InputError, r"no usable licence.*mosek\.lic.*clarabel"),
        ("err_license_expired", qkdcore.InputError, "no usable licence.*expired"),
        ("err_space", qkdcore.CertificationError, None),
    ],
)
def test_only_licence_errors_of_mosek_blame_the_licence(monkeypatch, use, code, expected, message):
    def refuse(problem, solver, **options):
        assert solver == "MOSEK"
        raise type("Error", (Exception,), {"__module__": "mosek"})(f"rescode.{code}")

    monkeypatch.setitem(sys.modules, "mosek", ModuleType("mosek"))
    monkeypatch.setattr(cp.Problem, "solve", refuse)
    with pytest.raises(expected, match=message):
        rate(SMALL["scenario"], sdp_solver="mosek", **use)
