"""From layers of sections, named parameters and swept values to the scenario of one point."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._input.scenario.schema import LOSS_KEYS, TEXT_KEYS
from qkdcore._input.text import quoted
from qkdcore._study import Curve, Point, Sections

# Giving one of a group drops the others where they were only inherited.
_GROUPS = (("channel", "counts"), LOSS_KEYS, ("dark_count", "dark_count_hz"))
_RIVALS = {key: set(group) - {key} for group in _GROUPS for key in group}
_RIVALS["detection_window_ns"] = {"dark_count"}
_FLAGS = {"true": True, "false": False}  # --config hands them over as text


def overlay(layers: Iterable[dict[str, Any]]) -> Sections:
    """The last layer wins, key by key. A section that is `False` drops the inherited one."""
    merged: Sections = {}
    for layer in layers:
        merged = _without_rivals(merged, layer)
        for name, keys in layer.items():
            inherited = merged.pop(name, {})
            if keys is not False:
                merged[name] = _without_rivals(inherited, keys) | keys
    return merged


def _without_rivals(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in inherited.items() if own.keys().isdisjoint(_RIVALS.get(key, ()))}


def load_point(curve: Curve, swept: dict[str, float]) -> Point:
    known = curve.parameters | {name: value for name, value in swept.items() if "." not in name}
    used: dict[str, float] = {}

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: filled(item) for key, item in value.items()}
        if isinstance(value, list):
            return [filled(item) for item in value]
        if not (isinstance(value, str) and value.isidentifier()):
            return value
        if value.lower() in _FLAGS:
            return _FLAGS[value.lower()]
        if value not in known:
            raise InputError(f"{quoted(value)} is neither a number nor a parameter{nearest(value, known)}")
        return used.setdefault(value, known[value])

    sections = curve.sections
    for path, number in swept.items():
        if "." in path:
            sections = _with_key(sections, path, number)
    scenario = {
        name: {key: value if _is_text(key, value, known) else filled(value) for key, value in keys.items()}
        for name, keys in sections.items()
    }
    return Point(load_scenario(scenario, Path(curve.folder)), used, swept)


def _is_text(key: str, value: Any, known: dict[str, float]) -> bool:
    if key in TEXT_KEYS or not isinstance(value, str):
        return key in TEXT_KEYS
    return key == "efficiency" or (key == "signal_mode" and value not in known)


def _with_key(sections: Sections, path: str, number: float) -> Sections:
    name, key, *inner = path.split(".", 2)
    if rivals := _RIVALS.get(name, set()) & sections.keys():
        raise InputError(f"{path} is swept, but the observations come from {rivals.pop()}")
    written = sections.get(name, {}).get(key)
    return overlay([sections, {name: {key: _set(written, inner[0], number, path) if inner else number}}])


def _set(mapping: object, inner: str, number: float, path: str) -> dict[str, Any]:
    """A copy with the number at the dotted path `inner`, in which a name may itself hold dots."""
    if isinstance(mapping, dict):
        if "." not in inner:
            return mapping | {inner: number}
        for name in sorted(mapping, key=len, reverse=True):
            if inner.startswith(f"{name}."):
                return mapping | {name: _set(mapping[name], inner[len(name) + 1 :], number, path)}
        raise InputError(f"{path} is swept, but the names there are {', '.join(map(quoted, mapping))}")
    raise InputError(f"{path} is swept, but the config has no section for it to stand in")


def nearest(name: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [full for full in names if full.endswith(f".{name}")] or difflib.get_close_matches(name, names, 1)
    return f'; did you mean "{close[0]}"?' if close else ""
