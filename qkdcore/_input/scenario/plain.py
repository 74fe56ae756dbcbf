"""Copies nested values into plain dicts, lists and scalars, within limits of size and depth."""

import os
from collections.abc import Mapping
from typing import Any

from qkdcore._errors import InputError

MAX_DEPTH = 30
MAX_VALUES = 500_000
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
TOO_MANY = f"more than the limit of {MAX_VALUES:,} values, with aliases expanded"
_CHARACTERS_PER_VALUE = 100  # so that aliases of one long text count for their size


def plain_copy(root: object, source: str) -> Any:
    """A copy that shares no container with `root`, and holds no numpy value, tuple or Path."""
    remaining = MAX_VALUES

    def copy(value: Any, depth: int) -> Any:
        nonlocal remaining
        remaining -= 1 + (len(value) // _CHARACTERS_PER_VALUE if isinstance(value, str) else 0)
        if remaining < 0:
            raise InputError(f"{source}: {TOO_MANY}")
        if value is None or type(value) in (float, int, str, bool):
            return value
        if depth > MAX_DEPTH:
            raise InputError(f"{source}: {TOO_DEEP}")
        if isinstance(value, Mapping):
            return {key: copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [copy(item, depth + 1) for item in value]
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if hasattr(value, "tolist") and hasattr(value, "dtype"):
            if getattr(value, "size", 1) > remaining:
                raise InputError(f"{source}: {TOO_MANY}")
            if hasattr(value, "keys") and any(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
                # A pandas Series with names, whose order must not be taken for the detectors' order.
                named = dict(value.items())
                return copy(named, depth) if len(named) == len(value) else value
            converted = value.tolist()
            return value if type(converted) is type(value) else copy(converted, depth + 1)
        return value

    return copy(root, 1)
