"""The settings that give the most key. Only the start and the end of the search are certified."""

import contextlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

from qkdcore import _tallies as tallies
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.orders import LEAST_BETA, MOST_BETA, usual_beta
from qkdcore._analysis.solve import FAILURES, prepare
from qkdcore._checker.lengths import secrecy_bits
from qkdcore._errors import CertificationError, InputError
from qkdcore._input import load_scenario, rewrite_scenario
from qkdcore._input.scenario.rewriting import holds_scenario
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Channel, Scenario
from qkdcore._observations import observe
from qkdcore._optimize.merit import Merit, evaluate
from qkdcore._optimize.search_space import SearchSpace, default_free_keys
from qkdcore._pipeline.certify import Progress, run_scenario, silent
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult, OptimizedResult

_CUSTOMARY = ((0.5, 0.85), (0.5, 0.6), (0.1, 0.6), (0.01, 0.6))  # signal intensity and basis probability
_MOST_EVALUATIONS = 60
_FLAT = 1e-4  # a step that gains less, relatively, ends a climb
_SAMPLES = (1e-3, 1e-2)
_TELLING_DECOY = 2e6  # the weakest intensity times the key length, from which a second peak is sought
# Starts for that peak: the basis probability, the ratio of intensities, and the share of key that β costs.
_LONG_RUNS = ((0.97, 30.0, 0.02), (0.99, 60.0, 0.006))
_SAFE_RATIO = 0.1  # the logarithm of gain ÷ cost from which the key itself leads the climb


@dataclass(frozen=True, eq=False)
class _Point:
    coordinates: Floats  # the settings' and then, for a finite run, ln β
    analysis: Prepared
    merit: Merit

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.merit.rate, 0.0), float(self.merit.log_ratio()[0])


@dataclass(frozen=True, eq=False)
class _Search:
    space: SearchSpace
    progress: Progress

    def setup(self, coordinates: Floats) -> tuple[Scenario, float]:
        settings = len(self.space.free)
        return self.space.scenario(coordinates[:settings]), math.exp(sum(coordinates[settings:]))

    def place(self, settings: Floats, beta: float | None = None) -> Floats:
        scenario = self.space.scenario(settings)
        if scenario.finite is None:
            return settings
        kept = tallies.kept_probability(scenario, observe(scenario))
        return np.append(settings, math.log(beta or usual_beta(scenario.finite, kept)))

    def best_of(self, places: list[Floats], analyses: list[Prepared]) -> _Point | None:
        points = []
        for coordinates in places:
            for analysis in analyses:
                with contextlib.suppress(*FAILURES):
                    points.append(
                        _Point(coordinates, analysis, evaluate(self.setup, coordinates, analysis, False))
                    )
        return max(points, key=lambda point: point.rank, default=None)

    def climb(self, start: _Point) -> _Point:
        if start.rank[1] < _SAFE_RATIO:
            start = self._ascend(start, towards_key=True)
        if start.merit.rate <= 0:
            return start
        # A small sample has next to no gradient, so a few sizes are tried. It must earn its complication.
        peak = self._ascend(start, towards_key=False)
        plain = self._with_sample(peak, 0.0)
        sampled = max(
            [peak, *(self._with_sample(peak, size) for size in _SAMPLES)], key=lambda point: point.rank
        )
        if plain.merit.rate > (1 - 3 * _FLAT) * sampled.merit.rate:
            return plain
        return peak if sampled is peak else self._ascend(sampled, towards_key=False)

    def _with_sample(self, point: _Point, fraction: float) -> _Point:
        place = self.space.with_sample(point.coordinates, fraction)
        return (
            point if (place == point.coordinates).all() else self.best_of([place], [point.analysis]) or point
        )

    def second_peak(self, point: _Point) -> _Point:
        """In a very long run even a nearly empty intensity clicks often enough to serve as the decoy."""
        scenario, finite = self.space.start, self.space.start.finite
        weakest = min((min(i.mean_photons) for i in scenario.source.intensities if i.mean_photons), default=0)
        length = point.merit.rate * finite.rounds if finite else 0
        if finite is None or len(scenario.source.intensities) < 3 or weakest * length < _TELLING_DECOY:
            return point
        paid = float(secrecy_bits(finite))
        places = [
            self.place(self.space.customary(0.8, basis, fall), max(LEAST_BETA, paid / (cost * length)))
            for basis, fall, cost in _LONG_RUNS
        ]
        other = self.best_of(places, [point.analysis])
        return max(point, self.climb(other) if other else point, key=lambda each: each.rank)

    def _ascend(self, start: _Point, towards_key: bool) -> _Point:
        best, finite = start, self.space.start.finite

        def descent(coordinates: Floats) -> tuple[float, Floats]:
            nonlocal best
            try:
                merit = evaluate(self.setup, coordinates, start.analysis)
            except FAILURES:
                return 1e3, np.zeros(len(coordinates))
            best = max(best, _Point(coordinates.copy(), start.analysis, merit), key=lambda point: point.rank)
            found = (
                f"{best.merit.rate * finite.rounds:,.0f} bits"
                if finite and not finite.key_rounds
                else f"{best.merit.rate:.4g} bits a round"
            )
            self.progress(f"searching, the best so far: {found if best.merit.rate > 0 else 'no key'}")
            if towards_key:
                value = merit.log_ratio()
            else:  # about the logarithm of the rate, but defined for none too
                rate = (merit.gain - merit.cost) / (0.1 * start.merit.rate)
                value = np.concatenate([[math.asinh(rate[0])], rate[1:] / math.hypot(1, rate[0])])
            return -float(value[0]), -value[1:]

        def stop_with_key(_: Floats) -> None:
            if towards_key and best.rank[1] > _SAFE_RATIO:
                raise StopIteration

        bounds = self.space.bounds + [(math.log(LEAST_BETA), math.log(MOST_BETA))] * bool(finite)
        options = {"maxfun": _MOST_EVALUATIONS, "ftol": _FLAT / 4, "gtol": 1e-3, "maxls": 6, "maxcor": 20}
        minimize(
            descent,
            start.coordinates,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
            callback=stop_with_key,
        )
        return best


def _certified(scenario: Scenario) -> KeyRateResult | None:
    with contextlib.suppress(CertificationError):
        return run_scenario(scenario).result
    return None


def _optimize(
    scenario: Scenario, progress: Progress
) -> tuple[Scenario, dict[str, float], KeyRateResult, float]:
    """The best scenario, its settings and its result, and the rate at the start."""
    if not isinstance(scenario.data, Channel):
        raise InputError(
            "Measured counts do not change with the settings, so there is nothing to optimize. Describe the "
            "link under `channel` in place of `counts`."
        )
    space = SearchSpace(scenario, scenario.free or default_free_keys(scenario))
    for setting, free in zip(space.settings, space.free, strict=True):
        if not setting.applies_to(scenario):
            raise InputError(f"optimize: {free.key} has no effect in this scenario.")
    if scenario.free and not space.holds(scenario):
        note = "A given setting lay outside its range, so the search started from the nearest allowed one."
        scenario = replace(space.scenario(space.given(), rounded=True), notes=(*scenario.notes, note))
    progress("certifying the given settings")
    start = _certified(scenario)
    found = [(scenario, start)] if start else []

    with one_blas_thread():
        search, observations = _Search(space, progress), observe(scenario)
        analyses = [
            prepare(scenario, r, observations) for r in plan_relaxations(scenario) if not r.only_refutes
        ]
        beta = 1 - 1 / start.renyi_order if start and start.key_rate and start.renyi_order else None
        places = [search.place(space.given(), beta), search.place(space.customary(*_CUSTOMARY[0]))]
        point = search.best_of(places, analyses)
        if point is None or point.merit.rate <= 0:
            places += [search.place(space.customary(*custom)) for custom in _CUSTOMARY[1:]]
            point = search.best_of(places, analyses)
        for attempt in range(2 if point else 0):
            assert point is not None
            point = search.climb(point) if attempt else search.second_peak(search.climb(point))
            progress("certifying the best settings")
            best = space.scenario(point.coordinates[: len(space.free)], rounded=True)
            if (result := _certified(best)) is None:
                break
            found.append((best, result))
            if result.key_rate <= 1.002 * max(point.merit.rate, 0):
                break
            # Another analysis or another order does better there, and may peak elsewhere.
            beta = 1 - 1 / result.renyi_order if result.renyi_order else None
            point = (
                search.best_of([search.place(point.coordinates[: len(space.free)], beta)], analyses) or point
            )
    if not found:
        raise CertificationError("No settings could be certified, not even the given ones.")
    best, result = max(found, key=lambda each: each[1].key_rate)
    if not result.key_rate:  # the settings that came closest say best what is missing
        best, result = found[-1]
    result = replace(result, notes=list(dict.fromkeys([*scenario.notes, *result.notes])))
    return best, space.values(best), result, start.key_rate if start else 0.0


def best_settings(scenario: Scenario) -> tuple[Scenario, dict[str, float]]:
    """The best scenario, never worse than the given one, and the value of each key that may have changed."""
    return _optimize(scenario, silent)[:2]


def optimize_and_store(
    source: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str] | None,
    progress: Progress = silent,
) -> OptimizedResult:
    if output is not None:
        holds_scenario(Path(output))  # before the search, so that a slip costs no work
    best, settings, result, start = _optimize(load_scenario(source), progress)
    kept: list[Path] = []
    document = rewrite_scenario(source, settings, output, on_keep=kept.append)
    if (written := load_scenario(document)) != best:  # the result must be that of the scenario as written
        result = run_scenario(written).result
    notes = [f"{output} held an earlier scenario, which is kept as {path}." for path in kept]
    result = replace(result, notes=[*result.notes, *notes])
    return OptimizedResult(**vars(result), scenario=document, settings=settings, start_key_rate=start)
