"""The estimates of memory and time beside measurements, each in a process of its own.

python -m benchmarks.costs [WORD ...]    (only the scenarios with one of these words in their names)
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import yaml

import qkdcore
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.cost import Cost, estimate_cost
from qkdcore._input import load_scenario
from tests.support.cases import CHANNEL, ROOT, decoys, laser_scenario, paper_receiver
from tests.support.random_pairs import entangled
from tests.support.random_scenarios import random_scan, receiver_of

_PLAN = {"rounds": 10**11}
_MOST_SECONDS = 1.5  # times the estimate, as machines differ


def _case(name: str) -> dict:
    return yaml.safe_load((ROOT / "tests/data/cases/six-states-tolerance" / name).read_text())


def _scan(scheme: str, modes: int, **more: float) -> dict:
    return receiver_of(scheme, random_scan(np.random.default_rng(0), scheme, modes), **more)


def _scenarios() -> dict[str, dict]:
    uncertain = {"dark_count": 1e-6, "efficiency_tolerance": 0.01}
    return {
        "active, a rate": {"receiver": paper_receiver("active"), "channel": CHANNEL},
        "active, a plan": laser_scenario(source=decoys(tolerance=0.01), finite=_PLAN),
        "passive, a plan": laser_scenario("passive", 4, finite=_PLAN),
        "active, 16 modes": {"receiver": _scan("active", 16), "channel": CHANNEL},
        "active, k = 6": {
            "receiver": paper_receiver("active"),
            "channel": CHANNEL,
            "analysis": {"photons": 6},
        },
        "passive, k = 4": {
            "receiver": paper_receiver("passive"),
            "channel": CHANNEL,
            "analysis": {"photons": 4},
        },
        "passive, a scan": {"receiver": _scan("passive", 20_000), "channel": CHANNEL},
        "passive, 64 corners": laser_scenario("passive", receiver=_scan("passive", 4, **uncertain)),
        "passive, a scan's plan": laser_scenario("passive", receiver=_scan("passive", 200), finite=_PLAN),
        "pairs, active stations": entangled(paper_receiver("active", 0.5, 0.45)),
        "pairs, tolerances": entangled(paper_receiver("passive", 0.5, 0.45, **uncertain), finite=_PLAN),
        "six states, a tolerance": _case("single.yaml"),
        "six states, decoys": _case("decoy.yaml"),
        "two ports, a plan": _case("two-ports.yaml"),
    }


def _measure(scenario: dict) -> Cost:
    qkdcore.key_rate(laser_scenario())  # which loads the libraries
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    qkdcore.key_rate(scenario)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return Cost(1024 * grown, time.process_time() - start)


def main(words: list[str]) -> bool:
    passed = True
    print("| scenario | MB | estimate | seconds | estimate |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, scenario in _scenarios().items():
            if words and not any(word in name for word in words):
                continue
            loaded = load_scenario(scenario)
            estimate = estimate_cost(loaded, plan_relaxations(loaded))
            cost = pool.submit(_measure, scenario).result()
            memory = f"{cost.bytes / 1e6:.0f} | {estimate.bytes / 1e6:.0f}"
            print(f"| {name} | {memory} | {cost.seconds:.2f} | {estimate.seconds:.2f} |", flush=True)
            passed &= cost.bytes <= estimate.bytes and cost.seconds <= _MOST_SECONDS * estimate.seconds
    return passed


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
