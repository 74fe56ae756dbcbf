"""How much of a curve one job takes, and its time and memory, estimated from the size of its problems."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from qkdcore._analysis.cost import Cost
from qkdcore._errors import QkdcoreError
from qkdcore._store import read_certificate
from qkdcore._study import Curve, Run
from qkdcore._workflow.planning.tasks import cost

PART_POINTS = 128  # starting a part's jobs costs as much as about thirty small solves
_PART_SECONDS = 60
_BASE_MB = 500  # Python with its libraries, and on a cluster the Snakemake processes around it
_BASE_MINUTES = 3
_TIME_MARGIN = 10  # for slow nodes, and solves that need many iterations
_SEARCH_SOLVES = 20  # what optimizing a point costs, in rates


def parts(curve: Curve) -> Iterator[Curve]:
    """Named CURVE, then CURVE.2 and so on."""
    length = min(PART_POINTS, math.ceil(_PART_SECONDS / max(each.seconds for each in _costs(curve))))
    for number, start in enumerate(range(0, len(curve.points), length), 1):
        name = curve.name if number == 1 else f"{curve.name}.{number}"
        yield replace(curve, name=name, points=curve.points[start : start + length])


def minutes(work: Curve | Run) -> int:
    return _BASE_MINUTES + math.floor(_TIME_MARGIN * sum(each.seconds for each in _costs(work)) / 60)


def megabytes(work: Curve | Run) -> int:
    """The largest point's peak, and 1 MB of each point that is kept until the job ends."""
    costs = _costs(work)
    return _BASE_MB + math.ceil(max(each.bytes for each in costs) / 1e6) + len(costs)


def _costs(work: Curve | Run) -> list[Cost]:
    if isinstance(work, Run):
        return [_cost_of_plan(work.plan)]
    repeats = _SEARCH_SOLVES if work.optimizes else 1
    return [Cost(each.bytes, repeats * each.seconds) for each in map(cost, work.scenarios.values())]


@cache
def _cost_of_plan(file: str) -> Cost:
    """To fit a run's counts, a job may have to solve problems as large as its plan's."""
    try:
        return cost(read_certificate(file).scenario)
    except QkdcoreError:  # the job will say what is wrong with it
        return Cost(0, 0)
