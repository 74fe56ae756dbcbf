"""From a config to its studies, with the scenario of every point."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input import read_yaml
from qkdcore._input.scenario.schema import ALICE_LOSS_KEYS, LOSS_KEYS, TEXT_KEYS, validate
from qkdcore._input.scenario.source_section import SideChannelsSection
from qkdcore._input.text import PathLike, printable, quoted
from qkdcore._limits import eigenvalue_work, responding_modes
from qkdcore._model.parts import parts_of
from qkdcore._model.scenario import Channel, Receiver, Scenario
from qkdcore._model.witnesses import witnesses_of
from qkdcore._study import EFFICIENCY_KEYS, Axis, Curve, Point, Study, Style, file_name
from qkdcore._workflow.planning.tasks import analyses
from qkdcore._workflow.studies import config
from qkdcore._workflow.studies.points import load_point, nearest, overlay
from qkdcore._workflow.studies.runs import list_runs
from qkdcore._workflow.studies.sweeps import (
    MAX_POINTS,
    WINDOW_KEYS,
    axis_length,
    combinations,
    is_logarithmic,
    read_axes,
)

_MOST_PANELS = 24
_MOST_WITNESS_WORK = 2e10
_NESTED_KEYS = (
    *("source.intensities.", "source.states.", "source.state_probabilities."),
    *(
        f"{station}.{key}."
        for station in ("receiver", "alice")
        for key in ("optics", "outputs", "settings", "dark_count", "dark_count_hz")
    ),
)
_NO_NUMBERS = {
    *TEXT_KEYS,
    *("efficiency", "between_modes", "intensities", "states", "state_probabilities"),
    *("side_channels", "optics", "outputs", "settings", "swap_detectors"),
}
_NUMERIC_KEYS = [
    f"{name}.{key}"
    for name, section in config.SECTIONS.items()
    for key in section.model_fields
    if key not in _NO_NUMBERS
]
_NUMERIC_KEYS += [f"{key}.{end}" for key in WINDOW_KEYS for end in ("from", "to")]
_NUMERIC_KEYS += [f"source.side_channels.{key}" for key in SideChannelsSection.model_fields]
# Each is one number in several forms.
_SAME_NUMBER = (
    {f"channel.{key}" for key in LOSS_KEYS},
    {f"channel.{key}" for key in ALICE_LOSS_KEYS},
    {"source.pairs_per_round", "source.pair_rate_hz"},
)


def load_studies(file: PathLike, settings: Mapping[str, Any] | None = None) -> list[Study]:
    """The studies of a config file, or of the `settings` that stand in for its content.

    Raises InputError, which names the place, for any fault in the config or its tables.
    """
    whole = validate(config.Config, read_yaml(file) if settings is None else settings, str(file))
    studies, room = [], MAX_POINTS
    for name, study in whole.studies.items():
        axes = read_axes(study.sweep, study.grid, str(file), f"studies.{name}")
        room -= math.prod(map(axis_length, axes)) * max(1, len(study.curves))
        if room < 0:
            raise InputError(f"{file}: more than the limit of {MAX_POINTS:,} points")
        try:
            studies.append(_expand(name, whole, study, axes, Path(file).parent))
        except InputError as error:
            lines = (f"{file}: studies.{name}{line}" for line in str(error).splitlines())
            raise InputError("\n".join(lines)) from None
    return studies


def list_scenarios(file: PathLike) -> list[Scenario]:
    """The scenario of every row of key_rates.csv, in order, and before any optimization."""
    return [scenario for study in load_studies(file) if study.has_rates for scenario in study.scenarios]


def _expand(
    name: str, whole: config.Config, study: config.Study, axes: tuple[Axis, ...], folder: Path
) -> Study:
    """Each line of an error goes on from the study's key path."""
    style = Style(**study.figure.model_dump())
    first = next(iter((study.sweep or study.grid).values()), None)
    if is_logarithmic(first) and "x_scale" not in study.figure.model_fields_set:
        style = replace(style, x_scale="log")
    shown = Study(name, study.title or name, style)
    if study.runs:
        runs, notes = list_runs(study.runs, folder)
        return replace(shown, runs=runs, notes=notes)
    _check_swept_keys(study)
    curves = tuple(_curves(whole, study, combinations(axes), folder))
    expanded = replace(shown, curves=curves, axes=axes, is_map=len(axes) > 1 and not study.sweep)
    _check_all_used(study, curves)
    _check_figure(expanded)
    return expanded


def _curves(
    whole: config.Config, study: config.Study, settings: Sequence[dict[str, float]], folder: Path
) -> Iterator[Curve]:
    names: set[str] = set()
    for index, given in enumerate(study.curves or [config.Curve(label="")]):
        at = f".curves[{index}]" if study.curves else ""
        _check_not_fixed(given, set(settings[0]), at)
        layers = [layer.sections() for layer in (whole, study, given)]
        if study.minima:
            layers.append({"channel": {"transmission": 1}, "finite": False, "optimize": False})
        name = file_name(f"{given.panel} {given.label}") or "curve"
        if name in names:
            name += f"_{index + 1}"
        names.add(name)
        parameters = whole.parameters | study.parameters | given.parameters
        witness = (study.minima.witness, study.minima.max_photons) if study.minima else None
        curve = Curve(name, given.label, given.panel, str(folder), overlay(layers), parameters, witness)
        if witness and curve.is_entangled:
            raise InputError(f"{at}: minima are shown for one receiver, so drop the section alice")
        if curve.optimizes and "counts" in curve.sections:
            raise InputError(f"{at}: optimize needs a channel, as counts do not change with the parameters")
        yield replace(curve, points=tuple(_point(curve, swept, at) for swept in settings))


def _point(curve: Curve, swept: dict[str, float], at: str) -> Point:
    try:
        point = load_point(curve, swept)
        if curve.witness:
            _check_minima(point.scenario.receiver, *curve.witness)
        else:
            for part in parts_of(point.scenario):
                analyses(part)  # refuses a problem past the size limits
    except InputError as error:
        where = "".join(f", at {name} = {value!r}" for name, value in swept.items())
        raise InputError("\n".join(f"{at}{where}: {line}" for line in str(error).splitlines())) from None
    return point


def _check_minima(receiver: Receiver, witness: str, photons: int) -> None:
    modes, witnesses = responding_modes(receiver), witnesses_of(receiver.layout)
    if witness not in witnesses:
        raise InputError(
            f"this receiver cannot show {witness}; its witnesses are {', '.join(witnesses) or 'none'}."
        )
    if receiver.unknown_optics:
        raise InputError("minima are shown for stated optics, so drop `optics: unknown`.")
    if receiver.is_uncertain or receiver.dark_count_tolerance:
        raise InputError("minima are shown for the listed values, so drop the receiver's tolerances.")
    if not modes:
        raise InputError("no detector responds in any mode.")
    if eigenvalue_work(modes, photons, False) > _MOST_WITNESS_WORK:
        raise InputError(f"{modes} modes with {photons} photons are too many: reduce minima.max_photons.")


def _check_not_fixed(curve: config.Curve, swept: set[str], at: str) -> None:
    sections = curve.sections()
    own = {*curve.parameters, *(f"{name}.{key}" for name, keys in sections.items() for key in keys or ())}
    if isinstance(side_channels := sections.get("source", {}).get("side_channels"), dict):
        own |= {f"source.side_channels.{key}" for key in side_channels}
    own = own.union(*(forms for forms in _SAME_NUMBER if own & forms))
    if sections.get("finite") is False:
        own |= {key for key in swept if key.startswith("finite.")}
    own |= {f"{key}.from" for key in own & set(WINDOW_KEYS) if f"{key}.to" in swept}
    if both := own & swept:
        raise InputError(f"{at}: {min(both)} is fixed here and is also swept")


def _check_swept_keys(study: config.Study) -> None:
    for at, names in (("sweep", study.sweep), ("grid", study.grid)):
        for name in names:
            nested = name.startswith(_NESTED_KEYS) and name.isprintable()
            if not (nested or name in _NUMERIC_KEYS or name.isidentifier()):
                hint = nearest(name[:100], _NUMERIC_KEYS)
                if name.startswith(EFFICIENCY_KEYS) and "tol" not in name:
                    hint = "; write a parameter's name in place of the efficiencies, and sweep that"
                if name.startswith("bob."):
                    hint = "; a sweep calls Bob's section receiver"
                raise InputError(f".{at}: {quoted(name)} is no numeric key of a scenario{hint}")
    for forms in _SAME_NUMBER:
        if len(forms & {*study.sweep, *study.grid}) > 1:
            raise InputError(f": only one of {', '.join(sorted(forms))} can be swept")


def _check_all_used(study: config.Study, curves: Sequence[Curve]) -> None:
    """A misspelt name must not leave the inherited value in force."""
    used = {name for curve in curves for name in curve.points[0].parameters}
    given: dict[str, Mapping[str, Any]] = {".sweep": study.sweep, ".grid": study.grid}
    given[".parameters"] = study.parameters
    given |= {f".curves[{i}].parameters": curve.parameters for i, curve in enumerate(study.curves)}
    for at, names in given.items():
        for name in names:
            if name not in used and "." not in name:
                hint = nearest(name[:100], [*sorted(used), *_NUMERIC_KEYS])
                raise InputError(f"{at}: no value in this study is written as {printable(name, 60)}{hint}")


def _check_figure(study: Study) -> None:
    if study.style.x_scale == "log" and study.axes and min(next(iter(study.axes[0].values()))) <= 0:
        raise InputError(".figure.x_scale: a log axis cannot show the sweep's value 0")
    repeats = math.prod(map(axis_length, study.axes[1 + study.is_map :]))
    if (repeats * len(study.curves) if study.is_map else repeats) > _MOST_PANELS:
        shown = "heat maps" if study.is_map else "lines for a curve"
        raise InputError(f".grid: the figure would have more than {_MOST_PANELS} {shown}; split the study")
    if study.style.squashing_line and (
        not study.axes or study.is_map or not all(map(_has_squashing_model, study.scenarios))
    ):
        raise InputError(
            ".figure.squashing_line: the formula needs a sweep, ideal single photons, an asymptotic rate, "
            "ideal optics, and detectors without mismatch"
        )


def _has_squashing_model(scenario: Scenario) -> bool:
    receiver = scenario.receiver
    matched = not receiver.is_uncertain and all(len(set(mode)) == 1 for mode in receiver.modes)
    # The formula needs no more of the dark counts or the table than the error rate.
    bare = replace(scenario, receiver=replace(receiver, dark_count_tolerance=0.0), data=Channel(1.0))
    return matched and bare.is_ideal
