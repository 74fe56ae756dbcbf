"""One sampled run of a scenario's simulated channel, as an array or as a table."""

import csv
import io
import os
import secrets
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._formulas import require_no_formulas
from qkdcore._input import load_scenario
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import MAX_ROUNDS, Channel, Finite, Scenario
from qkdcore._replacing import holds_something, not_ours, replace_file
from qkdcore._sampling import SampledRun, sample_run

if TYPE_CHECKING:
    import xarray

Source = Mapping[str, Any] | str | os.PathLike[str]

_TITLE = "Simulated by qkdcore: not a measurement"


def simulated_array(source: Source, seed: int | None, rounds: float | None) -> "xarray.DataArray":
    import xarray

    scenario, run, seed = _simulate(source, seed, rounds)
    states, counts = _by_row(scenario, run)
    labels = {
        "intensity": [each.name for each in scenario.source.intensities],
        "alice": list(states),
        "outcome": list(run.outcomes),
    }
    return xarray.DataArray(counts, labels, tuple(labels), "counts", {"title": _TITLE, "seed": seed})


def simulated_table(source: Source, seed: int | None, rounds: float | None) -> str:
    scenario, run, seed = _simulate(source, seed, rounds)
    intensities = (each.name for each in scenario.source.intensities)
    require_no_formulas([*intensities, *scenario.source.states, *run.outcomes])
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow([f"{_TITLE} (seed {seed})"])
    table.writerow(["intensity", "alice", *run.outcomes])
    sent = scenario.source.rows()
    states, run_counts = _by_row(scenario, run)
    for intensity, by_state in zip(scenario.source.intensities, run_counts.tolist(), strict=True):
        for state, counts in zip(states, by_state, strict=True):
            if (intensity.name, state) in sent:
                table.writerow([intensity.name, state, *counts])
    return text.getvalue()


def _by_row(scenario: Scenario, run: SampledRun) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    """The labels of `alice`, and [i, label, outcome]. A station's rounds without a click have one row."""
    source = scenario.source
    if not isinstance(source, Pairs):
        return source.states, run.counts
    labels = tuple(label for _, label in source.rows())
    rows = [run.counts[:, np.isin(source.states, source.states_in(label))].sum(axis=1) for label in labels]
    return labels, np.stack(rows, axis=1)


def store_table(path: Path, table: str) -> None:
    holds_something(path)  # which names a folder that is missing or read-only
    replace_file(path, lambda draft: draft.write_bytes(table.encode()), keep_earlier=_require_simulated)


def _require_simulated(path: Path) -> bool:
    """A measured run must never be replaced. A simulated one need not be kept."""
    if not holds_something(path):
        return False
    if path.is_file():
        with path.open("rb") as earlier:
            if earlier.read(len(_TITLE)) == _TITLE.encode():
                return False
    raise not_ours(path, "table from `qkdcore simulate`")


def _simulate(source: Source, seed: int | None, rounds: float | None) -> tuple[Scenario, SampledRun, int]:
    if seed is None:
        seed = secrets.randbits(32)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is a whole number, at least 0, and not {seed!r}.")
    scenario = load_scenario(source)
    if not isinstance(scenario.data, Channel):
        raise InputError(
            "Only a simulated channel can be sampled: put a section `channel` in place of `counts`."
        )
    return scenario, sample_run(scenario, _rounds(scenario.finite, rounds), int(seed)), int(seed)


def _rounds(finite: Finite | None, given: float | None) -> int:
    if given is not None:
        if (
            isinstance(given, bool)
            or not isinstance(given, Real)
            or not 1 <= given <= MAX_ROUNDS
            or given % 1
        ):
            raise InputError(f"The rounds are a whole number from 1 to {MAX_ROUNDS:.0e}, and not {given!r}.")
        return int(given)
    if finite is None:
        raise InputError(
            "A run needs its number of rounds: state finite.rounds, or give the option `rounds`."
        )
    if finite.max_rounds is None:
        return finite.rounds
    # The next stop that the plan allows.
    frames = min(-(-finite.rounds // finite.frame_rounds), finite.max_rounds // finite.frame_rounds)
    return frames * finite.frame_rounds
