"""From a config to the scenario of every point."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import Scenario
from qkdcore._workflow import config
from qkdcore._workflow.study import Curve, Point, Study, Style
from qkdcore._workflow.sweeps import MAX_POINTS, sweep_settings

Sections = dict[str, dict[str, Any]]

_TEXT_KEYS = {"scheme", "file", "method", "bounds", "solver", "minima", "sdp_solver"}
_NUMERIC_KEYS = [
    f"{name}.{key}"
    for name, section in config.SECTIONS.items()
    for key in section.model_fields
    if key not in {*_TEXT_KEYS, "efficiency"}
]
_LOSS_KEYS = {"channel.transmission", "channel.distance_km"}
# Giving one of a pair drops the other where it was only inherited.
_EITHER = {
    "channel": "counts",
    "counts": "channel",
    "transmission": "distance_km",
    "distance_km": "transmission",
}


def load_studies(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> list[Study]:
    """Raises InputError, which names the place, for any fault in the config or its tables."""
    file = Path(path)
    whole = config.read_config(file, overrides)
    studies, room = [], MAX_POINTS
    for name, study in whole.studies.items():
        settings = sweep_settings(study.sweep, str(file), f"studies.{name}.sweep")
        room -= len(settings) * max(1, len(study.curves))
        if room < 0:
            raise InputError(f"{file}: more than the limit of {MAX_POINTS:,} points")
        try:
            studies.append(_expand(name, whole, study, settings, file.parent))
        except InputError as error:
            lines = (f"{file}: studies.{name}{line}" for line in str(error).splitlines())
            raise InputError("\n".join(lines)) from None
    return studies


def list_scenarios(path: str | os.PathLike[str]) -> list[Scenario]:
    """The scenario of every row of key_rates.csv, in order. The workflow solves equal ones only once."""
    studies = (study for study in load_studies(path) if not study.witness)
    return [point.scenario for study in studies for curve in study.curves for point in curve.points]


def _expand(
    name: str, whole: config.Config, study: config.Study, settings: list[dict[str, float]], folder: Path
) -> Study:
    """Each line of an error goes on from the study's key path."""
    _check_swept_keys(study.sweep)
    curves = []
    for index, curve in enumerate(study.curves or [config.Curve(label="")]):
        at = f".curves[{index}]" if study.curves else ""
        own = {*curve.parameters, *(f"{s}.{key}" for s, keys in curve.sections().items() for key in keys)}
        if own & _LOSS_KEYS:
            own |= _LOSS_KEYS
        if both := sorted(own & study.sweep.keys()):
            raise InputError(f"{at}: {both[0]} is fixed here and is also swept")
        sections = _overlay(layer.sections() for layer in (whole, study, curve))
        if study.minima:
            sections = _overlay([sections, {"channel": {"transmission": 1}}])
        parameters = whole.parameters | study.parameters | curve.parameters
        points = tuple(_point(sections, parameters, swept, folder, at) for swept in settings)
        curves.append(Curve(curve.label, curve.panel, points))
    _check_all_used(study, curves)
    _check_figure(study, curves)
    minima = (study.minima.witness, study.minima.max_photons) if study.minima else (None, 0)
    return Study(name, study.title or name, tuple(curves), Style(**study.figure.model_dump()), *minima)


def _overlay(layers: Iterable[Sections]) -> Sections:
    merged: Sections = {}
    for layer in layers:
        merged = _without_rivals(merged, layer)
        for name, keys in layer.items():
            merged[name] = _without_rivals(merged.get(name, {}), keys) | keys
    return merged


def _without_rivals(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in inherited.items() if _EITHER.get(key) not in own}


def _point(
    sections: Sections, parameters: dict[str, float], swept: dict[str, float], folder: Path, at: str
) -> Point:
    known = parameters | {name: value for name, value in swept.items() if "." not in name}
    used: dict[str, float] = {}

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: filled(item) for key, item in value.items()}
        if isinstance(value, list):
            return [filled(item) for item in value]
        if not (isinstance(value, str) and value.isidentifier()):
            return value
        if value not in known:
            raise InputError(f"{quoted(value)} is neither a number nor a parameter{_nearest(value, known)}")
        return used.setdefault(value, known[value])

    try:
        scenario = {
            name: {key: value if _is_text(key, value) else filled(value) for key, value in keys.items()}
            for name, keys in _with_swept_keys(sections, swept).items()
        }
        loaded = load_scenario(scenario, folder)
    except InputError as error:
        where = "".join(f", at {name} = {value!r}" for name, value in swept.items())
        raise InputError("\n".join(f"{at}{where}: {line}" for line in str(error).splitlines())) from None
    table = scenario["receiver"]["efficiency"]
    counts = scenario.get("counts", {}).get("file", "")
    return Point(loaded, used, swept, table if isinstance(table, str) else "", counts)


def _is_text(key: str, value: object) -> bool:
    return key in _TEXT_KEYS or (key == "efficiency" and isinstance(value, str))


def _with_swept_keys(sections: Sections, swept: dict[str, float]) -> Sections:
    layer: Sections = {}
    for path, value in swept.items():
        name, dot, key = path.partition(".")
        if dot and _EITHER.get(name) in sections:
            raise InputError(f"{path} is swept, but the observations come from {_EITHER[name]}")
        if dot:
            layer.setdefault(name, {})[key] = value
    return _overlay([sections, layer])


def _nearest(name: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [full for full in names if full.endswith(f".{name}")] or difflib.get_close_matches(name, names, 1)
    return f'; did you mean "{close[0]}"?' if close else ""


def _check_swept_keys(sweep: Iterable[str]) -> None:
    for name in sweep:
        if name not in _NUMERIC_KEYS and not name.isidentifier():
            hint = _nearest(name[:100], _NUMERIC_KEYS)
            if name.startswith("receiver.efficiency") and "tol" not in name:
                hint = "; write a parameter's name in place of the efficiencies, and sweep that"
            raise InputError(f".sweep: {quoted(name)} is no numeric key of a scenario{hint}")


def _check_all_used(study: config.Study, curves: Sequence[Curve]) -> None:
    """A misspelt name must not leave the inherited value in force."""
    used = {name for curve in curves for name in curve.points[0].parameters}
    given = {
        ".sweep": [name for name in study.sweep if "." not in name],
        ".parameters": list(study.parameters),
    }
    given |= {f".curves[{i}].parameters": list(curve.parameters) for i, curve in enumerate(study.curves)}
    for at, names in given.items():
        for name in names:
            if name not in used:
                hint = _nearest(name[:100], [*sorted(used), *_NUMERIC_KEYS])
                raise InputError(f"{at}: no value in this study is written as {printable(name, 60)}{hint}")


def _check_figure(study: config.Study, curves: Sequence[Curve]) -> None:
    points = [point for curve in curves for point in curve.points]
    if study.figure.x_scale == "log" and any(next(iter(p.swept.values()), 1) <= 0 for p in points):
        raise InputError(".figure.x_scale: a log axis cannot show the sweep's value 0")
    if study.figure.squashing_line:
        receivers = (point.scenario.receiver for point in points)
        if not study.sweep or any(
            r.efficiency_tolerance or any(len(set(mode)) > 1 for mode in r.modes) for r in receivers
        ):
            raise InputError(
                ".figure.squashing_line: the formula needs a sweep, and detectors without mismatch"
            )
