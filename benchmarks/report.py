"""The processor time of `qkdcore report` with a run, against that of `qkdcore length` on the same run.

python -m benchmarks.report
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qkdcore
from tests.support.cases import ROOT, decoys, laser_scenario
from tests.support.random_scenarios import receiver_of
from tests.support.sampled_counts import draw_run, write_run

LIMIT = 12
_ROUNDS = 1e10


def _seconds(*arguments: str | Path) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, command = spent(), [sys.executable, "-m", "qkdcore", *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return spent() - start


def _scenarios() -> dict[str, dict]:
    finite, ranges = {"rounds": _ROUNDS}, {"efficiency_tolerance": 0.01, "dark_count_tolerance": 0.5}
    uncertain = {"source": decoys(tolerance=0.01), "receiver": ranges, "finite": finite}
    phases = np.linspace(0, 10, 10_000) + np.array([[0], [0.3]])
    scan = receiver_of("active", 0.2 * (1 + 0.05 * np.sin(phases)))
    memory = {"hold_off_ns": 100, "afterpulse_probability": 0.002}
    flawed = {
        "source": decoys(tolerance=0.01) | {"clock_rate_hz": 1e8},
        "receiver": ranges | memory | {"optics": {"H": 1, "V": 92, "D": "D", "A": "A"}},
    }
    leaks = {"trojan_photons": 1e-7, "state": 1e-6}
    leaky = decoys(makes_key=False) | {"side_channels": leaks, "patterning": 0.002, "memory_rounds": 1}
    leaky["intensities"]["signal"]["makes_key"] = True
    return {
        "active, 2 modes": laser_scenario(finite=finite),
        "active, 2 modes, three tolerances": laser_scenario(**uncertain),
        "the same, no key": laser_scenario(channel={"depolarization": 0.2}, **uncertain),
        "active, 2 modes, three tolerances, tilts, afterpulses and a hold-off": laser_scenario(
            **uncertain | flawed
        ),
        "active, 2 modes, Trojan light, a side channel and patterning": laser_scenario(
            source=leaky, finite=finite
        ),
        "passive, 4 modes, three tolerances": laser_scenario("passive", 4, **uncertain),
        "active, 10,000 modes, three tolerances": laser_scenario(**uncertain | {"receiver": ranges | scan}),
    }


def _cases(folder: Path) -> dict[str, tuple[Path, Path]]:
    """Each case's scenario and run."""
    examples = ROOT / "docs" / "examples"
    cases = {"the tutorial's link, planned from counts": (examples / "link.yaml", examples / "tuesday.csv")}
    for number, (label, scenario) in enumerate(_scenarios().items()):
        (path := folder / f"{number}.json").write_text(json.dumps(scenario))
        cases[label] = path, write_run(folder / f"{number}.csv", draw_run(scenario, _ROUNDS, seed=number))
    return cases


def main() -> bool:
    ratios = []
    print("| | report, s | length, s | ratio |\n|---|---|---|---|")
    with TemporaryDirectory() as name:
        folder = Path(name)
        for number, (label, (scenario, run)) in enumerate(_cases(folder).items()):
            plan, page = folder / f"{number}.h5", folder / "page.html"
            leak = ("--leak", f"{qkdcore.key_rate(scenario, certificate=plan).leak * _ROUNDS:.0f}")
            length = _seconds("length", plan, run, *leak)
            report = _seconds("report", plan, "--run", run, *leak, "--output", page)
            ratios.append(report / length)
            print(f"| {label} | {report:.1f} | {length:.1f} | {ratios[-1]:.1f} |", flush=True)
    print(f"The limit is {LIMIT}.")
    return max(ratios) <= LIMIT


if __name__ == "__main__":
    sys.exit(not main())
