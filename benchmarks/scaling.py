"""Time and peak memory of `qkdcore rate` as modes, threshold and scans grow, each in a process of its own.

python -m benchmarks.scaling
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from qkdcore._limits import problem_size
from tests.support.cases import CHANNEL, paper_receiver, paper_table
from tests.support.random_scenarios import random_scan, receiver_of
from tests.support.sampled_counts import write_counts

# Reports the time after the imports too, as they dominate the small cases.
_PROGRAM = """
import sys, time, qkdcore, qkdcore._pipeline.rate
start = time.perf_counter()
print(qkdcore.key_rate(sys.argv[1]).key_rate, time.perf_counter() - start)
"""


def measure(folder: Path, scenario: dict) -> tuple[float, float, float]:
    """The key rate, the seconds and the megabytes."""
    (folder / "scenario.json").write_text(json.dumps(scenario))
    command = [sys.executable, "-c", _PROGRAM, folder / "scenario.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        key_rate, seconds = map(float, process.stdout.read().split())
        return key_rate, seconds, os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def modes_and_threshold(folder: Path) -> bool:
    print("| modes | k | blocks | largest | seconds | ms a block | MB |\n|---|---|---|---|---|---|---|")
    peak = 0.0
    for modes, photons in [
        (4, 2),
        (8, 2),
        (16, 2),
        (32, 2),
        (64, 2),
        (4, 3),
        (8, 3),
        (16, 3),
        (4, 4),
        (4, 5),
    ]:
        table = 0.2 * (1 - 0.1 * np.random.default_rng(modes).random((4, modes)))
        receiver = receiver_of("passive", table, dark_count=1e-6)
        analysis = {"photons": photons, "bounds": "paper"}
        _, seconds, megabytes = measure(
            folder, {"receiver": receiver, "channel": CHANNEL, "analysis": analysis}
        )
        size, peak = problem_size(modes, photons, vertices=False), max(peak, megabytes)
        row = (
            modes,
            photons,
            size.blocks,
            size.largest,
            f"{seconds:.2g}",
            f"{1e3 * seconds / size.blocks:.2g}",
        )
        print("|", " | ".join(map(str, row)), f"| {megabytes:.0f} |", flush=True)
    return peak < 2000


def scans(folder: Path) -> bool:
    extremes = paper_receiver("passive", 0.2, 0.19)
    counts = write_counts(folder / "counts.csv", extremes, CHANNEL, 1e14)
    receivers = {
        "four extreme modes": extremes,
        "the same, 1% tolerance": extremes | {"efficiency_tolerance": 0.01},
    }
    for modes in (10_000, 100_000):
        scan = random_scan(np.random.default_rng(0), "passive", modes)
        scan[:, :4] = paper_table("passive", 0.2, 0.19)
        rows = np.column_stack([np.arange(modes), scan.T])
        np.savetxt(folder / f"{modes}.csv", rows, "%.6g", ",", header="angle,H,V,D,A", comments="")
        receivers[f"scan of {modes:,} modes"] = {"scheme": "passive", "efficiency": f"{modes}.csv"}

    print("| receiver | key rate | share | seconds | MB |\n|---|---|---|---|---|")
    runs = []
    for name, receiver in receivers.items():
        runs.append(measure(folder, {"receiver": receiver, "counts": counts}))
        key_rate, seconds, megabytes = runs[-1]
        print(
            f"| {name} | {key_rate:.3e} | {key_rate / runs[0][0]:.0%} | {seconds:.2g} | {megabytes:.0f} |",
            flush=True,
        )
    return all(run[0] > 0.8 * runs[0][0] for run in runs) and max(np.divide(runs[3], runs[2])[1:]) <= 10


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        passed = [part(Path(scratch)) for part in (modes_and_threshold, scans)]
    sys.exit(not all(passed))
