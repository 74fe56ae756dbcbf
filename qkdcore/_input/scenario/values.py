"""The kinds of value that a scenario's keys take. A ValueError says what is wrong with one."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field

from qkdcore._input.names import folded
from qkdcore._input.scenario.documents import NUMBER
from qkdcore._input.text import quoted

MAX_NAME_LENGTH = 60
_SUM_SLACK = 1e-6 + 1e-15  # three times 0.333333 must pass, despite rounding


def described(value: object) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**30):
        return str(value)
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a mapping"
    return f"a value of type {type(value).__name__}"


def as_number(value: object) -> float:
    # Text is accepted because PyYAML, and so Snakemake, hand over 1e-10 as text.
    if isinstance(value, str):
        if not NUMBER.fullmatch(value.strip()):
            hint = ""
            if re.fullmatch(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)? ?%?", value):
                hint = "; write a decimal point and no thousands separator"
            elif re.fullmatch(r"[-+]?0[\d.]+", value):
                hint = "; leave out the leading zero, which can mean octal"
            raise ValueError(f"expected a number, got {quoted(value)}{hint}")
    elif isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError(f"expected a number, got {described(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, got {number}")
    return number + 0.0  # -0.0 becomes 0.0


def as_fraction(value: object) -> float:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        digits = value.rstrip()[:-1].strip()
        return float(Decimal(repr(as_number(digits))).scaleb(-2))
    return as_number(value)


def as_whole(value: object) -> int:
    number = as_number(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {number}")
    return int(Decimal(value)) if isinstance(value, int | str) else int(number)


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"expected true or false, got {described(value)}")
    return value


def as_range(value: object, read: Callable[[object], float] = as_number) -> list[float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"expected two numbers, as [low, high], got {described(value)}")
    low, high = map(read, value)
    if low >= high:
        raise ValueError(f"the first number must be below the second, got [{low}, {high}]")
    return [low, high]


def read_each(values: dict[str, object], read: Callable[[object], float]) -> dict[str, float]:
    numbers = {}
    for name, value in values.items():
        try:
            numbers[name] = read(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return numbers


def as_number_or_text(value: object) -> float | str:
    return value if isinstance(value, str) and not NUMBER.fullmatch(value.strip()) else as_number(value)


def tidy_choice(value: object) -> object:
    return re.sub(r"[-\s]", "_", value.strip().lower()) if isinstance(value, str) else value


def as_path(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected the path of a table, got {described(value)}")
    return value


def is_file_name(value: object) -> bool:
    """Where a number or a file may stand: whether a text has a folder or an ending, as pass.csv has."""
    if not isinstance(value, str) or NUMBER.fullmatch(value.strip()):
        return False
    return bool(re.search(r"[^.]\.[^\W\d]\w*$", value) or re.search(r"[/\\].*[^\W\d]", value))


def or_file(read: Callable[[object], float], top: float) -> BeforeValidator:
    """A number from 0 to `top`, or the path of a table."""

    def validated(value: object) -> object:
        if value is None or is_file_name(value):
            return value
        if not 0 <= (number := read(value)) <= top:
            raise ValueError(f"{described(value)} is {'negative' if number < 0 else f'above {top:g}'}")
        return number

    return BeforeValidator(validated)


def as_name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected a name, got {described(value)}")
    name = value if isinstance(value, str) else described(value)
    if not name.strip(" _") or not name.isprintable() or len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"{quoted(name)} is no name: use 1 to {MAX_NAME_LENGTH} printable characters")
    return name


def distinct_names(written: Iterable[object]) -> list[str]:
    seen: dict[str, str] = {}
    for name in map(as_name, written):
        if folded(name) in seen:
            raise ValueError(f"a table could not tell {quoted(seen[folded(name)])} from {quoted(name)}")
        seen[folded(name)] = name
    return list(seen.values())


def require_sum_of_one(probabilities: Iterable[float], what: str) -> None:
    total = math.fsum(probabilities)
    if abs(total - 1) > _SUM_SLACK:
        raise ValueError(f"{what} add up to {total:.9g}, and must add up to 1 within 1e-6")


Name = Annotated[str, BeforeValidator(as_name)]
Number = Annotated[float, BeforeValidator(as_number)]
Integer = Annotated[int, BeforeValidator(as_whole)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(as_number)]
Probability = Annotated[float, Field(ge=0, le=1), BeforeValidator(as_fraction)]
OpenProbability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(as_fraction)]
BelowOne = Annotated[float, Field(ge=0, lt=1), BeforeValidator(as_fraction)]
TablePath = Annotated[str, BeforeValidator(as_path)]
AnyCase = BeforeValidator(tidy_choice)
Positive = Annotated[float, Field(gt=0), BeforeValidator(as_number)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Angle = Annotated[float, Field(ge=-360, le=360), BeforeValidator(as_number)]
