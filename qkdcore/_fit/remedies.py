"""Which change of one setting would make counts fit. Only the wording of an error depends on this."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from qkdcore._analysis.formulation import Prepared, formulate
from qkdcore._analysis.observations import observe
from qkdcore._analysis.relaxations import relax
from qkdcore._analysis.solve import FAILURES, prepare
from qkdcore._errors import QkdcoreError
from qkdcore._fit.best_fit import Fit, fit_counts
from qkdcore._model.scenario import MAX_MEAN_PHOTONS, Scenario
from qkdcore._optimize.settings import Setting

MOST_BLOCKS = 200  # above this, a search is not worth the wait
_STEPS = 4
_TOLERANCES = (0.01, 0.03, 0.1, 0.3)

Fits = Callable[[Scenario, Prepared], bool]


@dataclass(frozen=True)
class Remedy:
    setting: Setting
    stated: float
    value: float
    nats: float  # the misfit that is left
    fits: bool


def find_remedies(fit: Fit, fits: Fits | None = None) -> list[Remedy]:
    """Those that help, the best first. `fits` has the last word on whether one is enough."""
    if fit.solve.prepared.relaxation.size.blocks > MOST_BLOCKS or math.isinf(fit.nats):
        return []
    remedies = []
    for setting, search in _candidates(fit):
        with contextlib.suppress(QkdcoreError, *FAILURES):
            if (best := search()).nats < 0.5 * fit.nats:
                enough = best.nats <= best.limit and (
                    fits is None or fits(best.scenario, best.solve.prepared)
                )
                remedies.append(
                    Remedy(
                        setting, setting.read(fit.scenario), setting.read(best.scenario), best.nats, enough
                    )
                )
    return sorted(remedies, key=lambda remedy: (not remedy.fits, remedy.nats))


def _candidates(fit: Fit) -> Iterator[tuple[Setting, Callable[[], Fit]]]:
    scenario = fit.scenario
    ranges = {
        Setting("source", "mean_photons", i.name): (0.0, MAX_MEAN_PHOTONS)
        for i in scenario.source.intensities
    }
    ranges[Setting("receiver", "key_basis_probability")] = (1e-3, 1 - 1e-3)
    ranges[Setting("receiver", "dark_count")] = (0.0, 0.1)
    if scenario.finite and scenario.finite.test_fraction and fit.counts.key:
        ranges[Setting("finite", "test_fraction")] = (1e-9, 0.99)
    for setting, (low, high) in ranges.items():
        if setting.applies_to(scenario):
            yield setting, partial(_descend, fit, setting, low, high)
    tolerance = Setting("receiver", "efficiency_tolerance")
    yield tolerance, partial(_widen, fit, tolerance)


def _prepared(fit: Fit, scenario: Scenario, setting: Setting) -> Prepared:
    relaxation = fit.solve.prepared.relaxation
    if setting.section != "receiver":
        return fit.solve.prepared
    cover = (
        "box"
        if setting.name == "efficiency_tolerance" and not relaxation.optics.vertices
        else relaxation.cover
    )
    return prepare(
        scenario,
        relax(scenario.receiver, cover, relaxation.style, relaxation.photons, relaxation.starts),
        observe(fit.scenario),
    )


def _refit(fit: Fit, setting: Setting, value: float) -> Fit:
    scenario = setting.write(fit.scenario, float(f"{value:.3g}"))  # as it will be printed
    return fit_counts(scenario, _prepared(fit, scenario, setting))


def _descend(start: Fit, setting: Setting, low: float, high: float) -> Fit:
    """The misfit is about a square in the setting, so twice Newton's step leads to its root."""
    best = fit = start
    for _ in range(_STEPS):
        value = setting.read(fit.scenario)
        nudged = setting.write(fit.scenario, value + (step := 1e-6 * (value or 1e-4)))
        rows = fit.rows_for(nudged)
        change = fit.solve.lagrangian(
            formulate(nudged, _prepared(fit, nudged, setting), rows)
        ) - fit.solve.lagrangian(fit.solve.formulation)
        if not (slope := fit.in_nats(change / step)):
            break
        low, high = (low, value) if slope > 0 else (value, high)
        target = value - 2 * fit.nats / slope
        if abs(target - value) > 30 * value > 0 or math.isclose(low, high, rel_tol=2e-3):
            break  # the misfit hardly depends on this setting
        if not low < target < high:
            target = 0.0 if target <= low == 0 else (low + min(high, 4 * value)) / 2
        fit = _refit(start, setting, target)
        best = min(best, fit, key=lambda each: each.nats)
        if best.nats < 0.2 * best.limit:
            break
    return best


def _widen(start: Fit, setting: Setting) -> Fit:
    """The least of a few tolerances that fits."""
    best = start
    for value in reversed([value for value in _TOLERANCES if value > setting.read(start.scenario)]):
        if (fit := _refit(start, setting, value)).nats > fit.limit:
            break
        best = fit
    return best
