"""Time tags, one by one: a plain count of them, and detectors that go dead on their own."""

import heapq
import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Port(NamedTuple):
    name: str
    detector: str
    is_key: bool
    setting: str = ""


PASSIVE = [Port(name, name, name in "HV") for name in "HVDA"]
ACTIVE = [Port("H", "H/D", True, "Z"), Port("V", "V/A", True, "Z")]
ACTIVE += [Port("D", "H/D", False, "X"), Port("A", "V/A", False, "X")]
TIME_BIN = [Port(name, "data", True) for name in ("early", "late")]
TIME_BIN += [Port(name, "monitor", False) for name in ("before", "between", "after")]


class Choice(NamedTuple):
    intensity: str
    state: str
    setting: str = ""
    in_sample: bool = False


def count_by_loop(tags, choices, ports, *, start, period, veto, delays, slots, key_rows, has_sample):
    """The table as a Counter of (intensity, state, column), with all clicks that it hides under "hidden".

    `tags` are (time, detector). `key_rows` tells for the rows that make key whether the key arm does.
    """
    clicks = defaultdict(list)
    for time, detector in tags:
        since_start = Fraction(time - delays[detector] - start)
        number = math.floor(since_start / period)
        clicks[number].append((since_start - number * period, detector))
    recorded_until = max(time for time, _ in tags) - max(delays[detector] for _, detector in tags) - start

    table = Counter(hidden=sum(len(clicks[r]) for r in range(-veto, len(choices) + veto)))
    for number, (intensity, state, setting, in_sample) in enumerate(choices):
        seen, outside = {}, []
        for phase, detector in sorted(clicks[number]):
            own = [port for port in ports if (port.detector, port.setting) == (detector, setting)]
            inside = [port for port in own if slots[port.name][0] <= phase < slots[port.name][1]]
            if inside:
                seen.setdefault(detector, (phase, inside[0]))
            else:
                outside.append(phase)
        after_click = any(clicks[number - back] for back in range(1, veto + 1))
        if not seen or after_click or (outside and min(outside) <= min(seen.values())[0]):
            table[intensity, state, "none"] += 1
            continue
        fired = [port for port in ports if port in [each for _, each in seen.values()]]
        table["hidden"] -= len(fired)
        arm = key_rows.get((intensity, state))
        is_key_round = all(port.is_key == arm for port in fired) and not in_sample
        column = "key" if is_key_round and has_sample else "+".join(port.name for port in fired)
        table[intensity, state, column] += 1
        watchers = {port.detector for port in ports if port.is_key != arm}
        later = {detector for ahead in range(veto + 1) for _, detector in clicks[number + ahead]}
        if is_key_round and (later & watchers or recorded_until < (number + veto + 1) * period):
            table[intensity, state, "followed"] += 1
    return table


def real_clicks(rng, arrivals, dead_ticks, afterpulse_probability, afterpulse_ticks):
    """One detector's tags. Whatever comes while it is dead is lost. Each avalanche may leave a charge, which
    fires it a random time after it has recovered."""
    waiting, tags = sorted(arrivals), []
    while waiting:
        time = heapq.heappop(waiting)
        if not tags or time - tags[-1] >= dead_ticks:
            tags.append(time)
            if rng.random() < afterpulse_probability:
                heapq.heappush(waiting, time + dead_ticks + int(rng.exponential(afterpulse_ticks)))
    return np.array(tags, np.int64)


def arrivals_at(rng, mean_photons, period, centre, jitter, dark_per_round):
    """The times at which one port would click: Poisson light with these means for each round, and dark
    counts at any time."""
    lit = np.flatnonzero(rng.random(len(mean_photons)) < -np.expm1(-mean_photons))
    light = lit * period + centre + rng.integers(-jitter, jitter + 1, len(lit))
    dark = rng.integers(0, len(mean_photons) * period, rng.poisson(dark_per_round * len(mean_photons)))
    return [*light.tolist(), *dark.tolist()]
