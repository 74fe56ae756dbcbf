"""Machine-checked BB84 and BBM92 key rates for receivers with detection-efficiency mismatch.

The names in `__all__` are the whole public interface; every module that starts with `_` is private.
Each function imports what it needs when it is called, so that `verify` loads no solver.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Literal

from qkdcore._errors import CertificationError, InconsistentDataError, InputError, QkdcoreError
from qkdcore._plan import Plan
from qkdcore._result import KeyLengthResult, KeyRateResult, OptimizedResult, Verification

if TYPE_CHECKING:
    import xarray

    from qkdcore._plan import RunCounts

__version__ = "0.3.0"
__all__ = [
    "CertificationError",
    "InconsistentDataError",
    "InputError",
    "KeyLengthResult",
    "KeyRateResult",
    "OptimizedResult",
    "Plan",
    "QkdcoreError",
    "Verification",
    "key_length",
    "key_rate",
    "load_plan",
    "make_plan",
    "minima",
    "offset",
    "optimize",
    "povm",
    "report",
    "simulate",
    "tally",
    "verify",
]


def key_rate(
    scenario: Mapping[str, Any] | str | os.PathLike[str],
    *,
    certificate: str | os.PathLike[str] | None = None,
    textbook: bool = False,
) -> KeyRateResult:
    """The certified key rate of a scenario, given as a mapping or as the path of a YAML or JSON file.

    If `certificate` is a path, the proof is stored there for `verify`. Under `finite` that file is the plan
    for `key_length`, and the result is its forecast. `textbook` adds the usual formula's figure, to compare.

    Raises InputError for bad input, InconsistentDataError for observations that no state can produce,
    and CertificationError if no rate could be proven. "No key" is a result, with `key_rate` zero.
    """
    from qkdcore._pipeline.rate import rate_and_store

    with _turn():
        return rate_and_store(scenario, certificate, textbook=textbook)


def make_plan(scenario: Mapping[str, Any] | str | os.PathLike[str]) -> Plan:
    """The plan for later runs of a scenario with a section `finite`. Raises as `key_rate` does."""
    from qkdcore._pipeline.rate import plan_from_scenario

    with _turn():
        return Plan(*plan_from_scenario(scenario))


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Check a stored plan once, to score any number of runs with it. Raises as `verify` does."""
    from qkdcore._pipeline.scoring import open_plan

    with _turn():
        return Plan(open_plan(path))


def key_length(
    plan: str | os.PathLike[str],
    run: "RunCounts",
    leak: float,
    *,
    reading: Mapping[str, Any] | None = None,
) -> KeyLengthResult:
    """The secure key length of the run whose counts are in the table `run`, under a plan made before it.

    It checks the plan's file on each call. For many runs, use `load_plan` and `Plan.length`, whose
    arguments these are.

    Raises CertificationError if the plan does not prove its scores, InputError for bad input or a plan made
    from these same counts, and InconsistentDataError for counts that do not fit the plan's devices.
    """
    from qkdcore._pipeline.scoring import length_of_file

    with _turn():
        return length_of_file(plan, run, leak, reading)


def simulate(
    scenario: Mapping[str, Any] | str | os.PathLike[str],
    seed: int | None = None,
    *,
    rounds: float | None = None,
) -> "xarray.DataArray":
    """One sampled run of a scenario's simulated channel: whole numbers over intensity, alice and outcome.

    `rounds` defaults to `finite.rounds`. Raises InputError for bad input or measured counts.
    """
    from qkdcore._pipeline.simulate import simulated_array

    with _turn():
        return simulated_array(scenario, seed, rounds)


def tally(
    plan: Plan | str | os.PathLike[str],
    tags: Any,
    *,
    start: int,
    rounds: float,
    tick_ps: float | str | None = None,
    alice: Any = None,
    alice_totals: Any = None,
    settings: Any = None,
    codes: Mapping[str, Sequence[str]] | None = None,
    rename: Mapping[Any, str] | None = None,
    ignore: Iterable[str | int] = (),
    delays: Mapping[Any, int] | None = None,
    slots: Mapping[str, tuple[int, int]] | None = None,
    window: tuple[int, int] | None = None,
    time_column: str | int | None = None,
    channel_column: str | int | None = None,
) -> "xarray.DataArray":
    """A run's time tags as the counts that `Plan.length` takes. Its `attrs` say what was seen, and warn.

    `tags` is a path or several, a mapping {"time": array, "channel": array}, or one from each channel to its
    times. `alice`, `alice_totals` and `settings` are paths, or mappings from headings to arrays. All else is
    as for the command `qkdcore tally`, which docs/guides/time-tags.md explains.

    Raises InputError for bad input, and InconsistentDataError for tags that contradict the plan's detectors.
    """
    from qkdcore._tags.request import Request
    from qkdcore._tags.tallied import tally_run

    request = Request(
        tags=tags,
        start=start,
        rounds=rounds,
        tick_ps=tick_ps,
        alice=alice,
        alice_totals=alice_totals,
        settings=settings,
        codes=codes or {},
        rename=rename or {},
        ignore=ignore,
        delays=delays or {},
        slots=slots or {},
        window=window,
        time_column=time_column,
        channel_column=channel_column,
    )
    checked = plan if isinstance(plan, Plan) else load_plan(plan)
    return tally_run(checked._open.scenario, request).as_array()


def offset(
    plan: Plan | str | os.PathLike[str],
    tags: Any,
    *,
    tick_ps: float | str | None = None,
    rename: Mapping[Any, str] | None = None,
    ignore: Iterable[str | int] = (),
    delays: Mapping[Any, int] | None = None,
    time_column: str | int | None = None,
    channel_column: str | int | None = None,
) -> dict[str, Any]:
    """The `delay` of Alice's station, in ticks, from EARLIER tags of an entangled link: never a run's own.

    `tally` takes it as delays={"alice": delay}. The arguments and errors are those of `tally`.
    """
    from qkdcore._tags.offset import find_offset
    from qkdcore._tags.request import Request

    request = Request(
        tags=tags,
        tick_ps=tick_ps,
        rename=rename or {},
        ignore=ignore,
        delays=delays or {},
        time_column=time_column,
        channel_column=channel_column,
    )
    checked = plan if isinstance(plan, Plan) else load_plan(plan)
    return find_offset(checked._open.scenario, request)


def povm(
    scenario: Mapping[str, Any] | str | os.PathLike[str],
    *,
    photons: int | None = None,
    station: Literal["bob", "alice"] = "bob",
) -> "xarray.Dataset":
    """Bob's measurement operators in each listed mode, for up to `photons` photons (`analysis.photons`).

    In an entangled link, `station="alice"` gives hers.
    """
    from qkdcore._pipeline.first_stages import povm_dataset

    with _turn():
        return povm_dataset(scenario, photons, station)


def minima(
    scenario: Mapping[str, Any] | str | os.PathLike[str],
    *,
    photons: int | None = None,
    station: Literal["bob", "alice"] = "bob",
) -> "xarray.DataArray":
    """The least probability of each witness on 1 to `photons` photons (one more than `analysis.photons`).

    `station` is as for `povm`.
    """
    from qkdcore._pipeline.first_stages import minima_array

    with _turn():
        return minima_array(scenario, photons, station)


def optimize(
    scenario: Mapping[str, Any] | str | os.PathLike[str], *, output: str | os.PathLike[str] | None = None
) -> OptimizedResult:
    """The settings that give a simulated scenario the most key, and their certified result.

    It is never below that of the given settings. If `output` is a path, the best scenario is written there.
    Raises as `key_rate` does, and InputError for measured counts.
    """
    from qkdcore._optimize.search import optimize_and_store

    with _turn():
        return optimize_and_store(scenario, output)


def report(
    certificate: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    run: str | os.PathLike[str] | None = None,
    leak: float | None = None,
    reading: Mapping[str, Any] | None = None,
) -> None:
    """Recheck a certificate or a plan, and write one offline HTML page about it to `output`.

    With `run` and `leak`, the page gives that run's key length; they and `reading` are as in `key_length`.
    Raises as `verify` and `key_length` do, and InputError if `output` is a file that is no such page.
    """
    from qkdcore._pipeline.report import write_report

    with _turn():
        write_report(certificate, output, run, leak, reading)


def verify(certificate: str | os.PathLike[str]) -> Verification:
    """Recheck a stored certificate in ball arithmetic, without any solver.

    Raises CertificationError if it does not prove its claim, and InputError if it cannot be read.
    """
    from qkdcore._pipeline.verify import verify_file

    with _turn():
        return verify_file(certificate)


def _turn() -> AbstractContextManager[None]:
    from qkdcore._pipeline.threads import exclusive

    return exclusive()
