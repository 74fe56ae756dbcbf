"""Certify, store and verify seeded random scenarios, and compare each bound with its upper value.

python -m benchmarks.random_scenarios [KIND ...] [COUNT [FIRST_SEED]]

The kinds are single, laser, finite, receivers, links, six, leaky and pairs.
The process caps its own address space at 2 GB. An analysis that runs out of it counts as a failure.
"""

import resource
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import qkdcore
from qkdcore._analysis.solve import NO_MEMORY
from tests.support.random_devices import (
    random_link_scenario,
    random_receiver_scenario,
    random_six_state_scenario,
)
from tests.support.random_leaks import random_leaky_scenario
from tests.support.random_pairs import random_pair_scenario
from tests.support.random_scenarios import random_finite_scenario, random_laser_scenario, random_scenario

# The scenarios, how many are run, and the relative gap that 99% of them and all of them must meet.
KINDS = {
    "single": (random_scenario, 500, 1e-6, 1e-4),
    "laser": (random_laser_scenario, 300, 1e-4, 1e-3),
    "finite": (random_finite_scenario, 300, 1e-4, 1e-3),
    "receivers": (random_receiver_scenario, 300, 1e-4, 1e-3),
    "links": (random_link_scenario, 200, 1e-4, 1e-3),
    "leaky": (random_leaky_scenario, 200, 1e-4, 1e-3),
    "pairs": (random_pair_scenario, 200, 1e-4, 1e-3),
    "six": (random_six_state_scenario, 60, 1e-4, 1e-3),
}
_MOST_BYTES = 2_000_000_000


def main(kind: str, count: int = 0, first_seed: int = 0) -> int:
    scenario_of, usual_count, usual_gap, worst_gap = KINDS[kind]
    outcomes: Counter[str] = Counter()
    gaps, seconds = [], []
    for seed in range(first_seed, first_seed + (count or usual_count)):
        start = time.process_time()
        try:
            with TemporaryDirectory() as folder:
                scenario = (
                    scenario_of(seed, Path(folder)) if kind in ("leaky", "pairs") else scenario_of(seed)
                )
                result = qkdcore.key_rate(scenario, certificate=f"{folder}/proof.h5")
                qkdcore.verify(f"{folder}/proof.h5")
        except Exception as error:  # a crash is counted too, so that the run goes on
            is_cutoff = scenario.get("analysis", {}).get("method") == "cutoff"
            if is_cutoff and isinstance(error, qkdcore.InconsistentDataError):
                outcomes["impossible under the cut-off (exit status 3)"] += 1
                continue
            outcomes["failed"] += 1
            print(f"seed {seed}: {error!r}")
        else:
            upper = result.privacy_amplification_upper
            # By the upper value, so that a bound loose enough to lose the key still counts.
            has_key = result.key_rate > 0 or upper > result.leak + 1e-9 * result.detection_probability + 1e-20
            outcomes["key" if has_key else "no key"] += 1
            if any(NO_MEMORY in note for note in result.notes):
                outcomes["failed"] += 1
            if has_key:
                gaps.append(1 - result.privacy_amplification / upper)
            if any("solve" in note or "failed" in note for note in result.notes) or (
                has_key and gaps[-1] > usual_gap
            ):
                print(
                    f"seed {seed}: bound {result.privacy_amplification:.9g}, upper {upper:.9g}", *result.notes
                )
        print(f"seed {seed} is done", end="\r", file=sys.stderr)
        seconds.append(time.process_time() - start)

    worst = max(gaps, default=0)
    tight = sum(gap <= usual_gap for gap in gaps)
    print(*(f"{number:5} {outcome}" for outcome, number in outcomes.most_common()), sep="\n")
    print(f"within {usual_gap:g} of the upper value: {tight} of {len(gaps)}; worst gap {worst:.1e}")
    print(f"seconds: {sum(seconds):.0f} in all, median {median(seconds):.2f}, most {max(seconds):.1f}")
    print(f"peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    return int(bool(outcomes["failed"]) or tight < 0.99 * len(gaps) or worst > worst_gap)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
    kinds = [argument for argument in sys.argv[1:] if argument in KINDS]
    numbers = [int(argument) for argument in sys.argv[1:] if argument not in KINDS]
    sys.exit(max([main(kind, *numbers) for kind in kinds or KINDS]))
