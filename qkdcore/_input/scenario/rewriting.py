"""A user's scenario with some settings changed, as an optimization hands it back."""

import json
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from qkdcore._errors import InputError
from qkdcore._input.names import state_name
from qkdcore._input.scenario.documents import NUMBER, read_yaml
from qkdcore._input.scenario.free_keys import PAIRS_PER_ROUND
from qkdcore._input.scenario.loading import open_scenario
from qkdcore._input.scenario.schema import ScenarioModel, validate
from qkdcore._input.scenario.source_section import state_key
from qkdcore._input.stations import STATION_KEYS, receiver_key
from qkdcore._input.tables.files import table_path
from qkdcore._input.text import PathLike, printable, shown_path
from qkdcore._input.translation import Translation
from qkdcore._replacing import holds_something, not_ours, replace_file

_INTENSITIES = "source.intensities."
_PATH_KEYS = (
    *((section, "efficiency") for section in STATION_KEYS),
    ("counts", "file"),
    ("channel", "transmission"),
    ("channel", "loss_db"),
    ("channel", "alice_transmission"),
    ("channel", "alice_loss_db"),
)


def rewrite_scenario(
    source: Mapping[str, Any] | PathLike,
    settings: Mapping[str, float],
    output: PathLike | None = None,
    base_dir: Path | None = None,
    on_keep: Callable[[Path], object] = lambda kept: None,
) -> dict[str, Any]:
    """The document with each dotted key set, and absolute paths. The one in `output` has relative ones.

    An earlier scenario at `output` is kept under another name, which `on_keep` is told.
    """
    document, model, folder = open_scenario(source, base_dir)
    if "about" in document and isinstance(source, Mapping):  # it may hold dates, which JSON lacks
        document["about"] = dict(model.about)
    for key, value in settings.items():
        _set(document, model, key, bool(value) if key.endswith(".makes_key") else float(value))
    validate(ScenarioModel, document)
    tables = {text: table_path(text, folder).resolve() for text in model.table_paths()}
    if output is not None and (kept := _write(document, tables, Path(output))):
        on_keep(kept)
    return _with_paths(document, {text: str(path) for text, path in tables.items()})


def _set(document: dict[str, Any], model: ScenarioModel, key: str, value: float) -> None:
    if not key.startswith(_INTENSITIES):
        section, name = key.split(".")
        if section == "receiver":
            section = receiver_key(document)
        if key == PAIRS_PER_ROUND and model.source.pair_rate_hz is not None and model.source.clock_rate_hz:
            name, value = "pair_rate_hz", value * model.source.clock_rate_hz
        document[section] = (document.get(section) or {}) | {name: value}
        return
    name, setting, state = _intensity_setting(key.removeprefix(_INTENSITIES), model)
    written = {str(name): each for name, each in document["source"]["intensities"].items()}[name]
    if setting == "mean_photons" and (state or isinstance(written[setting], dict)):
        written[setting] = _means(written[setting], model, name, state, value)
    else:
        written[setting] = value


def _intensity_setting(path: str, model: ScenarioModel) -> tuple[str, str, str | None]:
    """The intensity, its key, and the state if only one state's mean is meant. Names may hold dots."""
    for state in model.source.states:
        if (name := path.removesuffix(f".mean_photons.{state}")) != path:
            return name, "mean_photons", state
    name, _, setting = path.rpartition(".")
    return name, setting, None


def _means(written: Any, model: ScenarioModel, name: str, state: str | None, value: float) -> dict[str, Any]:
    """An intensity's means under the user's names for the states, with one set, or all scaled."""
    key_pair, states = model.receiver.key_pair, list(model.source.states)
    if not isinstance(written, dict):
        letters = dict(zip("HVDA", f"{key_pair}HV", strict=True)) if key_pair in ("DA", "RL") else {}
        written = dict.fromkeys((letters.get(each, each) for each in states), written)
    ours = {key: state_key(key) for key in written}
    if key_pair in ("DA", "RL") or set(ours.values()) != set(states):
        alphabet = Translation("receiver", key_pair).alphabet(map(str, written), state_name)
        ours = {key: state_key(alphabet.translated(key, state_name)) for key in written}
    if state:
        return {key: value if ours[key] == state else mean for key, mean in written.items()}
    mean = math.fsum(map(float, written.values())) / len(written)
    return {key: value * float(each) / mean if mean else value for key, each in written.items()}


def _with_paths(document: dict[str, Any], paths: Mapping[str, str]) -> dict[str, Any]:
    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(item) for key, item in value.items()}
        return paths.get(value, value) if isinstance(value, str) else value

    changed = dict(document)
    for section, key in _PATH_KEYS:
        if key in (document.get(section) or {}):
            changed[section] = changed[section] | {key: moved(document[section][key])}
    return changed


class _Dumper(yaml.SafeDumper):
    """Quotes a text such as 1e5, which PyYAML would leave bare and our reader would take for a number."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", NUMBER, list("+-.0123456789"))


def holds_scenario(output: Path) -> bool:
    """Raises InputError if the file holds anything else, which must not be replaced."""
    if not holds_something(output):
        return False
    with suppress(InputError):
        if output.is_file() and receiver_key(keys := read_yaml(output)) in keys and "studies" not in keys:
            return True
    raise not_ours(output, "scenario")


def _write(document: dict[str, Any], tables: Mapping[str, Path], output: Path) -> Path | None:
    try:
        if output.exists() and any(table.exists() and output.samefile(table) for table in tables.values()):
            raise InputError(f"{shown_path(output)}: this is one of the scenario's tables; name another file")
        folder = output.parent.resolve()
        moved = _with_paths(document, {text: _seen_from(folder, path) for text, path in tables.items()})
        text = json.dumps(moved, indent=2, default=float) + "\n"
        if output.suffix.lower() != ".json":
            text = yaml.dump(
                json.loads(text), None, _Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
            )
        return replace_file(
            output, lambda draft: draft.write_text(text, "utf-8"), keep_earlier=holds_scenario
        )
    except OSError as error:
        raise InputError(f"{shown_path(output)}: cannot be written: {printable(error.strerror)}") from None


def _seen_from(folder: Path, table: Path) -> str:
    """A relative path, so that a project can be moved, unless the two share only a root."""
    shared = [parent for parent in table.parents if folder.is_relative_to(parent)]
    return Path(os.path.relpath(table, folder)).as_posix() if len(shared) > 1 else str(table)
