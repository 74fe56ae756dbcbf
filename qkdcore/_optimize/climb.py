"""A climb through the free parameters, on estimates of the key. Nothing here is certified."""

import contextlib
import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize

from qkdcore import _tallies as tallies
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.orders import LEAST_BETA, most_beta, usual_beta
from qkdcore._analysis.solve import FAILURES
from qkdcore._checker.lengths import secrecy_bits
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Scenario
from qkdcore._observations import observe
from qkdcore._optimize.merit import Analyses, Merit, evaluate_key
from qkdcore._optimize.search_space import SearchSpace
from qkdcore._pipeline.certify import Progress

_CUSTOMARY = ((0.5, 0.85), (0.5, 0.6), (0.1, 0.6), (0.01, 0.6))  # signal intensity and basis probability
_MOST_EVALUATIONS = 60
_FLAT = 1e-4  # a step that gains less, relatively, ends a climb
_SAMPLES = (1e-3, 1e-2)
_TELLING_DECOY = 2e6  # the weakest intensity times the key length, from which a second peak is sought
# Starts for that peak: the basis probability, the ratio of intensities, and the share of key that β costs.
_LONG_RUNS = ((0.97, 30.0, 0.02), (0.99, 60.0, 0.006))
_SAFE_RATIO = 0.1  # the logarithm of gain ÷ cost from which the key itself leads the climb


@dataclass(frozen=True, eq=False)
class Point:
    coordinates: Floats  # the parameters' and then, for a finite run, ln β
    analysis: Analyses
    merit: Merit

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.merit.rate, 0.0), float(self.merit.log_ratio()[0])


@dataclass(frozen=True, eq=False)
class Search:
    space: SearchSpace
    progress: Progress

    def setup(self, coordinates: Floats) -> tuple[Scenario, float]:
        parameters = len(self.space.free)
        return self.space.scenario(coordinates[:parameters]), math.exp(sum(coordinates[parameters:]))

    def place(self, parameters: Floats, beta: float | None = None) -> Floats:
        scenario = self.space.scenario(parameters)
        if scenario.finite is None:
            return parameters
        kept = tallies.kept_probability(scenario, observe(scenario))
        return np.append(parameters, math.log(beta or usual_beta(scenario, kept)))

    def best_of(self, places: list[Floats], analyses: list[Analyses]) -> Point | None:
        points = []
        for coordinates in places:
            for analysis in analyses:
                with contextlib.suppress(*FAILURES):
                    points.append(
                        Point(coordinates, analysis, evaluate_key(self.setup, coordinates, analysis, False))
                    )
        return max(points, key=lambda point: point.rank, default=None)

    def first_point(self, *of_parts: list[Prepared], beta: float | None = None) -> Point | None:
        """The better of the given parameters and customary ones, with any of each part's analyses."""
        analyses = list(product(*of_parts))
        places = [self.place(self.space.given(), beta), self.place(self.space.customary(*_CUSTOMARY[0]))]
        point = self.best_of(places, analyses)
        if point is None or point.merit.rate <= 0:
            others = [self.place(self.space.customary(*custom)) for custom in _CUSTOMARY[1:]]
            tried = filter(None, (point, self.best_of(others, analyses)))
            return max(tried, key=lambda each: each.rank, default=None)
        return point

    def towards_key(self, start: Point, most_evaluations: int = _MOST_EVALUATIONS) -> Point:
        """Climbs until there is clearly a key."""
        return self._ascend(start, True, most_evaluations) if start.rank[1] < _SAFE_RATIO else start

    def climb(self, start: Point) -> Point:
        start = self.towards_key(start)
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

    def _with_sample(self, point: Point, fraction: float) -> Point:
        place = self.space.with_sample(point.coordinates, fraction)
        return (
            point if (place == point.coordinates).all() else self.best_of([place], [point.analysis]) or point
        )

    def second_peak(self, point: Point) -> Point:
        """In a very long run even a nearly empty intensity clicks often enough to serve as the decoy."""
        scenario, finite = self.space.start, self.space.start.finite
        weakest = min((min(i.mean_photons) for i in scenario.source.intensities if i.mean_photons), default=0)
        length = point.merit.rate * finite.rounds if finite else 0
        if finite is None or len(scenario.source.intensities) < 3 or weakest * length < _TELLING_DECOY:
            return point
        paid = float(secrecy_bits(scenario))
        places = [
            self.place(self.space.customary(0.8, basis, fall), max(LEAST_BETA, paid / (cost * length)))
            for basis, fall, cost in _LONG_RUNS
        ]
        other = self.best_of(places, [point.analysis])
        return max(point, self.climb(other) if other else point, key=lambda each: each.rank)

    def _ascend(self, start: Point, towards_key: bool, most_evaluations: int = _MOST_EVALUATIONS) -> Point:
        best, finite = start, self.space.start.finite

        def descent(coordinates: Floats) -> tuple[float, Floats]:
            nonlocal best
            try:
                merit = evaluate_key(self.setup, coordinates, start.analysis)
            except FAILURES:
                return 1e3, np.zeros(len(coordinates))
            best = max(best, Point(coordinates.copy(), start.analysis, merit), key=lambda point: point.rank)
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

        bounds = self.space.bounds
        if finite:
            bounds.append((math.log(LEAST_BETA), math.log(most_beta(self.space.start))))
        options = {"maxfun": most_evaluations, "ftol": _FLAT / 4, "gtol": 1e-3, "maxls": 6, "maxcor": 20}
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
