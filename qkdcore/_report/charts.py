"""What a study's figure shows, as plain values."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qkdcore._advice.textbook import textbook_figure
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._observations import Observations
from qkdcore._report.quantities import axis_label, stated
from qkdcore._store.stages import Failure
from qkdcore._study import Curve, Rated, Scored, Study, is_forecast

_MOST_BARS = 16
_RATE_LABELS = {  # by whether all points are finite, and whether any is
    (False, False): "Asymptotic key rate (bits per round)",
    (False, True): "Key per pulse (bits)",
    (True, True): "Forecast key per pulse (bits)",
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
    points: list[tuple[float, float]]  # sorted by x, but for a heat map; y is NaN where the point failed
    assumed: bool = False  # whether it rests on a cut-off
    formula: tuple[tuple[float, float], ...] = ()  # the squashing line
    rows: tuple[float, ...] = ()  # of a heat map: each point's place on the vertical axis


@dataclass(frozen=True)
class Chart:
    series: list[Series]
    x_label: str | None  # None where there is no sweep, and each series is one point
    y_label: str
    x_scale: str = "linear"
    y_scale: str = "linear"
    zero_label: str = "no key"
    failed_label: str = "failed: no rate"
    rows_label: str | None = None  # set for heat maps, whose colours show y
    shares_scale: bool = True  # whether its heat maps show one quantity


def rate_charts(study: Study, curves: Sequence[Sequence[Rated]]) -> list[Chart]:
    """The key, and beside it the best parameters of any optimized curve."""
    style, keys = study.style, [next(iter(axis)) for axis in study.axes]
    drawn, others = keys[: 1 + study.is_map], keys[1 + study.is_map :]

    def series(label: str, panel: str, rated: Sequence[Rated], value: Callable[[Rated], float]) -> Series:
        places = [[each.point.swept[key] for key in drawn] or [0.0] for each in rated]
        points = [(place[0], value(each)) for place, each in zip(places, rated, strict=True)]
        if study.is_map:
            return Series(label, panel, points, rows=tuple(place[1] for place in places))
        return Series(label, panel, sorted(points, key=lambda point: point[0]))

    # A longer window of a pass has less key in each pulse, so it is the whole key that shows the best one.
    by_length = all(map(_is_a_pass, study.scenarios))
    rates: list[Series] = []
    parameters: dict[str, list[Series]] = {"log": [], "linear": []}  # decibels are a logarithm already
    for curve, points in zip(study.curves, curves, strict=True):
        for label, rated in _lines(curve, points, others):
            observed = [each for each in rated if isinstance(each.observations, Observations)]
            rates.append(
                replace(
                    series(label, curve.panel, rated, _length if by_length else _rate),
                    assumed=rated[0].point.scenario.analysis.method == "cutoff",
                    formula=tuple(series("", "", observed, _squashing_rate).points),
                )
            )
            with_key = [each for each in rated if _rate(each) > 0]  # without key, no parameter is best
            title = ", ".join(filter(None, (curve.panel, label)))
            for key in dict.fromkeys(key for each in with_key for key in each.settings):
                found = [each for each in with_key if key in each.settings]
                panel = f"Best {_parameter_kind(key)}: {title}"
                scale = "linear" if key.endswith("_db") else "log"
                parameters[scale].append(
                    series(_parameter_label(key), panel, found, partial(_parameter, key))
                )
    finite = [bool(scenario.finite) for scenario in study.scenarios]
    labels = [
        given or axis_label(key) for key, given in zip(drawn, (style.x_label, style.y_label), strict=False)
    ]
    chart = Chart(
        rates,
        labels[0] if labels else None,
        "Forecast key length (bits)" if by_length else _RATE_LABELS[all(finite), any(finite)],
        style.x_scale,
        style.y_scale,
    )
    if study.is_map:
        chart = replace(chart, rows_label=labels[1])
    elif style.y_label:
        chart = replace(chart, y_label=style.y_label)
    best = replace(chart, y_label="Best value", zero_label="zero", shares_scale=False)
    return [chart, *(replace(best, series=each, y_scale=scale) for scale, each in parameters.items() if each)]


def _is_a_pass(scenario: Scenario) -> bool:
    data = scenario.data
    return bool(
        scenario.finite and isinstance(data, Channel) and (data.curve or (data.alice and data.alice.curve))
    )


def _rate(rated: Rated) -> float:
    return math.nan if isinstance(rated.result, Failure) else rated.result.key_rate


def _length(rated: Rated) -> float:
    return math.nan if isinstance(rated.result, Failure) else rated.result.key_length or 0


def _squashing_rate(rated: Rated) -> float:
    assert isinstance(rated.observations, Observations)
    return textbook_figure(rated.point.scenario, rated.observations).key_rate or 0.0


def _parameter(key: str, rated: Rated) -> float:
    return rated.settings[key]


def _parameter_kind(key: str) -> str:
    if key == "source.attenuation_db":
        return "attenuation"
    if key == "source.pairs_per_round":
        return "pair rate"
    return "intensities" if "mean_photons" in key.split(".") else "probabilities"


def _parameter_label(key: str) -> str:
    if not key.startswith("source.intensities."):
        return axis_label(key)
    name, _, quantity = key.removeprefix("source.intensities.").rpartition(".")
    return f"{name}: {quantity.replace('_', ' ')}"


def _lines(curve: Curve, points: Sequence[Rated], keys: Sequence[str]) -> Iterator[tuple[str, list[Rated]]]:
    """A line for each value of the keys that no axis shows, under a label that says what it rests on."""
    lines: dict[tuple[float, ...], list[Rated]] = {}
    for rated in points:
        lines.setdefault(tuple(rated.point.swept[key] for key in keys), []).append(rated)
    for values, line in lines.items():
        scenario = line[0].point.scenario
        parts = [curve.label, *(stated(key, value) for key, value in zip(keys, values, strict=True))]
        label = ", ".join(filter(None, parts))
        label = label or ("measured counts" if isinstance(scenario.data, Counts) else "simulated channel")
        if scenario.analysis.method == "cutoff":
            limits = {rated.point.scenario.analysis.photons for rated in line}
            limit = limits.pop() if len(limits) == 1 else "k"
            label += f" (assumes ≤ {limit} {'photon' if limit == 1 else 'photons'})"
        yield f"{label} (forecast)" if is_forecast(scenario) else label, line


def minima_chart(study: Study, curves: Sequence[dict[int, float]]) -> Chart:
    assert study.witness
    series = [
        Series(curve.label or "listed efficiencies", curve.panel, list(minima.items()))
        for curve, minima in zip(study.curves, curves, strict=True)
    ]
    style = study.style
    labels = style.x_label or "Photon number n", style.y_label or _WITNESS_LABELS[study.witness]
    return Chart(series, *labels, style.x_scale, style.y_scale, "zero")


def runs_chart(lengths: Sequence[Scored]) -> Chart:
    """A bar for each run, or a line once they are many."""
    bits = [getattr(each.result, "key_length", math.nan) for each in lengths]
    chart = Chart([], None, "Certified key length (bits)", failed_label="refused: no length")
    if len(lengths) > _MOST_BARS:
        line = Series("measured runs", "", list(enumerate(bits, 1)))
        return replace(chart, series=[line], x_label="Run, in the order of the files' names")
    bars = [Series(Path(each.run.file).name, "", [(0, b)]) for each, b in zip(lengths, bits, strict=True)]
    return replace(chart, series=bars or [Series("no runs yet", "", [(0, 0)])])
