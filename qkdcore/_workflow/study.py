"""A study as plain values: every point's scenario, and how to show them."""

from dataclasses import dataclass

from qkdcore._model.scenario import Scenario


@dataclass(frozen=True)
class Point:
    scenario: Scenario  # in a study of minima, only its receiver and analysis count
    parameters: dict[str, float]  # the named parameters that the scenario uses
    swept: dict[str, float]  # the first is the figure's horizontal axis
    efficiency_file: str  # as the config names it, or ""
    counts_file: str


@dataclass(frozen=True)
class Curve:
    label: str
    panel: str
    points: tuple[Point, ...]


@dataclass(frozen=True)
class Style:
    x_label: str | None
    x_scale: str
    y_scale: str
    squashing_line: bool


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    curves: tuple[Curve, ...]
    style: Style | None  # left out where a change of style must change nothing
    witness: str | None = None  # set for a study of minima
    max_photons: int = 0


@dataclass(frozen=True)
class Stored:
    """An item of a stage file."""

    file: str
    item: str


@dataclass(frozen=True)
class SolvedStudy:
    """A study, and per curve and point where the stages put its results."""

    study: Study
    results: tuple[tuple[Stored, ...], ...]
    observations: tuple[tuple[Stored, ...], ...] = ()  # for the squashing line only

    @property
    def files(self) -> list[str]:
        return sorted({place.file for curve in (*self.results, *self.observations) for place in curve})


def describe_point(study: Study, curve: Curve, point: Point) -> str:
    where = [f"study {study.name}", f'panel "{curve.panel}"' * bool(curve.panel)]
    where.append(f'curve "{curve.label}"' * bool(curve.label))
    return ", ".join([*filter(None, where), *(f"{name} = {value!r}" for name, value in point.swept.items())])
