"""The record of the files that the workflow made. It deletes these, and never any other."""

import contextlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from qkdcore._store.atomic import atomic_path
from qkdcore._workflow.layout import LEDGER, ORDERS, RESULTS
from qkdcore._workflow.schedule import Schedule

_GENERATED = re.compile(r"results(/[a-z]+){1,2}/[\w-]+\.[a-z0-9]+")
_PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")


@dataclass(frozen=True)
class Ledger:
    files: list[str] = field(default_factory=list)
    solved_in: dict[str, str] = field(default_factory=dict)  # per point, its solve file
    superseded: dict[str, str] = field(default_factory=dict)  # per point, a solve file no longer planned


def read_ledger() -> Ledger:
    try:
        return Ledger(**json.loads(LEDGER.read_text()))
    except (FileNotFoundError, ValueError, TypeError):
        return Ledger()


def _write(ledger: Ledger) -> None:
    RESULTS.mkdir(exist_ok=True)
    with atomic_path(LEDGER) as partial:
        partial.write_text(json.dumps(asdict(ledger)))


def record_plan(files: Iterable[str], solved_in: dict[str, str]) -> bool:
    """Enter the files before any is written, and say whether they differ from those of the last run."""
    old, planned = read_ledger(), set(files)
    superseded = {
        point: file
        for earlier in (old.superseded, old.solved_in)
        for point, file in earlier.items()
        if file not in planned and Path(file).is_file()
    }
    _write(Ledger(sorted(planned.union(old.files)), solved_in, superseded))
    return planned != set(old.files)


def remove_stale(planned: Iterable[str]) -> list[str]:
    """Delete what earlier configs and killed jobs have left."""
    ledger, keep = read_ledger(), set(planned)
    ours = {file for file in ledger.files if _GENERATED.fullmatch(file)} | keep
    stale = [Path(file) for file in sorted(ours - keep)]
    for folder in {Path(file).parent for file in ours}:
        for partial in folder.glob(".*.partial"):
            if (match := _PARTIAL.fullmatch(partial.name)) and str(folder / match[1]) in ours:
                stale.append(partial)
    removed = []
    for path in stale:
        with contextlib.suppress(FileNotFoundError):
            path.unlink()
            removed.append(str(path))
    _write(Ledger(sorted(keep), ledger.solved_in))
    return removed


def remove_stale_orders() -> None:
    current = {Path(job.order) for jobs in Schedule.load().jobs.values() for job in jobs.values()}
    for order in set(ORDERS.iterdir()) - current:
        order.unlink(missing_ok=True)
