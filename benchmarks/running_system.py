"""`Plan.length` on blocks whose loss and errors drift, beside `key_length` of another release.

python -m benchmarks.running_system CHECKOUT [BLOCKS]

CHECKOUT holds that release. It scores a sample of the same blocks, in turns with this one, so that both meet
the same load. All times are processor time in a warm process. Storing a plan is timed too.
"""

import json
import math
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import qkdcore
from tests.support.cases import laser_scenario
from tests.support.sampled_counts import draw_run, nested, sift, write_run

ROUNDS, LEAK = 10**10, 1e7
LINKS = {scheme: laser_scenario(scheme, finite={"rounds": ROUNDS}) for scheme in ("active", "passive")}
# Its plan is quick to make, and has the most forms of table, so storing it costs the most beside that.
SMALL = laser_scenario("passive", modes=1, source={"key_basis_probability": 0.5}, finite={"rounds": ROUNDS})
FORMS: dict[str, Callable[[Any], Any]] = {"full": dict, "sifted": sift}
SAMPLED_BLOCKS = 20
LEAST_SPEEDUP, MOST_STORING, MOST_GROWTH_MB = 15, 3, 5

SERVER = """
import json, sys, time, qkdcore
for line in sys.stdin:
    name, arguments, options = json.loads(line)
    start = time.process_time()
    result = getattr(qkdcore, name)(*arguments, **options)
    print(json.dumps([time.process_time() - start, result.key_length]), flush=True)
"""

Call = Callable[..., tuple[float, int]]  # of a function by its name: the seconds, and the key length


def ours(name: str, *arguments: Any, **options: Any) -> tuple[float, int]:
    return timed(partial(getattr(qkdcore, name), *arguments, **options))


def timed(call: Callable[[], Any]) -> tuple[float, int]:
    start = time.process_time()
    result = call()
    return time.process_time() - start, result.key_length


def theirs(server: "subprocess.Popen[str]", name: str, *arguments: Any, **options: Any) -> tuple[float, int]:
    assert server.stdout
    print(json.dumps([name, arguments, options], default=str), file=server.stdin, flush=True)
    seconds, length = json.loads(server.stdout.readline())
    return seconds, length


def drifting(link: dict[str, Any], blocks: int) -> Iterator[Any]:
    """The loss swings by ± 3 dB, and the errors between 0.3% and 3%, partly by a turn of the polarization."""
    for block in range(blocks):
        phase = 2 * math.pi * block / blocks
        channel = {
            "distance_km": 30 + 15 * math.sin(3 * phase),
            "depolarization": 0.028 + 0.022 * math.sin(2 * phase),
            "misalignment_deg": 4 * math.sin(5 * phase),
        }
        yield draw_run(link | {"channel": channel}, ROUNDS, seed=block)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def storing(name: str, link: dict[str, Any], folder: Path, earlier: Call) -> bool:
    now = before = math.inf
    for _ in range(5):
        for who in ("ours", "theirs"):
            (folder / f"{name}-{who}.h5").unlink(missing_ok=True)
        now = min(now, ours("key_rate", link, certificate=folder / f"{name}-ours.h5")[0])
        before = min(before, earlier("key_rate", link, certificate=folder / f"{name}-theirs.h5")[0])
    print(f"{name}: a plan is stored in {now:.2f} s, against {before:.2f} s ({now / before:.1f} times)")
    return now <= MOST_STORING * before


def scoring(name: str, form: str, blocks: int, folder: Path, earlier: Call) -> bool:
    stored = folder / f"{name}-theirs.h5"
    plan = qkdcore.load_plan(folder / f"{name}-ours.h5")
    seconds = early_mb = worst = 0.0
    sampled = []
    for block, run in enumerate(map(FORMS[form], drifting(LINKS[name], blocks))):
        spent, length = timed(partial(plan.length, nested(run), LEAK))
        seconds += spent
        if block % max(1, blocks // SAMPLED_BLOCKS) == 0:
            spent, before = earlier("key_length", stored, write_run(folder / "run.csv", run), LEAK)
            sampled.append(spent)
            worst = max(worst, 1 - length / before if before else 0.0)
        if block == blocks // 5:
            early_mb = peak_mb()
    now, before_seconds, growth = seconds / blocks, sum(sampled) / len(sampled), peak_mb() - early_mb
    print(
        f"{name}, {form}: {1e3 * now:.1f} ms a block, against {1e3 * before_seconds:.0f} ms "
        f"({before_seconds / now:.1f} times as fast); memory grew by {growth:.1f} MB after the first fifth; "
        f"no length is more than {worst:.2%} shorter",
        flush=True,
    )
    return before_seconds >= LEAST_SPEEDUP * now and growth <= MOST_GROWTH_MB


def main(checkout: str, blocks: int = 1000) -> int:
    environment = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}
    with (
        TemporaryDirectory() as scratch,
        subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=scratch,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as server,
    ):
        folder, earlier = Path(scratch), partial(theirs, server)
        passed = [storing(*each, folder, earlier) for each in (LINKS | {"single photons": SMALL}).items()]
        passed += [scoring(name, form, blocks, folder, earlier) for name in LINKS for form in FORMS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
