"""Runs with one planted fault: is the first hint the fault, and how long does the diagnosis take?

Run from the repository's root: python -m benchmarks.hints
"""

import tempfile
import time
from pathlib import Path

import qkdcore
from tests.advice.test_hints import following
from tests.support.cases import laser_scenario
from tests.support.sampled_counts import draw_run, write_run

ROUNDS = 10**10
FAULTS = {
    "source.intensities.decoy.mean_photons": 0.3,
    "source.intensities.signal.mean_photons.V": 0.3,
    "source.intensities.weakest.mean_photons": 0.05,
    "source.states.D": 35,
    "receiver.dark_count": 1e-7,
    "receiver.optics": {"H": 0, "V": 82, "D": 52, "A": 128},
    "receiver.efficiency": None,
}


def timed_length(plan: Path, run: Path) -> tuple[float, str]:
    start, hint = time.process_time(), "accepted"
    try:
        qkdcore.key_length(plan, run, 1e7)
    except qkdcore.InconsistentDataError as error:
        hint = str(error).partition("Hints:\n  - ")[2].partition("\n")[0] or str(error)
    return time.process_time() - start, hint


def main() -> None:
    folder = Path(tempfile.mkdtemp())
    for scheme, modes in (("active", 1), ("active", 2), ("passive", 1), ("passive", 2)):
        stated, plan = (
            laser_scenario(scheme, modes, finite={"rounds": ROUNDS}),
            folder / f"{scheme}{modes}.h5",
        )
        qkdcore.key_rate(stated, certificate=plan)
        honest = write_run(folder / "honest.csv", draw_run(stated, ROUNDS, seed=0))
        length = min(timed_length(plan, honest)[0] for _ in range(2))
        print(f"{scheme}, {modes} modes: a length takes {length:.2f} s")
        for key, value in FAULTS.items():
            first, *others = stated["receiver"]["efficiency"].items()
            truth = following(
                stated, {key: value or {first[0]: [0.7 * each for each in first[1]], **dict(others)}}
            )
            seconds, hint = timed_length(plan, write_run(folder / "run.csv", draw_run(truth, ROUNDS, seed=1)))
            print(f"  {key}: {seconds / length:.1f} lengths; {hint[:130]}")


if __name__ == "__main__":
    main()
