"""Today's results and processor times beside those of an earlier commit, on scenarios that both can read.

python -m benchmarks.earlier_release COMMIT [COUNT]
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.cases import CHANNEL, LASER_REFERENCE, REFERENCE, ROOT, laser_scenario
from tests.support.random_scenarios import (
    random_finite_scenario,
    random_laser_scenario,
    random_scan,
    random_scenario,
    receiver_of,
)

_MOST_TIME = 1.1
_LEAST_KEY = 0.999  # an analysis that adds less than this is no longer tried
_WORKER = """
import json, sys, time, qkdcore
for line in sys.stdin:
    start = time.process_time()
    try:
        rate = qkdcore.key_rate(json.loads(line)).key_rate
    except qkdcore.QkdcoreError:
        rate = 0.0
    print(json.dumps([rate, time.process_time() - start]), flush=True)
"""


def _scans(count: int) -> Iterator[dict]:
    for seed in range(count):
        rng, scheme = np.random.default_rng(seed), ("active", "passive")[seed % 2]
        modes, tolerance = [(2, 0.01), (10, 0), (200, 0)][seed % 3]
        receiver = receiver_of(scheme, random_scan(rng, scheme, modes), efficiency_tolerance=tolerance)
        yield (
            laser_scenario(scheme, receiver=receiver)
            if seed % 4 > 1
            else {"receiver": receiver, "channel": CHANNEL}
        )


def _groups(count: int) -> dict[str, list[dict]]:
    lasers = [case["scenario"] for case in LASER_REFERENCE if "channel" in case["scenario"]]
    return {
        "reference, single photons": [case["scenario"] for case in REFERENCE["rates"] + REFERENCE["best"]],
        "reference, lasers and plans": lasers,
        "random, single photons": list(map(random_scenario, range(2 * count))),
        "random, lasers": list(map(random_laser_scenario, range(count))),
        "random, plans": list(map(random_finite_scenario, range(count // 2))),
        "scans and tolerances": list(_scans(12)),
    }


@contextmanager
def _worker(folder: Path | str) -> Iterator[subprocess.Popen]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _WORKER], cwd=folder, **pipes) as process:
        _ask(process, REFERENCE["best"][0]["scenario"])  # which loads the libraries
        yield process


def _ask(worker: subprocess.Popen, scenario: dict) -> list[float]:
    print(json.dumps(scenario), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main(commit: str, count: int = 100) -> bool:
    passed = True
    with TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "qkdcore"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        with _worker(ROOT) as today, _worker(folder) as earlier:
            print("| scenarios | number | time ÷ earlier | least key ÷ earlier | 0.1% more key |")
            print("|---|---|---|---|---|")
            for name, scenarios in _groups(count).items():
                (ours, theirs), times = np.array([[_ask(today, s), _ask(earlier, s)] for s in scenarios]).T
                keys, time = ours[theirs > 0] / theirs[theirs > 0], times[0].sum() / times[1].sum()
                gains = np.count_nonzero(ours > 1.001 * theirs)
                print(f"| {name} | {len(scenarios)} | {time:.2f} | {keys.min():.5f} | {gains} |", flush=True)
                for index in np.flatnonzero(ours < _LEAST_KEY * theirs):
                    print(f"  number {index} has {ours[index]:.6g}, and had {theirs[index]:.6g}")
                passed &= time <= _MOST_TIME and keys.min() >= _LEAST_KEY
    return passed


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], *map(int, sys.argv[2:])))
