"""A study's points joined with what the stages stored for them."""

from collections.abc import Sequence
from dataclasses import dataclass

from qkdcore._analysis.minima import Minima
from qkdcore._errors import QkdcoreError
from qkdcore._result import KeyRateResult
from qkdcore._store import Failure, read_stage
from qkdcore._store.stages import Item
from qkdcore._workflow.layout import certificate_file
from qkdcore._workflow.study import Point, SolvedStudy, Stored, describe_point


@dataclass(frozen=True)
class Rated:
    point: Point
    result: KeyRateResult | Failure
    certificate: str  # "" for a failed point


def read_items(places: Sequence[Stored], item_type: type[Item]) -> list[Item | Failure]:
    files = {file: read_stage(file, item_type) for file in {place.file for place in places}}
    return [files[place.file][place.item] for place in places]


def read_rates(solved: SolvedStudy) -> list[list[Rated]]:
    """Per curve, its points."""
    return [
        [
            Rated(point, result, "" if isinstance(result, Failure) else certificate_file(place.item))
            for point, place, result in zip(
                curve.points, places, read_items(places, KeyRateResult), strict=True
            )
        ]
        for curve, places in zip(solved.study.curves, solved.results, strict=True)
    ]


def read_minima(solved: SolvedStudy) -> list[dict[int, float]]:
    """Per curve, the minimum for each photon number."""
    curves = []
    stored = read_items([place for (place,) in solved.results], Minima)
    for curve, minima in zip(solved.study.curves, stored, strict=True):
        if isinstance(minima, Failure):
            raise QkdcoreError(f"{describe_point(solved.study, curve, curve.points[0])}: {minima.reason}")
        curves.append({photons: value for (_, photons), value in sorted(minima.per_photon_number.items())})
    return curves
