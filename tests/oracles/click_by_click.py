"""Detectors with charges and a hold-off, simulated click by click. It shares nothing with the package."""

from collections import defaultdict
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np


@dataclass
class Run:
    outcomes: np.ndarray  # [round]: an index into Bob's outcomes
    is_live: np.ndarray
    afterpulses: dict  # round → the earlier rounds whose charges fired in it


def draw(rng, distributions, rows):
    """One entry from each of distributions[rows]."""
    drawn = np.empty(len(rows), dtype=np.int16)
    for row, chances in enumerate(distributions):
        own = np.flatnonzero(rows == row)
        drawn[own] = rng.choice(len(chances), len(own), p=chances / chances.sum())
    return drawn


def remember(rng, bob, arriving, hold_off=0, afterpulse_probability=0.0, delays=None):
    """From the outcomes that fresh detectors would show to those that these do.

    A charge left in round r fires delays[r] rounds later, in any slot of its detector. If the detectors are
    off then, it waits as long again.
    """
    index = {outcome: o for o, outcome in enumerate(bob.outcomes)}
    silent = np.array([index[setting, ()] for setting, _ in bob.outcomes], dtype=arriving.dtype)[arriving]
    run = Run(silent.copy(), np.ones(len(arriving), dtype=bool), {})
    waiting, charges, ready = np.flatnonzero(arriving != silent).tolist(), defaultdict(list), 0

    def schedule(now, detector, origin):
        heappush(waiting, later := now + int(delays[now]))
        charges[later].append((detector, origin))

    while waiting and (now := heappop(waiting)) < len(arriving):
        due = charges.pop(now, ())
        if now < ready:
            for charge in due:
                schedule(now, *charge)
            continue
        setting, clicks = bob.outcomes[arriving[now]]
        for detector, origin in due:
            slots = [d for d in bob.of_setting(setting) if bob.outputs[d].detector == detector]
            clicks = bob.seen([*clicks, slots[int(rng.random() * len(slots))]])
            run.afterpulses.setdefault(now, []).append(origin)
        run.outcomes[now], ready = index[setting, clicks], now + hold_off + 1
        run.is_live[now + 1 : ready] = False
        for d in clicks if afterpulse_probability else ():
            if rng.random() < afterpulse_probability:
                schedule(now, bob.outputs[d].detector, now)
    return run


def fresh_laser_outcomes(bob, state, mean_photons):
    """[outcome] for a pulse in the first mode, whose photons reach each output independently."""
    total = 0
    for setting, chance in bob.settings.items():
        chances = {(): np.array([chance])}
        for d in bob.of_setting(setting):
            quiet = np.exp(-mean_photons * np.vdot(state, bob.outputs[d].operators[0]).real)
            chances = bob.with_one_more(chances, {None: quiet, d: 1 - quiet})
        total = total + bob.with_dark_counts(setting, chances)[:, 0]
    return total


def table_of(bob, rows, sent, outcomes):
    """(intensity, state) → outcome → count."""
    cells = np.bincount(sent.astype(int) * len(bob.names) + outcomes, minlength=len(rows) * len(bob.names))
    counts = cells.reshape(len(rows), -1).tolist()
    return {row: dict(zip(bob.names, each, strict=True)) for row, each in zip(rows, counts, strict=True)}
