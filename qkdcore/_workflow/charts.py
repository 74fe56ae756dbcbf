"""What a study's figure shows, as plain values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qkdcore._analysis.observations import Observations
from qkdcore._model.scenario import Counts
from qkdcore._store import Failure
from qkdcore._workflow.results import Rated, read_items
from qkdcore._workflow.squashing import squashing_rate
from qkdcore._workflow.study import Curve, SolvedStudy, Study

RATE_LABEL = "Asymptotic key rate (bits per round)"
_AXIS_LABELS = {
    "source.key_basis_probability": "Alice's key-basis probability",
    "receiver.efficiency_tolerance": "Relative tolerance of the efficiencies",
    "receiver.dark_count": "Dark-count probability (per round)",
    "receiver.key_basis_probability": "Bob's key-basis probability",
    "channel.transmission": "Transmission t",
    "channel.distance_km": "Distance (km)",
    "channel.loss_db_per_km": "Loss (dB/km)",
    "channel.depolarization": "Depolarizing probability ω",
    "channel.resend_probability": "Resend probability r",
    "channel.resend_photons": "Resent photons m",
    "counts.failure_probability": "Failure probability of the confidence intervals",
    "analysis.photons": "Photon-number threshold k",
    "analysis.error_correction_efficiency": "Error-correction efficiency f",
}
_WITNESS_LABELS = {
    "double_click": "Least double-click probability dₙ",
    "effective_error": "Least effective-error probability eₙ",
    "cross_click": "Least cross-click probability cₙ",
    "triple_click": "Least probability of three or more clicks",
}


@dataclass(frozen=True)
class Series:
    label: str
    panel: str
    points: list[tuple[float, float]]  # sorted by x; y is NaN where the point failed
    assumed: bool = False  # whether it rests on a cut-off
    formula: tuple[tuple[float, float], ...] = ()  # the squashing line


@dataclass(frozen=True)
class Chart:
    series: list[Series]
    x_label: str | None  # None where there is no sweep, and each series is one point
    y_label: str
    x_scale: str
    y_scale: str
    zero_label: str


def rate_chart(solved: SolvedStudy, curves: Sequence[Sequence[Rated]]) -> Chart:
    study = solved.study
    assert study.style
    series = []
    for index, (curve, rated) in enumerate(zip(study.curves, curves, strict=True)):
        xs = [next(iter(point.swept.values()), 0.0) for point in curve.points]
        ys = [math.nan if isinstance(each.result, Failure) else each.result.key_rate for each in rated]
        formula: list[tuple[float, float]] = []
        if solved.observations:
            observed = read_items(solved.observations[index], Observations)
            formula = sorted(
                (x, squashing_rate(point.scenario, seen))
                for x, point, seen in zip(xs, curve.points, observed, strict=True)
                if not isinstance(seen, Failure)
            )
        assumed = curve.points[0].scenario.analysis.method == "cutoff"
        points = sorted(zip(xs, ys, strict=True), key=lambda point: point[0])
        series.append(Series(_rate_label(curve, assumed), curve.panel, points, assumed, tuple(formula)))
    swept = next(iter(study.curves[0].points[0].swept), None)
    x_label = swept and (study.style.x_label or _AXIS_LABELS.get(swept, swept))
    return Chart(series, x_label, RATE_LABEL, study.style.x_scale, study.style.y_scale, "no key")


def _rate_label(curve: Curve, assumed: bool) -> str:
    scenario = curve.points[0].scenario
    label = curve.label or ("measured counts" if isinstance(scenario.data, Counts) else "simulated channel")
    if not assumed:
        return label
    limits = {point.scenario.analysis.photons for point in curve.points}
    limit = limits.pop() if len(limits) == 1 else "k"
    return f"{label} (assumes ≤ {limit} photon{'s' * (limit != 1)})"


def minima_chart(study: Study, curves: Sequence[dict[int, float]]) -> Chart:
    assert study.style and study.witness
    series = [
        Series(curve.label or "listed efficiencies", curve.panel, list(minima.items()))
        for curve, minima in zip(study.curves, curves, strict=True)
    ]
    x_label = study.style.x_label or "Photon number n"
    return Chart(
        series, x_label, _WITNESS_LABELS[study.witness], study.style.x_scale, study.style.y_scale, "zero"
    )
