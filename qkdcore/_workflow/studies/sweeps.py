"""The values that a sweep or a grid runs over."""

from collections.abc import Sequence
from decimal import Context, Decimal
from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, RootModel, model_validator

from qkdcore._errors import InputError
from qkdcore._input.scenario.schema import Integer, Number, Section, validate
from qkdcore._input.text import printable
from qkdcore._study import Axis
from qkdcore._workflow.studies.config import Scale

MAX_POINTS = 100_000
# Keys whose value is [from, to]. A sweep sets KEY.from and KEY.to, and shows KEY.width.
WINDOW_KEYS = ("channel.time_range", "receiver.efficiency_range", "alice.efficiency_range")
_DIGITS = 6  # of the points of a logarithmic range, so that their names stay short


class Range(Section):
    start: Number = Field(alias="from")
    to: Number
    step: Number | None = None
    factor: Number | None = None
    points: Annotated[Integer, Field(ge=2, le=MAX_POINTS)] | None = None
    scale: Scale = "linear"

    @property
    def is_logarithmic(self) -> bool:
        return self.factor is not None or self.scale == "log"

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if [self.step, self.factor, self.points].count(None) != 2:
            raise ValueError("give exactly one of step, factor and points")
        if (
            self.points is None
            and "scale" in self.model_fields_set
            and (self.scale == "log") != (self.step is None)
        ):
            raise ValueError("a logarithmic range has a factor or points, and a linear one a step or points")
        if self.is_logarithmic and min(self.start, self.to, 1 if self.factor is None else self.factor) <= 0:
            raise ValueError("a logarithmic range needs numbers above 0")
        if self.step == 0 or self.factor == 1 or self._steps() < 0:
            raise ValueError(
                f"{'step' if self.factor is None else 'factor'} must lead from `from` towards `to`"
            )
        if self._steps() >= MAX_POINTS:
            raise ValueError(f"more than the limit of {MAX_POINTS:,} points")
        return self

    def _steps(self) -> Decimal:
        start, to = _decimal(self.start), _decimal(self.to)
        if self.factor is not None:
            return Context(prec=12).divide((to / start).ln(), _decimal(self.factor).ln())
        return Decimal(self.points - 1) if self.points else (to - start) / _decimal(self.step or 0)

    def values(self) -> list[float]:
        # In decimal, so that a range and a list give the very same points, and share their results.
        start, to, steps = _decimal(self.start), _decimal(self.to), int(self._steps())
        if self.step is not None:
            return [float(start + index * _decimal(self.step)) for index in range(steps + 1)]
        if self.factor is not None:
            return [float(start * _decimal(self.factor) ** index) for index in range(steps + 1)]
        if self.is_logarithmic:
            inner = (float(start * (to / start) ** (Decimal(index) / steps)) for index in range(1, steps))
            return [self.start, *(float(f"{value:.{_DIGITS}g}") for value in inner), self.to]
        return [float(start + (to - start) * index / steps) for index in range(steps + 1)]


def _decimal(number: float) -> Decimal:
    return Decimal(repr(number))


class Values(RootModel[list[Number]]):
    pass


def read_axes(sweep: dict[str, Any], grid: dict[str, Any], source: str, at: str) -> tuple[Axis, ...]:
    """The entries of a sweep move together, as one axis. Each entry of a grid is an axis of its own."""

    def columns(key: str, name: str, given: object) -> Axis:
        place = f"{at}.{key}.{printable(name, 60)}"
        if name in WINDOW_KEYS:
            return _windows(name, given, source, place)
        values = _values(given, source, place)
        is_count = name.startswith("finite.") and name.endswith("rounds") and is_logarithmic(given)
        return {name: [float(round(value)) for value in values] if is_count else values}

    together = {key: values for entry in sweep.items() for key, values in columns("sweep", *entry).items()}
    if len({len(values) for values in together.values()}) > 1:
        lengths = ", ".join(f"{printable(name, 60)} has {len(values)}" for name, values in together.items())
        raise InputError(
            f"{source}: {at}.sweep: the parameters move together and need equally many values, but {lengths}"
            "; for every combination of them, write grid in place of sweep"
        )
    return (*filter(None, [together]), *(columns("grid", *entry) for entry in grid.items()))


def is_logarithmic(given: object) -> bool:
    """Of an entry that `read_axes` has accepted."""
    return isinstance(given, dict) and Range.model_validate(given).is_logarithmic


def axis_length(axis: Axis) -> int:
    return len(next(iter(axis.values())))


def combinations(axes: Sequence[Axis]) -> list[dict[str, float]]:
    """The swept values of each point, with the last axis moving fastest. No axis is one point."""
    return [
        {name: values[step] for axis, step in zip(axes, steps, strict=True) for name, values in axis.items()}
        for steps in product(*(range(axis_length(axis)) for axis in axes))
    ]


def _windows(name: str, given: object, source: str, at: str) -> Axis:
    """The figure shows the windows by their widths or, if those do not tell them apart, by their starts."""
    if not (isinstance(given, list) and given and all(isinstance(w, list) and len(w) == 2 for w in given)):
        raise InputError(f"{source}: {at}: expected a list of windows, such as [[-50, 50], [-100, 100]]")
    starts, ends = (_values(list(side), source, at) for side in zip(*given, strict=True))
    widths = [float(_decimal(end) - _decimal(start)) for start, end in zip(starts, ends, strict=True)]
    sides = {f"{name}.from": starts, f"{name}.to": ends}
    return {f"{name}.width": widths} | sides if len(set(widths)) == len(widths) else sides


def _values(given: object, source: str, at: str) -> list[float]:
    if isinstance(given, dict):
        return validate(Range, given, source, at).values()
    if not isinstance(given, list) or not 1 <= len(given) <= MAX_POINTS:
        raise InputError(
            f"{source}: {at}: expected a list of 1 to {MAX_POINTS:,} numbers, or {{from: …, to: …, step: …}}"
        )
    return validate(Values, given, source, at).root
