"""A project folder with its own copy of the package and the workflow, which a test may edit."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from qkdcore._pipeline.certify import run_scenario
from qkdcore._store import read_certificate
from qkdcore._workflow.studies.expansion import list_scenarios

REPOSITORY = Path(__file__).resolve().parents[2]
PATIENCE_SECONDS = 600  # only so that a hang ends
QUIETLY = ("qkdcore", "run")
WITH_LOG = (*QUIETLY, "--full-log")
STAGES_OF_A_CURVE = dict.fromkeys(
    ("build_povm", "find_minima", "observe", "bound_photon_numbers", "solve"), 1
)
PRESENTING = {"present_study": 1, "tabulate": 1, "finish": 1}


def active_table(eta2: float) -> str:
    return f"detector,mode 1\nH/D,0.2\nV/A,{eta2}\n"


def small_config(*names: str) -> dict[str, Any]:
    """One two-point study for each name, with a table of its own."""
    return {
        "receiver": {"scheme": "active"},
        "channel": {"transmission": 0.5, "depolarization": 0.05, "resend_probability": 0.05},
        "analysis": {"bounds": "paper"},
        "studies": {
            name: {
                "receiver": {"efficiency": f"mismatch/{name}.csv"},
                "sweep": {"channel.distance_km": [0, 20]},
            }
            for name in names
        },
    }


@dataclass(frozen=True)
class Run:
    status: int
    output: str

    @property
    def jobs(self) -> dict[str, int]:
        """How many jobs of each rule finished."""
        rules = re.findall(r"^Finished jobid: \d+ \(Rule: (\w+)\)", self.output, re.MULTILINE)
        return dict(Counter(rule for rule in rules if rule != "all"))

    @property
    def last_error(self) -> str:
        return self.output.rpartition("\nError: ")[2]


class Project:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.code = folder / "code"
        self.results = folder / "results"
        self.environment: dict[str, str] = {}

    @classmethod
    def create(cls, folder: Path, config: dict[str, Any], tables: dict[str, str] | None = None) -> "Project":
        project = cls(folder)
        for name in ("qkdcore", "rules", "scripts", "profiles"):
            shutil.copytree(REPOSITORY / name, project.code / name)
        shutil.copy(REPOSITORY / "Snakefile", project.code)
        project.write_config(config)
        for name, text in (tables or {}).items():
            project.write(f"config/{name}", text)
        return project

    def copy(self, folder: Path, *, results: bool = True) -> "Project":
        skipped = () if results else ("results", ".snakemake")
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns(*skipped))
        return Project(folder)

    def write(self, path: str, text: str) -> None:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).write_text(text, encoding="utf-8")

    def config(self) -> dict[str, Any]:
        return json.loads((self.folder / "config/config.yaml").read_text())

    def write_config(self, config: dict[str, Any]) -> None:
        self.write("config/config.yaml", json.dumps(config))

    def edit_code(self, path: str, old: str = "", new: str = "\nEDITED = True\n") -> None:
        """Replace `old`, or append."""
        text = (self.code / path).read_text()
        assert old in text
        (self.code / path).write_text(text.replace(old, new, 1) if old else text + new)

    def start(self, *arguments: str, program: tuple[str, ...] = WITH_LOG) -> subprocess.Popen[str]:
        """In a process group of its own, as a terminal would start it."""
        environment = os.environ | {"PYTHONPATH": str(self.code), "SOURCE_DATE_EPOCH": "0"} | self.environment
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # compiling for every job is slow
        return subprocess.Popen(
            [sys.executable, "-m", *program, *(arguments or ("-j2",))],
            cwd=self.folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def run(self, *arguments: str, status: int = 0, program: tuple[str, ...] = WITH_LOG) -> Run:
        run = finished(self.start(*arguments, program=program))
        assert run.status == status, run.output
        return run

    def snakemake(self, *arguments: str, status: int = 0) -> Run:
        return self.run("-s", str(self.code / "Snakefile"), *arguments, status=status, program=("snakemake",))

    def rows(self, table: str = "key_rates.csv") -> list[dict[str, str]]:
        with (self.results / table).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def assert_current(self) -> None:
        """Each row has the rate that the library gives for the config as it is now, and a proof of it."""
        scenarios = list_scenarios(self.folder / "config/config.yaml")
        for row, scenario in zip(self.rows(), scenarios, strict=True):
            assert float(row["key_rate"]) == pytest.approx(run_scenario(scenario).result.key_rate, rel=1e-6)
            assert read_certificate(self.folder / row["certificate"]).scenario == scenario

    def files(self, pattern: str = "**/*") -> list[Path]:
        return sorted(path for path in self.results.glob(pattern) if path.is_file())

    def stamps(self, pattern: str) -> dict[str, int]:
        """To tell whether files were written again."""
        return {str(path.relative_to(self.results)): path.stat().st_mtime_ns for path in self.files(pattern)}

    def contents(self) -> dict[str, object]:
        """Every result. Logs and benchmarks hold times, so only their names count."""
        names = {path.relative_to(self.results): path for path in self.files()}
        return {
            str(name): None if name.parts[0] in ("logs", "benchmarks") else path.read_bytes()
            for name, path in names.items()
        }


def finished(process: subprocess.Popen[str]) -> Run:
    output, _ = process.communicate(timeout=PATIENCE_SECONDS)
    return Run(process.returncode, output)


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
