"""Apply plans to seeded honest runs, none of which may be refused.

python -m benchmarks.honest_runs [COUNT]
"""

import sys

import numpy as np

import qkdcore
from tests.support.cases import laser_scenario

ROUNDS = 10**10
PLANS = {
    "active": laser_scenario(finite={"rounds": ROUNDS}),
    "active, one mode, with a sample": laser_scenario(
        modes=1, finite={"rounds": ROUNDS, "test_fraction": 0.02}
    ),
    "passive, one mode": laser_scenario("passive", modes=1, finite={"rounds": ROUNDS}),
    "single photons": laser_scenario(source={"key_basis_probability": 0.7}, finite={"rounds": ROUNDS}),
}


def main(count: int = 1000) -> int:
    refused = 0
    for name, scenario in PLANS.items():
        plan, shares = qkdcore.make_plan(scenario), []
        forecast = plan.forecast
        for seed in range(count // len(PLANS)):
            try:
                result = plan.length(qkdcore.simulate(scenario, seed), forecast.leak * ROUNDS)
                shares.append(result.key_length / forecast.key_length)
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
    sys.exit(main(*map(int, sys.argv[1:])))
