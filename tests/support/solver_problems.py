"""The convex problems of lasers and plans, for a second solver."""

from dataclasses import replace

from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.data_rows import plan_rows, rate_rows
from qkdcore._analysis.solve import prepare, solve_analysis
from qkdcore._checker.certificate import Plan
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from tests.oracles.names import click_outcomes
from tests.support.cases import with_counts
from tests.support.sampled_counts import draw_run, write_run

# QICS's Rényi cone converges only for single photons, at a large order and without very rare records.
_BRIGHT = {"scheme": "active", "efficiency": {"H/D": [0.8, 0.7], "V/A": [0.7, 0.8]}, "dark_count": 1e-2}
_SHORT = {
    "receiver": _BRIGHT,
    "channel": {"transmission": 0.9, "depolarization": 0.02},
    "finite": {"rounds": 1e5},
}
PLANS = {"a plan for single photons": {"scenario": _SHORT, "renyi_order": 1.4}}


def counted(scenario, folder, rounds=1e10):
    """QICS has no use for rows that give way at 1e-9, so a laser's rate comes from intervals."""
    return with_counts(scenario, write_run(folder / "run.csv", draw_run(scenario, rounds)))


def solve_first_analysis(scenario, order=None):
    loaded = load_scenario(scenario)
    seen, relaxation = observe(loaded), plan_relaxations(loaded)[0]
    if order is None:
        rows = rate_rows(loaded, relaxation.style, seen)
    else:
        relaxation = replace(relaxation, starts=())  # with flags that vouch, QICS's Rényi cone stalls early
        rows = plan_rows(
            loaded, Plan(order, click_outcomes(loaded.receiver.scheme), simulated_outcomes(loaded, seen))
        )
    return solve_analysis(loaded, prepare(loaded, relaxation, seen), rows)
