"""Counts tables drawn from the simulated channel."""

import numpy as np

from qkdcore._analysis.observations import observe
from qkdcore._input import load_scenario


def write_counts(path, receiver, channel, rounds, seed=0):
    """Write `rounds` rounds in all, and return the scenario's `counts` section."""
    scenario = load_scenario({"receiver": receiver, "channel": channel})
    exact = observe(scenario)
    rng = np.random.default_rng(seed)
    lines = [",".join(["alice", *exact.events])]
    for state, probabilities in zip("HVDA", exact.estimate, strict=True):
        # The sampler gives what is left over to the last outcome, so the likeliest goes there.
        order = np.argsort(probabilities)
        counts = np.empty(len(order), dtype=np.int64)
        counts[order] = rng.multinomial(int(rounds) // 4, probabilities[order])
        lines.append(",".join([state, *map(str, counts)]))
    path.write_text("\n".join(lines) + "\n")
    return {"file": str(path)}
