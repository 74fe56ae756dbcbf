"""The values that a sweep runs over."""

from decimal import Decimal
from typing import Any, Self

from pydantic import Field, RootModel, model_validator

from qkdcore._errors import InputError
from qkdcore._input.schema import Number, Section, validate
from qkdcore._input.text import printable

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


def sweep_settings(sweep: dict[str, Any], source: str, at: str) -> list[dict[str, float]]:
    """One setting for each point: the parameters of a sweep move together. No sweep is one point."""
    columns = {name: _values(given, source, f"{at}.{printable(name, 60)}") for name, given in sweep.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{printable(name, 60)} has {len(values)}" for name, values in columns.items())
        raise InputError(
            f"{source}: {at}: the parameters move together and need equally many values, but {lengths}"
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)] or [{}]


def _values(given: object, source: str, at: str) -> list[float]:
    if isinstance(given, dict):
        return validate(Range, given, source, at).values()
    if not isinstance(given, list) or not 1 <= len(given) <= MAX_POINTS:
        raise InputError(
            f"{source}: {at}: expected a list of 1 to {MAX_POINTS:,} numbers, or {{from: …, to: …, step: …}}"
        )
    return validate(Values, given, source, at).root
