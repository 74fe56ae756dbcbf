"""The Snakefile's steps around its rules: plan the run, start it, and explain a failure."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from qkdcore._errors import InputError, QkdcoreError
from qkdcore._workflow import layout
from qkdcore._workflow.job import describe_os_error
from qkdcore._workflow.ledger import record_plan
from qkdcore._workflow.lock import clear_dead_lock, hold_lock
from qkdcore._workflow.schedule import Schedule


def prepare(
    scripts: Path, config_files: Sequence[Path], overrides: Mapping[str, Any], main: bool
) -> Schedule:
    """A cluster job takes the schedule of its run, so that the config may be edited while jobs wait."""
    _share_package(scripts.parent)
    with _reporting_errors():
        if not main:
            return Schedule.load()
        if len(config_files) > 1:
            raise InputError("Give one --configfile: it takes the place of config/config.yaml.")
        from qkdcore._workflow.expansion import load_studies
        from qkdcore._workflow.plan import plan_run

        clear_dead_lock()
        return plan_run(load_studies(next(iter(config_files), layout.DEFAULT_CONFIG), overrides), scripts)


def start(schedule: Schedule) -> None:
    with _reporting_errors():
        hold_lock()
        shutil.rmtree(layout.ERRORS, ignore_errors=True)
        layout.ERRORS.mkdir(exist_ok=True)
        schedule.save()
        if record_plan(schedule.files, schedule.solved_in):
            Path(layout.FINISHED).unlink(missing_ok=True)


def explain_failure() -> None:
    """End with the jobs' own messages, which Snakemake's have pushed out of sight, and their exit status."""
    errors = {}
    for file in sorted(layout.ERRORS.glob("*.json")):
        with contextlib.suppress(OSError, ValueError):
            message, exit_status = json.loads(file.read_text())
            errors[message] = exit_status
    if errors:
        _exit("\nError: ".join(errors), min(errors.values()))


def _share_package(workflow: Path) -> None:
    """In a checkout, jobs must run the code that was digested, and not some installed copy of it."""
    if Path(__file__).resolve().parents[2] == workflow.resolve():
        paths = (str(workflow), os.environ.get("PYTHONPATH"))
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


@contextlib.contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except QkdcoreError as error:
        _exit(str(error), error.exit_status)
    except OSError as error:
        _exit(describe_os_error(error), 1)


def _exit(message: str, exit_status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(exit_status)
