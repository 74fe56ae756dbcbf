"""Apply plans to seeded honest runs, none of which may be refused.

python -m benchmarks.honest_runs [COUNT]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qkdcore
from qkdcore._input import read_run
from qkdcore._pipeline.length import length_of_run
from qkdcore._pipeline.verify import read_verified
from tests.support.cases import laser_scenario
from tests.support.sampled_counts import draw_run, simulated_statistics, write_run

ROUNDS = 10**10
PLANS = {
    "active": laser_scenario(finite={"rounds": ROUNDS}),
    "active, one mode, with a sample": laser_scenario(
        modes=1, finite={"rounds": ROUNDS, "test_fraction": 0.02}
    ),
    "passive, one mode": laser_scenario("passive", modes=1, finite={"rounds": ROUNDS}),
    "single photons": laser_scenario(source={"key_basis_probability": 0.7}, finite={"rounds": ROUNDS}),
}


def main(folder: Path, count: int = 1000) -> int:
    refused = 0
    for name, scenario in PLANS.items():
        forecast = qkdcore.key_rate(scenario, certificate=folder / "plan.h5")
        plan, statistics, shares = (
            read_verified(folder / "plan.h5")[0].certificate,
            simulated_statistics(scenario),
            [],
        )
        for seed in range(count // len(PLANS)):
            table = read_run(
                write_run(folder / "run.csv", draw_run(scenario, ROUNDS, seed, statistics)), plan.scenario
            )
            try:
                shares.append(
                    length_of_run(plan, table, forecast.leak * ROUNDS).key_length / forecast.key_length
                )
            except qkdcore.QkdcoreError as error:
                refused += 1
                print(f"{name}, seed {seed}: {error}")
        print(
            f"{name}: {len(shares)} runs give {np.mean(shares):.4f} ± {np.std(shares):.4f} of the forecast",
            flush=True,
        )
    print(f"refused: {refused}")
    return min(refused, 1)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), *map(int, sys.argv[1:])))
