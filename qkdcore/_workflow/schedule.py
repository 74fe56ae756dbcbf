"""The jobs of a run as the rules see them. It loads quickly, as every cluster job reads it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Self

from qkdcore._store.atomic import atomic_path
from qkdcore._workflow.layout import SCHEDULE


@dataclass(frozen=True)
class ScheduledJob:
    order: str  # the path of the file that says what to do
    inputs: list[str]
    mem_mb: int  # for a first attempt
    minutes: int
    caption: str = ""  # of a study, as reStructuredText


@dataclass
class Schedule:
    jobs: dict[str, dict[str, ScheduledJob]] = field(default_factory=dict)  # by kind, then by name
    targets: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # all that the run may write under results/
    solved_in: dict[str, str] = field(default_factory=dict)  # per point, its solve file

    def save(self) -> None:
        with atomic_path(SCHEDULE) as partial:
            partial.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls) -> Self:
        saved = json.loads(SCHEDULE.read_text())
        jobs = {
            kind: {name: ScheduledJob(**job) for name, job in named.items()}
            for kind, named in saved.pop("jobs").items()
        }
        return cls(jobs, **saved)
