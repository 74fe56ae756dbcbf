"""What spares solving a point twice, in whichever study."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qkdcore._errors import InputError
from qkdcore._store.json_files import read_json, write_json
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.planning.digests import digest


def cached(
    job: Job, compute: Callable[[Any], Any], task: object, is_valid: Callable[[Any], bool] = bool
) -> Any:
    """What this code has computed for this task before, or else computes now."""
    key = digest([job.settings["code"], task])
    path = job.results / "cache" / f"{key}.json"
    with suppress(InputError, KeyError, ValueError):  # an entry that is missing or damaged is computed anew
        entry = read_json([path])
        if entry["checksum"] == digest([key, entry["value"]]) and is_valid(entry["value"]):
            return entry["value"]
    value = compute(task)
    write_json(path, {"value": value, "checksum": digest([key, value])})
    return value
