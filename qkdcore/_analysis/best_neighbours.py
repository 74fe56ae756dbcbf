"""The search for the n of the rule for patterning. With any other, a larger flaw could give more key."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.formulation import Prepared, formulate
from qkdcore._analysis.neighbours import guess_neighbours
from qkdcore._analysis.solve import FAILURES, Solve, solve_analysis
from qkdcore._model.scenario import Scenario

_GAP = 1e-5
_MOST_STEPS = 12


def best_neighbours(scenario: Scenario, prepared: Prepared, rows_of: Callable[[Prepared], DataRows]) -> int:
    """Climb from the guess. A solve's attack and multipliers forecast what n ± 1 would give, and only a
    forecast that is not clearly worse is put to the test."""
    best = guess_neighbours(scenario)

    def solved(n: int) -> Solve:
        return solve_analysis(scenario, replace(prepared, neighbours=n), rows, gap=_GAP)

    def forecast(solve: Solve, n: int) -> float:
        return solve.lagrangian(formulate(scenario, replace(prepared, neighbours=n), rows))

    with contextlib.suppress(*FAILURES):  # any n is valid
        rows = rows_of(replace(prepared, neighbours=best))
        solve, tried = solved(best), {best}
        for _ in range(_MOST_STEPS):
            if solve.iterate.status != "solved":
                break
            here = solve.lagrangian(solve.formulation)
            gains = {n: forecast(solve, n) - here for n in (best - 1, best + 1) if n >= 0 and n not in tried}
            if not gains or max(gains.values()) < 0:
                break
            tried.add(n := max(gains, key=gains.__getitem__))
            other = solved(n)
            if other.iterate.status == "solved" and other.soft_value > solve.soft_value:
                solve, best = other, n
    return best
