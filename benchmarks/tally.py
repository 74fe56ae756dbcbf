"""How long `tally` takes on binary files, beside NumPy's stable sort of the same times in random order, and
how its memory changes with their length.

Run: python -m benchmarks.tally
"""

import argparse
import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import NamedTuple

import h5py
import numpy as np

import qkdcore

SCENARIO = {
    "source": {
        "clock_rate_hz": 7.6e7,  # whose period is no whole number of ticks
        "intensities": {
            "signal": {"mean_photons": 0.5, "probability": 0.5},
            "decoy": {"mean_photons": 0.1, "probability": 0.5},
        },
    },
    "receiver": {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.2), "dead_time_ns": 50},
    "channel": {"loss_db": 8},
    "finite": {"rounds": 1e9},
}
ROUNDS_PER_TAG = 100
DELAYS = [0, 1200, -800, 15000]
MOST_GROWTH_MB = 5
CASES = {  # the files of the tags, and Alice's
    "one .npy file": (["tags.npy"], "clicks.npy"),
    "one HDF5 file": (["tags.h5"], "clicks.h5"),
    "a .npy file for each channel": ([f"{channel}.npy" for channel in range(4)], "clicks.npy"),
    "one .npy file, and Alice's for every round": (["tags.npy"], "rounds.npy"),
}


class Measured(NamedTuple):
    table: list
    peak_mb: float
    seconds: float = 0.0
    sort_seconds: float = 0.0


def write_run(folder: Path, tags: int) -> None:
    rng, rounds = np.random.default_rng(0), tags * ROUNDS_PER_TAG
    clicked, channels = rng.integers(0, rounds, tags), rng.integers(0, 4, tags, np.uint8)
    times = clicked * 250_000 // 19 + rng.integers(4000, 6100, tags) + np.array(DELAYS)[channels]
    np.save(folder / "shuffled.npy", times)
    order = times.argsort()
    table = np.rec.fromarrays([times[order], channels[order]], names="time,channel")
    # Alice's choices repeat, as drawing them all would take longer than the benchmark.
    pattern = np.rec.fromarrays(
        [rng.integers(0, n, 10**6, np.uint8) for n in (2, 4)], names="intensity,state"
    )
    np.save(folder / "rounds.npy", np.tile(pattern.view(np.uint16), rounds // 10**6).view(pattern.dtype))
    listed = np.unique(clicked)
    chosen = pattern[listed % 10**6]
    clicks = np.rec.fromarrays([listed, chosen.intensity, chosen.state], names="round,intensity,state")
    sent = np.bincount(pattern.intensity * 4 + pattern.state) * (rounds // 10**6)
    totals = np.rec.fromarrays([*np.divmod(np.arange(8), 4), sent], names="intensity,state,sent")
    np.save(folder / "totals.npy", totals)
    for name, records in {"tags": table, "clicks": clicks}.items():
        np.save(folder / f"{name}.npy", records)
        with h5py.File(folder / f"{name}.h5", "w") as file:
            for heading in records.dtype.names:
                file[heading] = records[heading]
    for channel in range(4):
        np.save(folder / f"{channel}.npy", table.time[table.channel == channel])


def measure(plan: qkdcore.Plan, folder: Path, case: str, tags: int, repeats: int) -> Measured:
    """In a fresh process. The count and the sort take turns, so that a busy machine slows both."""
    files, alice = CASES[case]
    count = partial(
        qkdcore.tally,
        plan,
        [folder / name for name in files],
        start=0,
        rounds=tags * ROUNDS_PER_TAG,
        alice=folder / alice,
        alice_totals=folder / "totals.npy",
        codes={"intensity": ["signal", "decoy"], "state": list("HVDA")},
        rename=dict(enumerate("HVDA")),
        delays=dict(enumerate(DELAYS)),
        window=(4000, 6000),
    )
    table = count().values.tolist()
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    sort = partial(np.sort, np.load(folder / "shuffled.npy"), kind="stable")
    seconds = [
        [timeit(each, timer=time.process_time, number=1) for each in (count, sort)] for _ in range(repeats)
    ]
    return Measured(table, int(peak_kb) / 1000, *map(min, zip(*seconds, strict=True)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, default=10, help="of tags; memory is compared with a fifth")
    tags = parser.parse_args().millions * 10**6
    plan, results = qkdcore.make_plan(SCENARIO), {}
    for size, repeats in ((tags // 5, 0), (tags, 3)):
        with tempfile.TemporaryDirectory() as folder:
            write_run(Path(folder), size)
            for case in CASES:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    results[case, size] = fresh.submit(
                        measure, plan, Path(folder), case, size, repeats
                    ).result()
    print(f"{tags:,} tags in {tags * ROUNDS_PER_TAG:,} rounds\n")
    print("| files | seconds | ÷ sort | peak MB | with a fifth of the tags |\n|---|---|---|---|---|")
    failed = False
    for case, (_, alice) in CASES.items():
        (table, peak, seconds, sort_seconds), small_peak = (
            results[case, tags],
            results[case, tags // 5].peak_mb,
        )
        print(f"| {case} | {seconds:.2f} | {seconds / sort_seconds:.2f} | {peak:.0f} | {small_peak:.0f} |")
        if table != results[next(iter(CASES)), tags].table:
            sys.exit(f"{case}: the table differs from the first")
        # A file with every round has a hundred times as many rows as the sort has times.
        failed |= (seconds > sort_seconds and alice != "rounds.npy") or peak > small_peak + MOST_GROWTH_MB
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
