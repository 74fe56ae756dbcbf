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


def count_pairs_by_loop(tags, drawn, *, period, vetoes, window, key_arms):
    """The table of two passive stations, as a Counter of (Alice's clicks, column).

    `tags` and `vetoes` have Alice's and then Bob's: a list of (time, detector) from the start, and L.
    """
    clicks = [defaultdict(list), defaultdict(list)]
    for own, listed in zip(clicks, tags, strict=True):
        for time, detector in listed:
            own[time // period].append((time % period, detector))
    table = Counter()
    for number, in_sample in enumerate(drawn):
        is_vetoed, patterns = False, []
        for own, veto in zip(clicks, vetoes, strict=True):
            is_vetoed |= any(own[number - back] for back in range(1, veto + 1))
            is_vetoed |= any(phase < window[0] for phase, _ in own[number])
            inside = {detector for phase, detector in own[number] if window[0] <= phase < window[1]}
            patterns.append("".join(name for name in "HVDA" if name in inside) or "none")
        hers, his = ("none", "none") if is_vetoed else patterns
        arm = next((each for each in key_arms if hers in each and his in each), None)
        if arm is None or in_sample:
            table[hers, his] += 1
            continue
        table[hers, his if in_sample is None else "key"] += 1
        for name, own, veto, listed in zip(("alice_followed", "followed"), clicks, vetoes, tags, strict=True):
            later = {detector for ahead in range(veto + 1) for _, detector in own[number + ahead]}
            if veto and (later - set(arm) or max(listed)[0] < (number + veto + 1) * period):
                table[hers, name] += 1
    return table


def pair_arrivals(rng, rounds, period, pairs_per_round, efficiencies, errors, dark_per_round):
    """For Alice and for Bob, the times at which light or a dark count reaches each detector of a passive
    station. Each pair has its own round, and each photon its own basis and its own luck."""
    made = rng.integers(0, rounds, rng.poisson(pairs_per_round * rounds))
    bases, bits = rng.integers(0, 2, (2, 2, len(made)))
    bits[1] = np.where(bases[0] == bases[1], bits[0] ^ (rng.random(len(made)) < errors), bits[1])
    stations = []
    for ports, efficiency in zip(2 * bases + bits, efficiencies, strict=True):
        times = made * period + period // 2 + rng.normal(0, period / 100, len(made)).astype(int)
        seen, arrivals = rng.random(len(made)) < efficiency, {}
        for port, name in enumerate("HVDA"):
            dark = rng.integers(0, rounds * period, rng.poisson(dark_per_round * rounds))
            arrivals[name] = [*times[seen & (ports == port)].tolist(), *dark.tolist()]
        stations.append(arrivals)
    return stations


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
