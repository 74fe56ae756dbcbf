"""Names for values that change exactly when the values do."""

import hashlib
import json
from fractions import Fraction
from typing import Any

_LONG = 64  # a longer table is described by its digest
# By identity, as every point of a sweep holds the same table. The table is kept so that its id stays its own.
_long_tables: dict[int, tuple[object, object]] = {}


def digest(value: object) -> str:
    return hashlib.sha256(canonical_json(value).encode()).hexdigest()[:20]


def canonical_json(value: object) -> str:
    return json.dumps(value, default=_plain, allow_nan=False, separators=(",", ":"))


def _plain(value: Any) -> object:
    if isinstance(value, Fraction):
        return str(value)
    return {name: _shortened(getattr(value, name)) for name in value.__dataclass_fields__}


def _shortened(value: object) -> object:
    if not (isinstance(value, tuple) and len(value) > _LONG and isinstance(value[0], tuple | str)):
        return value
    if id(value) not in _long_tables:
        _long_tables[id(value)] = value, {"entries": len(value), "digest": digest(value)}
    return _long_tables[id(value)][1]
