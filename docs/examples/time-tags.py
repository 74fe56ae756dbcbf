"""Simulates a run of time-tags.yaml, and writes what the lab would have: tags.csv, alice.csv, totals.csv."""

import numpy as np

rng = np.random.default_rng(1)
ROUNDS, PERIOD, START, DEAD_TIME = 10**7, 10_000, 1_000_000, 28_000  # times are in picoseconds
INTENSITIES, STATES = np.array(["signal", "decoy", "vacuum"]), np.array(list("HVDA"))
RESPONSE = np.array([[199, 1, 100, 100], [1, 199, 100, 100], [100, 100, 199, 1], [100, 100, 1, 199]]) / 400

intensity, state = rng.choice(3, ROUNDS, p=[0.6, 0.3, 0.1]), rng.integers(0, 4, ROUNDS)
tags, clicked = [], set()
for channel, delay in enumerate([0, 0, 1500, 1500], start=1):
    chances = -np.expm1(-np.outer([0.5, 0.12, 0], 0.2 * 0.5 * RESPONSE[channel - 1]) - 1e-6)
    rounds = np.flatnonzero(rng.random(ROUNDS) < chances[intensity, state])
    recovered = 0
    for time in (rounds * PERIOD + rng.normal(5000, 150, len(rounds)).astype(int)).tolist():
        if time >= recovered:
            recovered = time + DEAD_TIME
            tags.append((START + time + delay, channel))
            clicked.add(time // PERIOD)


def save(name, headings, *columns):
    np.savetxt(name, np.column_stack(columns), fmt="%s", delimiter=",", header=headings, comments="")


save("tags.csv", "time,channel", sorted(tags))
listed = sorted(clicked)
save("alice.csv", "round,intensity,state", listed, INTENSITIES[intensity[listed]], STATES[state[listed]])
sent = np.bincount(intensity * 4 + state)
save("totals.csv", "intensity,state,sent", INTENSITIES.repeat(4), np.tile(STATES, 3), sent)
