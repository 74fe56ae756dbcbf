"""Splits each curve into parts. Every stage has one job for each part."""

from collections.abc import Iterator
from dataclasses import replace

from qkdcore._analysis.size import eigenvalue_work
from qkdcore._errors import InputError
from qkdcore._model.scenario import Receiver
from qkdcore._model.witnesses import WITNESSES
from qkdcore._workflow import cost
from qkdcore._workflow.study import Curve, Point, Study, describe_point

PART_POINTS = 128  # starting a part's jobs costs as much as about thirty small solves
_PART_SECONDS = 60
_MOST_WITNESS_WORK = 2e10


def plan_parts(study: Study) -> list[Curve]:
    """Named CURVE, then CURVE.2 and so on. Raises InputError for a problem past the size limits."""
    return [
        replace(curve, name=curve.name + f".{number}" * (number > 1), points=tuple(points))
        for curve in study.curves
        for number, points in enumerate(_split(study, curve), 1)
    ]


def _split(study: Study, curve: Curve) -> Iterator[list[Point]]:
    """Counted from the start, so that a longer sweep keeps its full parts."""
    part: list[Point] = []
    seconds = 0.0
    for point in curve.points:
        if len(part) == PART_POINTS or seconds >= _PART_SECONDS:
            yield part
            part, seconds = [], 0.0
        try:
            if curve.witness:
                _require_minima(point.scenario.receiver, *curve.witness)
            seconds += cost.seconds(curve, point.scenario)
        except InputError as error:
            raise InputError(f"{describe_point(study, curve, point)}: {error}") from None
        part.append(point)
    yield part


def _require_minima(receiver: Receiver, witness: str, photons: int) -> None:
    modes, witnesses = sum(map(any, receiver.modes)), WITNESSES[receiver.scheme]
    if witness not in witnesses:
        raise InputError(f"the {receiver.scheme} scheme has the witnesses {' and '.join(witnesses)}.")
    if receiver.is_uncertain or receiver.dark_count_tolerance:
        raise InputError("minima are shown for the listed values, so drop the receiver's tolerances.")
    if not modes:
        raise InputError("no detector responds in any mode.")
    if eigenvalue_work(modes, photons, False) > _MOST_WITNESS_WORK:
        raise InputError(f"{modes} modes with {photons} photons are too many: reduce minima.max_photons.")
