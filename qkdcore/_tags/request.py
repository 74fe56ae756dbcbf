"""All that a user says about a run's tags."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input.text import quoted


@dataclass(frozen=True)
class Request:
    """The arguments of `qkdcore.tally`, as they were given. A number may still be text."""

    tags: Any
    start: Any = 0
    rounds: Any = 1
    alice: Any = None
    alice_totals: Any = None
    settings: Any = None
    tick_ps: Any = None
    rename: Mapping[Any, str] = field(default_factory=dict)
    ignore: Iterable[Any] = ()
    delays: Mapping[Any, Any] = field(default_factory=dict)
    slots: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    window: Sequence[Any] | None = None
    codes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    time_column: str | int | None = None
    channel_column: str | int | None = None


def exact(value: object, what: str) -> Fraction:
    """A number as it is written in decimals, or a fraction such as 625/8."""
    try:
        parts = [Decimal(part) for part in str(value).split("/", 1)]
        if all(part.is_finite() and abs(part.adjusted()) < 40 for part in parts):
            return Fraction(parts[0]) / Fraction(parts[1] if parts[1:] else 1)
    except (InvalidOperation, ZeroDivisionError):
        pass
    raise InputError(f"{what} is a number, and not {quoted(value)}.")


def whole(value: object, what: str) -> int:
    if isinstance(value, float) and abs(value) >= 2**53:
        raise InputError(f"{what} is the float {value!r}, which may have lost digits. Give an integer.")
    if (number := exact(value, what)).denominator != 1:
        raise InputError(f"{what} is a whole number, and not {quoted(value)}.")
    return int(number)
