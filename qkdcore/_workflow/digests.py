"""Names for values that change exactly when the values do."""

import hashlib
import json
from dataclasses import is_dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

_LONG = 64  # a longer table is described by its digest
_REMEMBERED_TABLES = 64

# By identity, as every point of a sweep holds the same table. The table is kept so that its id stays its own.
_table_digests: dict[int, tuple[object, str]] = {}


def digest(value: object) -> str:
    return hashlib.sha256(_canonical(value).encode()).hexdigest()[:20]


def file_digest(path: str | Path) -> str:
    """The SHA-256 of a file, or "" if there is none to read."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else ""
    except OSError:
        return ""


def describe(value: object) -> Any:
    """The value as JSON data."""
    return json.loads(_canonical(value))


def _canonical(value: object) -> str:
    return json.dumps(value, default=_plain, allow_nan=False, separators=(",", ":"))


def _plain(value: object) -> object:
    if isinstance(value, Fraction):
        return str(value)
    if not is_dataclass(value):
        raise TypeError(f"a {type(value).__name__} has no canonical form")
    return {name: _shortened(getattr(value, name)) for name in value.__dataclass_fields__}


def _shortened(value: object) -> object:
    if not (isinstance(value, tuple) and len(value) > _LONG and isinstance(value[0], tuple | str)):
        return value
    if id(value) not in _table_digests:
        if len(_table_digests) >= _REMEMBERED_TABLES:
            _table_digests.clear()
        _table_digests[id(value)] = value, digest(value)
    return {"entries": len(value), "digest": _table_digests[id(value)][1]}
