"""Today's results and processor times beside those of an earlier commit, on scenarios that both can read.

python -m benchmarks.earlier_release COMMIT [COUNT]

Rates and plans must keep nearly all of their key. Plans that the commit stored must give the same lengths.
The times are only shown: benchmarks/speed.py holds the targets.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.cases import CHANNEL, LASER_REFERENCE, REFERENCE, ROOT, laser_scenario
from tests.support.random_devices import random_link_scenario, random_receiver_scenario
from tests.support.random_scenarios import (
    random_finite_scenario,
    random_laser_scenario,
    random_scan,
    random_scenario,
    receiver_of,
)
from tests.support.sampled_counts import draw_run, sift, write_run

_LEAST_KEY = 0.997  # an analysis that adds less than this is no longer tried
_WORKER = """
import json, sys, time, qkdcore
for line in sys.stdin:
    start = time.process_time()
    function, arguments = json.loads(line)
    try:
        result = getattr(qkdcore, function)(**arguments)
        key = result.key_length if function == "key_length" else result.key_rate
    except qkdcore.QkdcoreError:
        key = 0
    print(json.dumps([key, time.process_time() - start]), flush=True)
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
        "random, receivers": list(map(random_receiver_scenario, range(count // 2))),
        "random, links": list(map(random_link_scenario, range(count // 2))),
        "scans and tolerances": list(_scans(12)),
    }


@contextmanager
def _worker(folder: Path | str) -> Iterator[subprocess.Popen]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen([sys.executable, "-c", _WORKER], cwd=folder, env=environment, **pipes) as process:
        _rate(process, REFERENCE["best"][0]["scenario"])  # which loads the libraries
        yield process


def _ask(worker: subprocess.Popen, function: str, **arguments: object) -> list[float]:
    """The key, which is 0 after an error, and the seconds."""
    print(json.dumps([function, arguments], default=str), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def _rate(worker: subprocess.Popen, scenario: dict) -> list[float]:
    return _ask(worker, "key_rate", scenario=scenario)


def _compare_keys(today: subprocess.Popen, earlier: subprocess.Popen, count: int) -> bool:
    passed = True
    print("| scenarios | number | time ÷ earlier | least key ÷ earlier | 0.1% more key |")
    print("|---|---|---|---|---|")
    for name, scenarios in _groups(count).items():
        (ours, theirs), times = np.array([[_rate(today, s), _rate(earlier, s)] for s in scenarios]).T
        least, time = (ours[theirs > 0] / theirs[theirs > 0]).min(initial=1), times[0].sum() / times[1].sum()
        gains = np.count_nonzero(ours > 1.001 * theirs)
        print(f"| {name} | {len(scenarios)} | {time:.2f} | {least:.5f} | {gains} |", flush=True)
        for index in np.flatnonzero(ours < _LEAST_KEY * theirs):
            print(f"  number {index} has {ours[index]:.6g}, and had {theirs[index]:.6g}")
        passed &= least >= _LEAST_KEY
    return passed


def _compare_stored_plans(
    today: subprocess.Popen, earlier: subprocess.Popen, count: int, folder: Path
) -> bool:
    """A sifted table gets scores of its own, from a new solve, so only its last digits may differ."""
    compared, passed = 0, True
    for seed in range(count):
        scheme, rounds = ("active", "passive")[seed % 2], 10 ** (9 + seed % 4)
        scenario = laser_scenario(scheme, 1 + seed % 3, 7 * seed % 80, finite={"rounds": rounds})
        plan, run = folder / f"plan{seed}.h5", draw_run(scenario, rounds, seed)
        _ask(earlier, "key_rate", scenario=scenario, certificate=plan)
        for table, leeway in ((run, 0), (sift(run), 1 - _LEAST_KEY)):
            arguments = {"plan": plan, "run": write_run(folder / "run.csv", table), "leak": rounds // 10**4}
            ours, theirs = (_ask(worker, "key_length", **arguments)[0] for worker in (today, earlier))
            compared += theirs > 0
            if ours != theirs:
                print(f"  plan {seed}{' (sifted)' if leeway else ''} gives {ours} bits, and gave {theirs}")
            passed &= abs(ours - theirs) <= leeway * theirs
    print(f"Stored plans: {compared} lengths above 0 were compared.")
    return passed and compared > 0


def main(commit: str, count: int = 100) -> bool:
    with TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "qkdcore"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        with _worker(ROOT) as today, _worker(folder) as earlier:
            keeps_key = _compare_keys(today, earlier, count)
            return _compare_stored_plans(today, earlier, max(4, count // 5), Path(folder)) and keeps_key


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], *map(int, sys.argv[2:])))
