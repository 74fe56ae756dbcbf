"""Reading and writing the items of a numerical job, where one failed item must not cost the others."""

import time
import traceback
from collections.abc import Callable
from typing import Any, Generic

from qkdcore._errors import InputError, QkdcoreError
from qkdcore._store import Failure, read_stage, write_stage
from qkdcore._store.stages import Item
from qkdcore._workflow.digests import describe
from qkdcore._workflow.job import Job
from qkdcore._workflow.orders import Task


class _EarlierFailureError(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class Inputs(Generic[Item]):
    """The items of a job's inputs from one stage. Using a failed one fails the item that needs it."""

    def __init__(self, job: Job, stage: str, item_type: type[Item]) -> None:
        self._items: dict[str, Item | Failure] = {}
        for file in job.inputs:
            if file.parent.name == stage:
                self._items |= read_stage(file, item_type)

    def __getitem__(self, name: str) -> Item:
        item = self._items[name]
        if isinstance(item, Failure):
            raise _EarlierFailureError(item)
        return item


def _attempt_items(job: Job, compute: Callable[[str, Any], Item]) -> dict[str, Item | Failure]:
    items: dict[str, Item | Failure] = {}
    tasks: dict[str, Task] = job.order
    for name, task in tasks.items():
        started = time.process_time()
        try:
            items[name] = compute(name, task)
        except (InputError, OSError, MemoryError):
            raise  # no property of the item, so it must not be stored as one
        except _EarlierFailureError as earlier:
            items[name] = earlier.failure
        except QkdcoreError as error:
            items[name] = Failure(str(error), error.exit_status)
        except Exception as error:
            traceback.print_exc(file=job.log)
            items[name] = Failure(f"An internal error stopped this point ({type(error).__name__}: {error}).")
        seconds = time.process_time() - started
        print(f"{name} took {seconds:.3f} s: {getattr(items[name], 'reason', 'ok')}", file=job.log)
    return items


def store_items(job: Job, item_type: type[Item], compute: Callable[[str, Any], Item]) -> None:
    """Compute every task of the job's order, and write the job's output."""
    write_stage(job.outputs[0], item_type, _attempt_items(job, compute), describe(job.order))
