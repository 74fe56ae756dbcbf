"""Certify, store and verify 500 seeded random scenarios, and compare each bound with its upper value.

python -m benchmarks.random_scenarios [COUNT [FIRST_SEED]]
"""

import sys
import time
from collections import Counter
from statistics import median
from tempfile import TemporaryDirectory

import qkdcore
from tests.random_scenarios import random_scenario


def main(count: int = 500, first_seed: int = 0) -> int:
    outcomes: Counter[str] = Counter()
    gaps, seconds = [], []
    for seed in range(first_seed, first_seed + count):
        start = time.perf_counter()
        try:
            with TemporaryDirectory() as folder:
                result = qkdcore.key_rate(random_scenario(seed), certificate=f"{folder}/proof.h5")
                qkdcore.verify(f"{folder}/proof.h5")
        except qkdcore.InconsistentDataError:
            outcomes["impossible under the cut-off (exit status 3)"] += 1
        except qkdcore.QkdcoreError as error:
            outcomes["failed"] += 1
            print(f"seed {seed}: {error}")
        else:
            upper = result.privacy_amplification_upper
            # By the upper value, so that a bound loose enough to lose the key still counts.
            has_key = result.key_rate > 0 or upper > result.leak + 1e-9 * result.detection_probability + 1e-20
            outcomes["key" if has_key else "no key"] += 1
            if has_key:
                gaps.append(1 - result.privacy_amplification / upper)
            if result.notes or (has_key and gaps[-1] > 1e-6):
                print(
                    f"seed {seed}: bound {result.privacy_amplification:.9g}, upper {upper:.9g}", *result.notes
                )
        seconds.append(time.perf_counter() - start)

    tight = sum(gap <= 1e-6 for gap in gaps)
    print(*(f"{number:5} {outcome}" for outcome, number in outcomes.most_common()), sep="\n")
    print(f"within 1e-6 of the upper value: {tight} of {len(gaps)}; worst gap {max(gaps):.1e}")
    print(f"seconds: {sum(seconds):.0f} in all, median {median(seconds):.2f}, most {max(seconds):.1f}")
    return int(bool(outcomes["failed"]) or tight < 0.99 * len(gaps) or max(gaps) > 1e-4)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
