"""Reading and writing the items of a stage's job, where one failed item must not cost the others."""

import json
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Generic, TypeVar, cast

from pydantic import TypeAdapter

from qkdcore._errors import InputError, QkdcoreError
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Scenario
from qkdcore._store.json_files import read_json
from qkdcore._store.stages import Failure, Item, read_stage, write_stage
from qkdcore._store.studies import read_parameters
from qkdcore._study import Curve
from qkdcore._workflow.jobs.job import Job, require_unchanged
from qkdcore._workflow.planning.digests import canonical_json, digest
from qkdcore._workflow.planning.tasks import Tasks
from qkdcore._workflow.studies.points import load_point

Value = TypeVar("Value")

_NO_MEMORY = (
    "There was not enough memory. Make the problem smaller, or free some memory and run again with "
    "--forceall, which solves no finished point again."
)


class _EarlierFailureError(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


def curve_settings(curve: Curve) -> dict[str, Any]:
    """What `load_curve` needs, as JSON data."""
    swept = [point.swept for point in curve.points]
    return {"curve": vars(curve) | {"points": ()}, "swept": swept, "digest": digest(curve.scenarios)}


def load_curve(job: Job) -> Curve:
    """The job's points, at their best parameters if the curve is optimized."""
    curve = Curve(**job.settings["curve"])
    curve = replace(curve, points=tuple(load_point(curve, swept) for swept in job.settings["swept"]))
    require_unchanged(digest(curve.scenarios), job.settings["digest"], job.output[0])
    return at_optima(curve, read_json(job.input["optimized"])) if job.input.get("optimized") else curve


def at_optima(curve: Curve, optima: dict[str, Any]) -> Curve:
    """The curve at the parameters that the optimize stage found, without the points whose search failed."""
    starts = {name: digest(scenario) for name, scenario in curve.scenarios.items()}
    require_unchanged({name: found["from"] for name, found in optima.items()}, starts, curve.name)
    best = {name: _read_scenario(found["scenario"]) for name, found in optima.items() if "scenario" in found}
    points = (replace(point, scenario=best[point.name]) for point in curve.points if point.name in best)
    return replace(curve, points=tuple(points))


_adapter = cache(TypeAdapter)


def _read_scenario(fields: dict[str, Any]) -> Scenario:
    """From `asdict`, which does not say of which class the source is."""
    if "station" in fields["source"]:
        fields = fields | {"source": _adapter(Pairs).validate_python(fields["source"])}
    return cast(Scenario, _adapter(Scenario).validate_python(fields))


class Inputs(Generic[Item]):
    """The items of an earlier stage, which must have been computed from these very `tasks`."""

    def __init__(self, files: list[str], item_type: type[Item], tasks: Tasks) -> None:
        self.items: dict[str, Item | Failure] = {}
        self.origins: dict[str, Any] = {}
        for file in files:
            self.items |= read_stage(file, item_type)
            self.origins |= {name: origin | {"file": file} for name, origin in read_parameters(file).items()}
        stored = {name: origin["from"] for name, origin in self.origins.items()}
        require_unchanged(stored, json.loads(canonical_json(tasks)), ", ".join(files))
        self._names = {task: name for name, task in tasks.items()}

    def __getitem__(self, task: object) -> Item:
        """Using a failed item fails the item that needs it."""
        item = self.items[self._names[task]]
        if isinstance(item, Failure):
            raise _EarlierFailureError(item)
        return item


def attempt(name: str, compute: Callable[[Any], Value], task: object) -> Value | Failure:
    started = time.process_time()
    outcome: Value | Failure
    try:
        outcome = compute(task)
    except (InputError, OSError):
        raise  # no property of the item, so it must not be stored as one
    except _EarlierFailureError as earlier:
        outcome = earlier.failure
    except MemoryError:
        outcome = Failure(_NO_MEMORY)
    except QkdcoreError as error:
        outcome = Failure(str(error), error.exit_status)
    except Exception as error:
        traceback.print_exc()
        outcome = Failure(f"An internal error stopped this point ({type(error).__name__}: {error}).")
    seconds = time.process_time() - started
    print(f"{name} took {seconds:.3f} s: {getattr(outcome, 'reason', 'ok')}", file=sys.stderr)
    return outcome


def store_items(
    job: Job,
    item_type: type[Item],
    tasks: Tasks,
    compute: Callable[[Any], Item],
    certificates: Mapping[str, str] | None = None,
) -> None:
    """Compute every task, and write the job's output. `compute` may add to `certificates`, by task digest."""
    items = {name: attempt(name, compute, task) for name, task in tasks.items()}
    origins = {name: {"from": task} for name, task in json.loads(canonical_json(tasks)).items()}
    for name, task in tasks.items():
        if certificates and (certificate := certificates.get(digest(task))):
            origins[name]["certificate"] = certificate
    write_stage(job.output[0], item_type, items, origins)
