"""How much of a curve one job takes, and its time and memory, estimated from the size of its problems."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qkdcore._analysis.minima import MOST_WORK
from qkdcore._analysis.size import eigenvalue_work
from qkdcore._study import Curve
from qkdcore._workflow.planning.tasks import analyses

PART_POINTS = 128  # starting a part's jobs costs as much as about thirty small solves
_PART_SECONDS = 60
_BASE_MB = 500  # Python with its libraries, and on a cluster the Snakemake processes around it
_BASE_MINUTES = 3
_TIME_MARGIN = 10  # for slow nodes, and solves that need many iterations


def parts(curve: Curve) -> Iterator[Curve]:
    """Named CURVE, then CURVE.2 and so on."""
    length = min(PART_POINTS, math.ceil(_PART_SECONDS / max(_seconds(curve))))
    for number, start in enumerate(range(0, len(curve.points), length), 1):
        name = curve.name if number == 1 else f"{curve.name}.{number}"
        yield replace(curve, name=name, points=curve.points[start : start + length])


def minutes(part: Curve) -> int:
    return _BASE_MINUTES + math.floor(_TIME_MARGIN * sum(_seconds(part)) / 60)


def megabytes(part: Curve) -> int:
    """The largest point's peak, and 1 MB of each point that is kept until the job ends."""
    peak = max(
        sum(0.2 * r.size.blocks + 6e-5 * r.size.hessian_entries for r in analyses(scenario))
        + 2e-3 * len(scenario.receiver.modes)
        for scenario in part.scenarios.values()
    )
    return _BASE_MB + math.ceil(peak) + len(part.points)


def _seconds(curve: Curve) -> Iterator[float]:
    """For all stages of each point. The factors say how much slower CVXPY, a laser and the rest are."""
    for scenario in curve.scenarios.values():
        solving, work = 0.0, MOST_WORK if len(scenario.receiver.layout.settings) > 1 else 0.0
        for r in analyses(scenario):
            solving += 0.05 + 2e-3 * r.size.blocks + 2e-6 * r.size.hessian_entries
            work += r.photons * eigenvalue_work(len(r.optics.modes), r.photons + 1, r.optics.vertices)
        work *= 50 if scenario.analysis.minima == "sdp" else 1
        solving *= 50 if scenario.analysis.solver == "frank_wolfe" else 1
        solving *= 1 if scenario.source.is_single_photon else 3
        solving *= (4 if scenario.finite else 1) * (20 if curve.optimizes else 1)
        yield solving + 5e-9 * work + 2e-4 * len(scenario.receiver.modes)
