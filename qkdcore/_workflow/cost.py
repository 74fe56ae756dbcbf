"""Estimates of time and memory from a problem's size, to split curves and to ask a cluster for resources."""

import math

from qkdcore._analysis.minima import MOST_WORK
from qkdcore._analysis.size import eigenvalue_work
from qkdcore._model.scenario import Scenario
from qkdcore._workflow.study import Curve
from qkdcore._workflow.tasks import analyses

_BASE_MB = 500  # Python with its libraries, and on a cluster the Snakemake processes around it
_BASE_MINUTES = 3
_TIME_MARGIN = 10  # for slow nodes, and solves that need many iterations
_CVXPY_SLOWDOWN = 50
_LASER_SLOWDOWN = 3
_FINITE_SLOWDOWN = 4
_SOLVES_TO_OPTIMIZE = 20


def seconds(curve: Curve, scenario: Scenario) -> float:
    """For all stages of one point."""
    analysis, modes = scenario.analysis, len(scenario.receiver.modes)
    if curve.witness:
        solving, work = 0.0, sum(eigenvalue_work(modes, n + 1, False) for n in range(curve.witness[1]))
    else:
        planned = analyses(scenario)
        solving = sum(0.05 + 2e-3 * r.size.blocks + 2e-6 * r.size.hessian_entries for r in planned)
        work = MOST_WORK * (scenario.receiver.scheme == "active") + sum(
            r.photons * eigenvalue_work(len(r.optics.modes), r.photons + 1, r.optics.vertices)
            for r in planned
        )
    for applies, factor in (
        (analysis.solver == "frank_wolfe", _CVXPY_SLOWDOWN),
        (not scenario.source.is_single_photon, _LASER_SLOWDOWN),
        (scenario.finite, _FINITE_SLOWDOWN),
        (curve.optimizes, _SOLVES_TO_OPTIMIZE),
    ):
        solving *= factor if applies else 1
    return solving + 5e-9 * work * (_CVXPY_SLOWDOWN if analysis.minima == "sdp" else 1) + 2e-4 * modes


def minutes(curve: Curve) -> int:
    total = sum(seconds(curve, scenario) for scenario in curve.scenarios.values())
    return _BASE_MINUTES + math.floor(_TIME_MARGIN * total / 60)


def megabytes(curve: Curve) -> int:
    """The largest point's peak, and what is kept of all points until the job ends."""
    if curve.witness:
        return 2 * _BASE_MB
    peaks = [
        sum(0.2 * r.size.blocks + 6e-5 * r.size.hessian_entries for r in analyses(scenario))
        + 2e-3 * len(scenario.receiver.modes)
        for scenario in curve.scenarios.values()
    ]
    return _BASE_MB + math.ceil(max(peaks) + len(peaks))
