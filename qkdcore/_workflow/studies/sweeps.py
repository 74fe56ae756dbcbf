"""The values that a sweep or a grid runs over."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import product
from typing import Any, Self

from pydantic import Field, RootModel, model_validator

from qkdcore._errors import InputError
from qkdcore._input.scenario.schema import Number, Section, validate
from qkdcore._input.text import printable
from qkdcore._workflow.studies.study import Axis

MAX_POINTS = 100_000


class Range(Section):
    start: Number = Field(alias="from")
    to: Number
    step: Number

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if not self.step or (self.to - self.start) / self.step < 0:
            raise ValueError("step must lead from `from` towards `to`")
        if (self.to - self.start) / self.step >= MAX_POINTS:
            raise ValueError(f"more than the limit of {MAX_POINTS:,} points")
        return self

    def values(self) -> list[float]:
        # In decimal, so that a range and a list give the very same points, and share their results.
        start, to, step = (Decimal(repr(number)) for number in (self.start, self.to, self.step))
        return [float(start + index * step) for index in range(int((to - start) / step) + 1)]


class Values(RootModel[list[Number]]):
    pass


def read_axes(sweep: dict[str, Any], grid: dict[str, Any], source: str, at: str) -> tuple[Axis, ...]:
    """The entries of a sweep move together, as one axis. Each entry of a grid is an axis of its own."""

    def columns(entries: dict[str, Any], key: str) -> Axis:
        return {
            name: _values(given, source, f"{at}.{key}.{printable(name, 60)}")
            for name, given in entries.items()
        }

    together = columns(sweep, "sweep")
    if len({len(values) for values in together.values()}) > 1:
        lengths = ", ".join(f"{printable(name, 60)} has {len(values)}" for name, values in together.items())
        raise InputError(
            f"{source}: {at}.sweep: the parameters move together and need equally many values, but {lengths}"
            "; for every combination of them, write grid in place of sweep"
        )
    return (*filter(None, [together]), *({name: values} for name, values in columns(grid, "grid").items()))


def axis_length(axis: Axis) -> int:
    return len(next(iter(axis.values())))


def combinations(axes: Sequence[Axis]) -> list[dict[str, float]]:
    """The swept values of each point, with the last axis moving fastest. No axis is one point."""
    return [
        {name: values[step] for axis, step in zip(axes, steps, strict=True) for name, values in axis.items()}
        for steps in product(*(range(axis_length(axis)) for axis in axes))
    ]


def _values(given: object, source: str, at: str) -> list[float]:
    if isinstance(given, dict):
        return validate(Range, given, source, at).values()
    if not isinstance(given, list) or not 1 <= len(given) <= MAX_POINTS:
        raise InputError(
            f"{source}: {at}: expected a list of 1 to {MAX_POINTS:,} numbers, or {{from: …, to: …, step: …}}"
        )
    return validate(Values, given, source, at).root
