"""The workflow's small results, as JSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qkdcore._atomic import atomic_path
from qkdcore._store.container import REBUILD, decoding


def write_json(path: str | Path, value: object) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(value, indent=1))


def read_json(paths: Sequence[str | Path], remedy: str = REBUILD) -> dict[str, Any]:
    """The entries of all these files."""
    entries: dict[str, Any] = {}
    for path in paths:
        with decoding(path, remedy):
            entries |= json.loads(Path(path).read_bytes())
    return entries
