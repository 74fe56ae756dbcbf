"""Estimates of time and memory from a problem's size, to split jobs and to ask a cluster for resources."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qkdcore._analysis.minima import MOST_WORK
from qkdcore._analysis.size import eigenvalue_work
from qkdcore._model.scenario import Analysis
from qkdcore._workflow.orders import ObservationsTask, PovmTask, SolveTask, TailsTask, Task, WitnessTask

_BASE_MB = 500  # Python with its libraries, and on a cluster the Snakemake processes around it
_BASE_MINUTES = 3
_TIME_MARGIN = 10  # for slow nodes, and solves that need many iterations
_CVXPY_SLOWDOWN = 50


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0
    peak_mb: float = 0.0  # while the task runs
    kept_mb: float = 0.0  # until its job ends


def estimate(task: Task) -> Cost:
    match task:
        case SolveTask(scenario, _, analyses):
            sizes = [analysis.relaxation.size for analysis in analyses]
            seconds = sum(0.05 + 2e-3 * size.blocks + 2e-6 * size.hessian_entries for size in sizes)
            megabytes = sum(0.2 * size.blocks + 6e-5 * size.hessian_entries for size in sizes)
            modes = len(scenario.receiver.modes)
            slowdown = _CVXPY_SLOWDOWN if scenario.analysis.solver == "frank_wolfe" else 1
            return Cost(seconds * slowdown + 1e-4 * modes, megabytes + 2e-3 * modes, 0.5)
        case TailsTask(_, relaxation, analysis):
            optics = relaxation.optics
            work = eigenvalue_work(len(optics.modes), relaxation.photons + 1, optics.vertices)
            return _minima_cost(relaxation.photons * work + MOST_WORK * (optics.scheme == "active"), analysis)
        case WitnessTask(modes=modes, max_photons=photons, analysis=analysis):
            return _minima_cost(sum(eigenvalue_work(modes, n + 1, False) for n in range(photons)), analysis)
        case ObservationsTask(receiver):
            return Cost(0.05 + 1e-4 * len(receiver.modes), 2e-3 * len(receiver.modes))
        case PovmTask(optics, depth):
            return Cost(0.01, kept_mb=4e-4 * len(optics.modes) * (depth + 1) ** 3)
    return Cost()


def _minima_cost(work: int, analysis: Analysis) -> Cost:
    return Cost(5e-9 * work * (_CVXPY_SLOWDOWN if analysis.minima == "sdp" else 1), min(500, 5e-6 * work))


def resources(costs: Iterable[Cost]) -> tuple[int, int]:
    """Megabytes and minutes for a job that runs these tasks one after another."""
    tasks = list(costs)
    megabytes = max((task.peak_mb for task in tasks), default=0) + sum(task.kept_mb for task in tasks)
    minutes = _TIME_MARGIN * sum(task.seconds for task in tasks) / 60
    return _BASE_MB + math.ceil(megabytes), _BASE_MINUTES + math.floor(minutes)
