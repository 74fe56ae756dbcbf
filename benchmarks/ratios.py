"""What lasers, finite keys, optimization, leaks, tolerances, scans and complex optics cost, as ratios.

python -m benchmarks.ratios [leaks | pairs]
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qkdcore
from benchmarks.scaling import measure
from qkdcore._model.evidence import gather_evidence
from tests.support.cases import CHANNEL, LASER_REFERENCE, ROOT, paper_receiver
from tests.support.random_devices import long_form, turned
from tests.support.random_pairs import entangled
from tests.support.random_scenarios import random_scan, receiver_of

CASES = {case["name"]: case["scenario"] for case in LASER_REFERENCE}


def _seconds(scenario: dict, work: Callable[[dict], object] = qkdcore.key_rate, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        gather_evidence.cache_clear()
        start = time.process_time()
        work(scenario)
        times.append(time.process_time() - start)
    return min(times)


def _device_rows() -> list[tuple[str, float, float, float]]:
    rows = []
    for name in ("finite-active-2-modes-1e10", "finite-passive-4-modes"):
        plan = CASES[name]
        receiver, scheme = plan["receiver"], plan["receiver"]["scheme"]
        written = {key: receiver[key] for key in ("efficiency", "dark_count")}
        plan = plan | {"receiver": long_form(scheme, receiver["key_basis_probability"]) | written}
        single = {"source": {}, "receiver": plan["receiver"], "channel": plan["channel"]}
        for label, real in (("rate", single), ("plan", plan)):
            rows.append((f"{scheme} {label}: complex ÷ real", _seconds(turned(real, 0)), _seconds(real), 5))
        scan = receiver_of(scheme, random_scan(np.random.default_rng(0), scheme, 100_000), dark_count=1e-7)
        link = CASES[name] | {"channel": plan["channel"] | {"signal_mode": "mode 1"}}
        times = (
            _seconds(link | {"receiver": scan | optics}, repeats=2) for optics in ({"optics": "unknown"}, {})
        )
        rows.append((f"{scheme} plan, 100,000 modes: unknown optics ÷ known", *times, 1))
    return rows


def _leak_rows() -> list[tuple[str, float, float, float]]:
    """Patterning and a partly fixed phase do not combine, so each has a row."""
    rows = []
    leaks = {"side_channels": {"state": 1e-7, "intensity": 1e-8, "trojan_photons": 1e-9}, "memory_rounds": 1}
    for name in ("finite-active-2-modes-1e10", "finite-passive-4-modes"):
        plain, scheme = CASES[name], CASES[name]["receiver"]["scheme"]
        first, *others = (intensities := plain["source"]["intensities"])
        one_key = {first: intensities[first]} | {
            each: intensities[each] | {"makes_key": False} for each in others
        }
        for key, value in (("phase_randomness", 0.99), ("patterning", 1e-3)):
            leaky = plain | {"source": plain["source"] | leaks | {key: value, "intensities": one_key}}
            rows.append(
                (f"{scheme} plan: side channels and {key} ÷ none", _seconds(leaky), _seconds(plain), 6)
            )
    return rows


def _pair_rows() -> list[tuple[str, float, float, float]]:
    station = paper_receiver("passive", 0.5, 0.45, dark_count=1e-7, efficiency_tolerance=0.01)
    plan, tutorial = entangled(station, finite={"rounds": 10**10}), ROOT / "docs" / "examples" / "link.yaml"
    return [
        ("pairs, 4 modes and 1% tolerances: plan ÷ the tutorial's", _seconds(plan), _seconds(tutorial), 10)
    ]


def _report(rows: list[tuple[str, float, float, float]]) -> bool:
    print("| | seconds | ratio | limit |\n|---|---|---|---|")
    for label, ours, base, limit in rows:
        print(f"| {label} | {ours:.2g} ÷ {base:.2g} | {ours / base:.1f} | {limit} |")
    return all(ours <= limit * base for _, ours, base, limit in rows)


def main() -> bool:
    with TemporaryDirectory() as folder:  # first, as a child process starts out as large as this one
        megabytes = measure(Path(folder), CASES["finite-passive-4-modes"])[2]
    rows = []
    for name, label in (
        ("finite-active-2-modes-1e10", "active, 2 modes"),
        ("finite-passive-4-modes", "passive, 4 modes"),
    ):
        scenario = CASES[name]
        single = {key: scenario[key] for key in ("receiver", "channel", "analysis")}
        rows.append(
            (
                f"{label}: three-intensity length ÷ single-photon rate",
                length := _seconds(scenario),
                _seconds(single),
                20,
            )
        )
        rows.append(
            (f"{label}: optimization ÷ that length", _seconds(scenario, qkdcore.optimize, 1), length, 30)
        )
    plain = {"receiver": paper_receiver("passive"), "channel": CHANNEL}
    uncertain = plain | {"receiver": paper_receiver("passive", efficiency_tolerance=0.01)}
    rows.append(("passive, 4 modes: 1% tolerance ÷ none", _seconds(uncertain), _seconds(plain), 12))
    passed = _report(rows + _device_rows() + _leak_rows() + _pair_rows())
    print(f"The passive length peaks at {megabytes:.0f} MB; the limit is 500.")
    return passed and megabytes < 500


if __name__ == "__main__":
    parts = {"leaks": _leak_rows, "pairs": _pair_rows}
    sys.exit(not (_report(parts[sys.argv[1]]()) if sys.argv[1:] else main()))
