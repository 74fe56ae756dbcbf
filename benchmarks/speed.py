"""Our solver beside QICS, in one run: on the reference cases, and on every point of the default workflow.

python -m benchmarks.speed [reference | lasers | workflow]
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import qkdcore
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.data_rows import rate_rows
from qkdcore._analysis.formulation import formulate
from qkdcore._analysis.solve import prepare
from qkdcore._input import load_scenario
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.scenario import Channel, Scenario
from qkdcore._observations import observe
from qkdcore._pipeline.certify import run_scenario
from qkdcore._problem import Problem
from qkdcore._solver.dual import dual_bound
from qkdcore._solver.newton import solve_newton
from qkdcore._solver.reduction import reduce_problem
from qkdcore._workflow.studies.expansion import list_scenarios
from tests.support import qics_solver
from tests.support.cases import LASER_REFERENCE, REFERENCE, ROOT
from tests.support.solver_problems import PLANS, counted, solve_first_analysis

_REPEATS = 3


def _seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def _winning_problem(scenario: Scenario) -> tuple[Problem, float]:
    """Under `bounds: best` QICS is spared the analyses that lose."""
    result, observations = run_scenario(scenario).result, observe(scenario)
    winner = next(r for r in plan_relaxations(scenario) if r.name == result.analysis)
    prepared = prepare(scenario, winner, observations)
    problem = formulate(scenario, prepared, rate_rows(scenario, winner.style, observations)).problem
    return problem, result.privacy_amplification


def _compare(case: dict) -> tuple[float, float, float, float]:
    """Seconds for our solve, our whole certified rate and QICS's solve, and QICS's error."""
    problem, value = _winning_problem(load_scenario(case["scenario"]))
    reduced = reduce_problem(problem)
    tolerance, error, _ = qics_solver.solve_accurately(reduced, value)  # which also warms QICS up

    def whole_rate() -> None:
        gather_evidence.cache_clear()
        qkdcore.key_rate(case["scenario"])

    solve = min(_seconds(lambda: dual_bound(reduced, solve_newton(reduced))) for _ in range(_REPEATS))
    whole = min(_seconds(whole_rate) for _ in range(_REPEATS))
    return solve, whole, min(qics_solver.solve(reduced, tolerance)[1] for _ in range(_REPEATS)), error


def reference_cases() -> bool:
    print(f"{'milliseconds':40}{'solve':>8}{'rate':>8}{'QICS':>8}  QICS's error")
    solve_ratios, whole_ratios = [], []
    for case in REFERENCE["rates"] + REFERENCE["best"]:
        solve, whole, theirs, error = _compare(case)
        solve_ratios.append(theirs / solve)
        whole_ratios.append(theirs / whole)
        print(
            f"{case['name']:40}{1e3 * solve:8.1f}{1e3 * whole:8.1f}{1e3 * theirs:8.1f}  {error:.0e}",
            flush=True,
        )
    for name, ratios in (("solve", solve_ratios), ("whole certified rate", whole_ratios)):
        print(
            f"QICS's solve ÷ our {name}: geometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.1f}"
        )
    return geometric_mean(solve_ratios) >= 20 and geometric_mean(whole_ratios) >= 8 and min(whole_ratios) > 1


def laser_cases() -> bool:
    """Decoy rates from counts, and plans at a given order, where QICS comes close to our value."""
    print(f"{'milliseconds':40}{'solve':>8}{'QICS':>8}  QICS's error")
    ratios = []
    rates = {case["name"]: case for case in LASER_REFERENCE if case["field"] == "key_rate"}
    for name, case in (rates | PLANS).items():
        with TemporaryDirectory() as folder:
            scenario = case["scenario"] if "renyi_order" in case else counted(case["scenario"], Path(folder))
            solved = solve_first_analysis(scenario, case.get("renyi_order"))
        reduced = solved.reduced
        tolerance, error, _ = qics_solver.solve_accurately(reduced, solved.soft_value)
        ours = min(_seconds(lambda r=reduced: dual_bound(r, solve_newton(r))) for _ in range(_REPEATS))
        theirs = qics_solver.solve(reduced, tolerance)[1]
        print(f"{name:40}{1e3 * ours:8.1f}{1e3 * theirs:8.1f}  {error:.0e}", flush=True)
        if error < 1e-4:
            ratios.append(theirs / ours)
    print(
        f"QICS's solve ÷ ours, on {len(ratios)} cases: geometric mean {geometric_mean(ratios):.1f}, least "
        f"{min(ratios):.1f}"
    )
    return min(ratios) > 1


def default_workflow() -> bool:
    scenarios = list(dict.fromkeys(list_scenarios(ROOT / "config" / "config.yaml")))
    simulated = [
        scenario for scenario in scenarios if isinstance(scenario.data, Channel) and scenario.is_ideal
    ]
    theirs, inaccurate = 0.0, 0
    for scenario in simulated:
        problem, value = _winning_problem(scenario)
        reduced = reduce_problem(problem)
        tolerance, error, _ = qics_solver.solve_accurately(reduced, value)
        theirs += qics_solver.solve(reduced, tolerance)[1]
        inaccurate += error > qics_solver.ACCURACY
    print(f"QICS, {len(simulated)} solves alone: {theirs:.0f} s ({inaccurate} of them short of 1e-6)")

    with TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "config", f"{folder}/config")
        command = [sys.executable, "-m", "snakemake", "-j8", "all", "--directory", folder]
        ours = _seconds(
            lambda: subprocess.run(command, cwd=ROOT, check=True, capture_output=True), time.perf_counter
        )
    print(f"cold snakemake -j8 all, {len(scenarios)} certified points with tables and figures: {ours:.0f} s")
    return ours < theirs


if __name__ == "__main__":
    parts = {"reference": reference_cases, "lasers": laser_cases, "workflow": default_workflow}
    passed = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(passed))
