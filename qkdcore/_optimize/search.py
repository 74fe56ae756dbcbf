"""The parameters that give the most key. Only the start and the end of the search are certified."""

import contextlib
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from qkdcore._advice.analyses import analyses_of
from qkdcore._errors import CertificationError, InputError
from qkdcore._input import load_scenario, rewrite_scenario
from qkdcore._input.scenario.rewriting import holds_scenario
from qkdcore._model.parts import parts_of
from qkdcore._model.scenario import Channel, Scenario
from qkdcore._optimize.climb import Search
from qkdcore._optimize.key_intensity import with_one_key_intensity
from qkdcore._optimize.search_space import SearchSpace, default_free_keys
from qkdcore._pipeline.advised import advised
from qkdcore._pipeline.certify import Progress, run_scenario, silent
from qkdcore._pipeline.parts import certify_key
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult, OptimizedResult

_SMALL_SAMPLE = 1e-4


def _certified(scenario: Scenario) -> KeyRateResult | None:
    with contextlib.suppress(CertificationError):
        return certify_key(scenario).result
    return None


def _optimize(
    scenario: Scenario, progress: Progress, held: Collection[str] = ()
) -> tuple[Scenario, dict[str, float], KeyRateResult, float]:
    """The best scenario, its parameters and its result, and the rate at the start."""
    if not isinstance(scenario.data, Channel):
        raise InputError(
            "Measured counts do not change with the parameters, so there is nothing to optimize. Describe "
            "the link under `channel` in place of `counts`."
        )
    scenario, arranged = with_one_key_intensity(scenario)
    usual = tuple(free for free in default_free_keys(scenario) if free.key not in held)
    if not (scenario.free or usual):
        raise InputError("optimize: every parameter that could be chosen is swept.")
    space = SearchSpace(scenario, scenario.free or usual)
    for parameter, free in zip(space.parameters, space.free, strict=True):
        if not parameter.applies_to(scenario):
            raise InputError(f"optimize: {free.key} has no effect in this scenario.")
    if scenario.free and not space.holds(scenario):
        note = "A given parameter lay outside its range, so the search started from the nearest allowed one."
        scenario = replace(space.scenario(space.given(), rounded=True), notes=(*scenario.notes, note))
    progress("certifying the given parameters")
    start = _certified(scenario)
    found = [(scenario, start)] if start else []

    with one_blas_thread():
        search = Search(space, progress)
        of_parts = [list(analyses_of(part)) for part in parts_of(scenario)]
        analyses = list(product(*of_parts))
        beta = 1 - 1 / start.renyi_order if start and start.key_rate and start.renyi_order else None
        point = search.first_point(*of_parts, beta=beta)
        for attempt in range(2 if point else 0):
            assert point is not None
            point = search.climb(point) if attempt else search.second_peak(search.climb(point))
            progress("certifying the best parameters")
            best = space.scenario(point.coordinates[: len(space.free)], rounded=True)
            if (result := _certified(best)) is None:
                break
            found.append((best, result))
            if result.key_rate < 0.997 * point.merit.rate:
                # With afterpulses, even the vanishing sample that was rounded away can be worth a percent.
                place = space.with_sample(point.coordinates[: len(space.free)], _SMALL_SAMPLE)
                sampled = space.scenario(place, rounded=True)
                if sampled != best and (other := _certified(sampled)):
                    found.append((sampled, other))
            if result.key_rate <= 1.002 * max(point.merit.rate, 0):
                break
            # Another analysis or another order does better there, and may peak elsewhere.
            beta = 1 - 1 / result.renyi_order if result.renyi_order else None
            point = (
                search.best_of([search.place(point.coordinates[: len(space.free)], beta)], analyses) or point
            )
    if not found:
        raise CertificationError("No parameters could be certified, not even the given ones.")
    best, result = max(found, key=lambda each: each[1].key_rate)
    if not result.key_rate:  # the parameters that came closest say best what is missing
        best, result = found[-1]
    result = replace(result, notes=list(dict.fromkeys([*scenario.notes, *result.notes])))
    return best, space.values(best) | arranged, result, start.key_rate if start else 0.0


def best_settings(scenario: Scenario, held: Collection[str] = ()) -> tuple[Scenario, dict[str, float]]:
    """The best scenario, never worse than the given one, and the value of each key that may have changed.

    The keys in `held` are not free by default.
    """
    return _optimize(scenario, silent, held)[:2]


def optimize_and_store(
    source: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str] | None,
    progress: Progress = silent,
) -> OptimizedResult:
    if output is not None:
        holds_scenario(Path(output))  # before the search, so that a slip costs no work
    best, parameters, result, start = _optimize(load_scenario(source, to_optimize=True), progress)
    kept: list[Path] = []
    document = rewrite_scenario(source, parameters, output, on_keep=kept.append)
    written = load_scenario(document)
    # The result must be that of the scenario as written, and without a key it should say why.
    if written != best or not result.key_rate:
        result = certify_key(written, lambda part: advised(lambda: run_scenario(part))).result
    notes = [f"{output} held an earlier scenario, which is kept as {path}." for path in kept]
    result = replace(result, notes=list(dict.fromkeys([*best.notes, *result.notes, *notes])))
    return OptimizedResult(**vars(result), scenario=document, settings=parameters, start_key_rate=start)
