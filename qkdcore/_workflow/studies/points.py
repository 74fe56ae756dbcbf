"""From layers of sections, named parameters and swept values to the scenario of one point."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._input.names import LETTERED_STATES, polarization_name
from qkdcore._input.scenario.receiver_section import SCHEMES_OF
from qkdcore._input.scenario.schema import ALICE_LOSS_KEYS, LOSS_KEYS, TEXT_KEYS
from qkdcore._input.scenario.values import tidy_choice
from qkdcore._input.text import quoted
from qkdcore._model.polarization import NAMED
from qkdcore._study import Curve, Point, Sections, is_path
from qkdcore._workflow.studies.sweeps import WINDOW_KEYS

# Giving one of a group drops the others where they were only inherited.
_GROUPS = (
    *(("channel", "counts"), LOSS_KEYS, ALICE_LOSS_KEYS),
    *(("dark_count", "dark_count_hz"), ("rounds", "key_rounds"), ("pairs_per_round", "pair_rate_hz")),
)
_ARMS = (*LOSS_KEYS, *ALICE_LOSS_KEYS)
_RIVALS = {key: set(group) - {key} for group in _GROUPS for key in group}
_RIVALS["detection_window_ns"] = {"dark_count"}
_FLAGS = {"true": True, "false": False}  # --config hands them over as text
_NAMES = re.compile(r"(receiver|alice)\.(efficiency|outputs\..+\.(detector|setting))")
_POLARIZATION = re.compile(r"source\.states\..+|(receiver|alice)\.(optics\..+|outputs\..+\.sees)")
_PARTS_OF_ONE = ("angle_deg", "ellipticity_deg", "extinction_db")
# What a sweep reaches into where the config does not write the key.
_UNWRITTEN: dict[str, Any] = {
    "source.states": {name: NAMED[name].angle_deg for name in LETTERED_STATES},
    "source.state_probabilities": {},
    "source.side_channels": {},
    "receiver.optics": {},
    "alice.optics": {},
}
_OPTICS = ("receiver.optics", "alice.optics")


def overlay(layers: Iterable[dict[str, Any]]) -> Sections:
    """The last layer wins, key by key. A section that is `False` drops the inherited one."""
    merged: Sections = {}
    for layer in layers:
        merged = _without_rivals(merged, layer)
        for name, keys in layer.items():
            inherited = merged.pop(name, {})
            if name == "about":  # its headings are free text, and so have no rivals
                merged[name] = inherited | keys
            elif keys is not False:
                merged[name] = _still_applying(inherited, keys) | keys | _side_channels(inherited, keys)
    return merged


def _side_channels(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """To state one of them must not drop another, which would raise the rate unseen."""
    earlier, later = inherited.get("side_channels"), own.get("side_channels")
    return {"side_channels": earlier | later} if isinstance(earlier, dict) and isinstance(later, dict) else {}


def _without_rivals(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in inherited.items() if own.keys().isdisjoint(_RIVALS.get(key, ()))}


def _still_applying(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Without the keys of another scheme, and without the window of a curve that a number has replaced."""
    dropped = set()
    if "scheme" in own:
        dropped |= {key for key, schemes in SCHEMES_OF.items() if tidy_choice(own["scheme"]) not in schemes}
    losses = (_without_rivals(inherited, own) | own).items()
    if not own.keys().isdisjoint(_ARMS) and not any(key in _ARMS and is_path(loss) for key, loss in losses):
        dropped.add("time_range")
    return {key: value for key, value in _without_rivals(inherited, own).items() if key not in dropped}


def load_point(curve: Curve, swept: dict[str, float]) -> Point:
    known = curve.parameters | {name: value for name, value in swept.items() if "." not in name}
    used: dict[str, float] = {}

    def filled(value: Any, path: str) -> Any:
        if isinstance(value, dict):
            return {key: filled(item, f"{path}.{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [filled(item, f"{path}[]") for item in value]
        if not (isinstance(value, str) and (name := value.removeprefix("-")).isidentifier()):
            return value
        if _is_name(path) or (name not in known and _takes_words(path, value)):
            return value
        if value.lower() in _FLAGS:
            return _FLAGS[value.lower()]
        if name not in known:
            raise InputError(f"{quoted(value)} is neither a number nor a parameter{nearest(name, known)}")
        used[name] = known[name]
        return known[name] if name == value else 0 - known[name]

    sections = curve.sections
    for path, number in swept.items():
        if "." in path:
            sections = _with_key(sections, path, number)
    scenario = {
        name: {
            key: value if key in TEXT_KEYS or name == "about" else filled(value, f"{name}.{key}")
            for key, value in keys.items()
        }
        for name, keys in sections.items()
    }
    loaded = load_scenario(scenario, Path(curve.folder), to_optimize=curve.optimizes)
    window = scenario.get("channel", {}).get("time_range")
    return Point(loaded, used, swept, tuple(window) if isinstance(window, list) else None)


def _is_name(path: str) -> bool:
    """Of a file or of a part of the receiver, and so never a parameter's."""
    return bool(_NAMES.fullmatch(path))


def _takes_words(path: str, word: str) -> bool:
    if _POLARIZATION.fullmatch(path):
        return polarization_name(word) is not None
    return path in ("channel.signal_mode", "channel.alice_signal_mode", *_OPTICS)


def _with_key(sections: Sections, path: str, number: float) -> Sections:
    name, key, *inner = path.split(".", 2)
    if rivals := _RIVALS.get(name, set()) & sections.keys():
        raise InputError(f"{path} is swept, but the observations come from {rivals.pop()}")
    written = sections.get(name, {}).get(key, _UNWRITTEN.get(f"{name}.{key}"))
    value: object = number
    if f"{name}.{key}" in WINDOW_KEYS:
        start, end = written if isinstance(written, list) and len(written) == 2 else (None, None)
        value = [number if inner == ["from"] else start, number if inner == ["to"] else end]
    elif inner:
        value = _set(written, f"{name}.{key}", inner[0], number)
    return overlay([sections, {name: {key: value}}])


def _set(mapping: object, outer: str, inner: str, number: float) -> dict[str, Any]:
    """A copy of the mapping at `outer`, with the number at `inner`, in which a name may itself hold dots."""
    path = f"{outer}.{inner}"
    if not isinstance(mapping, dict):
        raise InputError(f"{path} is swept, but the config has no section for it to stand in")
    name, _, part = inner.rpartition(".")
    if part not in _PARTS_OF_ONE:
        name, part = inner, ""
    is_known = name in mapping or (outer in _OPTICS and "." not in name)
    if is_known and _POLARIZATION.fullmatch(f"{outer}.{name}"):
        return mapping | {name: _turned(mapping.get(name, {}), part, number, path)}
    if "." not in inner and outer != "source.states":
        return mapping | {inner: number}
    for name in sorted(mapping, key=len, reverse=True):
        if inner.startswith(f"{name}."):
            return mapping | {name: _set(mapping[name], f"{outer}.{name}", inner[len(name) + 1 :], number)}
    raise InputError(f"{path} is swept, but the names there are {', '.join(map(quoted, mapping))}")


def _turned(written: Any, part: str, number: float, path: str) -> object:
    """A polarization with one of its numbers replaced, by default its angle. The others stay as written."""
    if isinstance(written, str) and (name := polarization_name(written)):
        written = {"angle_deg": NAMED[name].angle_deg, "ellipticity_deg": NAMED[name].ellipticity_deg}
    if not isinstance(written, dict):
        return {"angle_deg": written, part: number} if part else number
    if "stokes" in written and part != "extinction_db":
        raise InputError(f"{path} is swept, but a Stokes vector is written there; write angle_deg instead")
    return written | {part or "angle_deg": number}


def nearest(name: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [full for full in names if full.endswith(f".{name}")] or difflib.get_close_matches(name, names, 1)
    return f'; did you mean "{close[0]}"?' if close else ""
