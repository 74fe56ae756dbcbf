"""Cold runs of the default config, and of the same config with ten times the points.

python benchmarks/workflow_scaling.py [--default-only | --factors 1 10] [--jobs N]

It prints the table "Time and memory" of docs/reference/workflow.md. Times and memory come from the jobs'
logs, since Snakemake's benchmark files are samples, half a second apart, and many jobs are hardly longer.
"""

import argparse
import csv
import json
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

from qkdcore._input import read_yaml
from qkdcore._workflow.planning import layout
from qkdcore._workflow.studies.sweeps import read_axes

CONFIG = Path(__file__).resolve().parents[1] / "config"
STAGES = (*layout.STAGES, "witnesses", "optimize")


def write_project(folder: Path, factor: int) -> None:
    """The first axis of each study keeps its ends, and gets `factor` times the points."""
    shutil.copytree(CONFIG, folder / "config")
    config = read_yaml(CONFIG / "config.yaml")
    for study in config["studies"].values():
        axes = read_axes(study.get("sweep", {}), study.get("grid", {}), "config.yaml", "study")
        for name, values in axes[0].items() if axes else ():
            positions = np.linspace(0, len(values) - 1, factor * len(values))
            finer = np.interp(positions, range(len(values)), values).tolist()
            key = "sweep" if "sweep" in study else "grid"
            study[key] = study[key] | {name: finer}
    (folder / "config/config.yaml").write_text(json.dumps(config))


def run(folder: Path, jobs: int) -> tuple[float, float]:
    """Wall time and CPU time."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = time.perf_counter(), cpu_seconds()
    command = [sys.executable, "-m", "qkdcore", "run", f"-j{jobs}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-4000:])
    return time.perf_counter() - wall, cpu_seconds() - cpu


def measure(factor: int, jobs: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_project(folder, factor)
        wall, cpu = run(folder, jobs)
        idle_wall, _ = run(folder, jobs)
        with (folder / "results/key_rates.csv").open(encoding="utf-8") as table:
            certificates = [row["certificate"] for row in csv.DictReader(table)]
        logs = [
            (log.relative_to(folder / "results/logs").parts[0], log.read_text())
            for log in folder.glob("results/logs/**/*.log")
        ]

    def logged(pattern: str, kinds: tuple[str, ...]) -> list[float]:
        return [float(found) for kind, text in logs if kind in kinds for found in re.findall(pattern, text)]

    numerical = sum(logged(r"took ([\d.]+) s", STAGES))
    presenting = sum(logged(r"done in ([\d.]+) s", ("study", "table")))
    overhead = cpu - numerical - presenting
    memory = r"peak memory (\d+) MB"
    return {
        "points (distinct)": f"{len(certificates):,} ({len(set(certificates)):,})",
        "jobs": f"{len(logs)}",
        "wall time": f"{wall:.0f} s",
        "CPU time": f"{cpu:.0f} s",
        "share of computing and certifying": f"{numerical / cpu:.0%}",
        "share of figures and tables": f"{presenting / cpu:.0%}",
        "share of overhead: Snakemake, starting jobs, stage files": f"{overhead / cpu:.0%}",
        "peak memory of a numerical job": f"{max(logged(memory, STAGES)):.0f} MB",
        "peak memory of a figure or table job": f"{max(logged(memory, ('study', 'table'))):.0f} MB",
        "a second run, which does nothing": f"{idle_wall:.1f} s",
    }


def machine() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}, Python "
        f"{platform.python_version()}, Snakemake {version('snakemake')}, load {os.getloadavg()[0]:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--factors", type=int, nargs="+", default=[1, 10], help="multiples of the points")
    parser.add_argument("--default-only", dest="factors", action="store_const", const=[1], help="--factors 1")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="by default, one for each core")
    arguments = parser.parse_args()
    print(f"--jobs {arguments.jobs} on {machine()}\n", flush=True)
    columns = [measure(factor, arguments.jobs) for factor in arguments.factors]
    headings = ("default" if factor == 1 else f"{factor} × the points" for factor in arguments.factors)
    print("| |", " | ".join(headings), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} |", " | ".join(column[name] for column in columns), "|")


if __name__ == "__main__":
    main()
