"""From a scenario file or mapping to a Scenario, with its tables read."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qkdcore._caveats.guard_messages import share_warnings
from qkdcore._errors import InputError
from qkdcore._input.channel.curve import read_channel_curve
from qkdcore._input.counts.runs import read_counts
from qkdcore._input.efficiency.own_columns import column_notes, with_columns_of
from qkdcore._input.efficiency.sources import receiver_efficiencies
from qkdcore._input.efficiency.table import EfficiencyTable
from qkdcore._input.scenario.device_checks import refuse_unwatched_arm
from qkdcore._input.scenario.documents import read_yaml
from qkdcore._input.scenario.excess_light import refuse_excess_light
from qkdcore._input.scenario.finite_section import with_finite
from qkdcore._input.scenario.idle_keys import idle_key_notes
from qkdcore._input.scenario.leak_checks import refuse_several_key_intensities
from qkdcore._input.scenario.plain import plain_copy
from qkdcore._input.scenario.schema import (
    ReceiverSection,
    ScenarioModel,
    SourceSection,
    validate,
)
from qkdcore._input.scenario.sent_shares import with_basis_share_of
from qkdcore._input.scenario.signal_mode import axis_value, find_signal_mode
from qkdcore._input.tables.files import table_path
from qkdcore._input.text import PathLike
from qkdcore._input.translation import Alphabet, scenario_in_our_names
from qkdcore._model.scenario import (
    Analysis,
    Channel,
    Counts,
    Receiver,
    Scenario,
    Source,
)
from qkdcore._remarks import FreeKey

_SUSPICIOUS_PERCENT = 0.01  # fractions that are taken for percent stay below this


class _Observations(NamedTuple):
    data: Channel | Counts
    source: Source
    notes: list[str]
    has_patterns: bool = False


def load_scenario(
    source: Mapping[str, Any] | PathLike, base_dir: Path | None = None, *, to_optimize: bool = False
) -> Scenario:
    """Tables are looked for beside a scenario file, and in `base_dir` or the current folder for a mapping.

    With `to_optimize`, several intensities may make key where only one can, as the search chooses it.
    """
    document, model, folder = open_scenario(source, base_dir)
    if not to_optimize:
        refuse_several_key_intensities(model.source.as_source())
    signal = axis_value(model.channel.signal_mode) if model.channel else None
    table = receiver_efficiencies(model.receiver, document["receiver"]["efficiency"], folder, signal)
    receiver = _receiver(model.receiver, table)
    refuse_excess_light(receiver)
    refuse_unwatched_arm(receiver, model.source.as_source())
    seen = _simulated(model, table, folder) if model.channel else _measured(model, folder)
    renames = bool(model.counts) or not table.alphabet.is_ours or scenario_in_our_names(document) != document
    idle = idle_key_notes(model, receiver, table, seen.has_patterns, renames)
    warnings = (*_mixed_state_warnings(model.source), *_percent_warnings(model.receiver, table))
    scenario = Scenario(
        receiver=receiver,
        data=seen.data,
        analysis=Analysis(**model.analysis.model_dump()),
        source=seen.source,
        about=tuple(model.about.items()),
        free=tuple(FreeKey(key, *ends) for key, ends in model.optimize.items()),
        notes=(
            *warnings,
            *_efficiency_notes(model.receiver, table),
            *column_notes(receiver, table.columns),
            *seen.notes,
            *idle,
        ),
        warnings=warnings,
    )
    return with_finite(scenario, model.finite)


def open_scenario(
    source: Mapping[str, Any] | PathLike, base_dir: Path | None
) -> tuple[dict[str, Any], ScenarioModel, Path]:
    """A copy of the document, what it says, and the folder of its tables."""
    if isinstance(source, str | os.PathLike):
        document = read_yaml(source)
        return document, validate(ScenarioModel, document, os.fspath(source)), Path(source).parent
    if isinstance(source, Mapping):
        document = plain_copy(source, "input")
        return document, validate(ScenarioModel, document), Path(base_dir or "")
    raise InputError(f"a scenario is a mapping or the path of a file, not {type(source).__name__}")


def _receiver(section: ReceiverSection, table: EfficiencyTable) -> Receiver:
    receiver, table = with_columns_of(section.as_receiver(), table)
    errors = tuple(tuple(section.error_bar_multiple * bar for bar in mode) for mode in table.bars)
    window = section.efficiency_range
    return replace(
        receiver,
        modes=table.modes,
        dark_count=section.dark_counts(),
        mode_labels=table.labels,
        detector_labels=_detector_labels(section, table.alphabet),
        efficiency_errors=errors if any(map(any, errors)) else (),
        between_modes=len(table.modes) > 1 and (section.between_modes or bool(table.curves)),
        efficiency_range=(window[0], window[1]) if window and table.curves else None,
    )


def _detector_labels(section: ReceiverSection, alphabet: Alphabet) -> tuple[str, ...]:
    detectors = section.detectors
    labels = {
        detectors.named(alphabet.translated(meaning, detectors.named)): heading
        for heading, meaning in reversed((section.rename or {}).items())
    }
    own = tuple(labels.get(name, name) for name in detectors.names)
    return own if own != detectors.names and len(set(own)) == len(own) else ()


def _mixed_state_warnings(source: SourceSection) -> Iterator[str]:
    if mixed := [f"{name} {state.length:.3f}" for name, state in source.states.items() if state.is_mixed]:
        yield (
            f"Some Stokes vectors under source.states have a length below 1 ({', '.join(mixed)}). Only their "
            "directions are used: the result is for pure states, and a mixed state is not covered. "
            "docs/guides/source-flaws.md says how to state the cause of a degree of polarization below 1."
        )


def _efficiency_notes(section: ReceiverSection, table: EfficiencyTable) -> Iterator[str]:
    if table.bars:
        yield (
            f"Each efficiency may be off by {section.error_bar_multiple:g} times its error bar "
            "(receiver.error_bar_multiple)."
        )
    if table.curves:
        yield (
            f"The efficiency curves are interpolated linearly from {table.labels[0]} to {table.labels[-1]}. "
            "A physical gate or filter must block all light outside this range. Software cannot."
        )
    yield from _alphabet_notes("receiver", table.alphabet)


def _percent_warnings(section: ReceiverSection, table: EfficiencyTable) -> Iterator[str]:
    if (
        section.efficiency_unit == "percent"
        and (highest := max(map(max, table.modes))) <= _SUSPICIOUS_PERCENT
    ):
        yield f"With receiver.efficiency_unit: percent, the highest efficiency is only {100 * highest:.3g}%."


def _alphabet_notes(section: str, alphabet: Alphabet) -> Iterator[str]:
    if not alphabet.is_ours:
        pair = " and ".join(alphabet.letters[:2].upper())
        yield f"Under {section}, {alphabet}: {pair} make the key ({section}.key_pair)."


def _simulated(model: ScenarioModel, table: EfficiencyTable, folder: Path) -> _Observations:
    section = model.channel
    assert section
    settings, notes = section.model_dump(exclude={"time_range"}), []
    if section.loss_db is not None:
        settings["transmission"] = None
    if section.curve_path:
        window = (section.time_range[0], section.time_range[1]) if section.time_range else None
        curve = read_channel_curve(
            table_path(section.curve_path, folder), section.loss_db is not None, window
        )
        settings |= {"transmission": None, "loss_db": None, "curve": curve.moments}
        notes += curve.notes
    if section.signal_mode is not None:
        settings["signal_mode"], note = find_signal_mode(section.signal_mode, table)
        notes += filter(None, [note])
    return _Observations(Channel(**settings), model.source.as_source(), notes)


def _measured(model: ScenarioModel, folder: Path) -> _Observations:
    assert model.counts
    path, source = table_path(model.counts.file, folder), model.source.as_source()
    table = read_counts(
        path, model.receiver.as_receiver(), source, model.counts, is_finite=bool(model.finite)
    )
    counts = replace(table.counts, failure_probability=model.counts.failure_probability)
    notes = list(_alphabet_notes("counts", table.alphabet))
    # A finite key's probabilities are fixed before the run, so they are never taken from it.
    if not model.finite and "key_basis_probability" not in model.source.model_fields_set:
        source, inferred = with_basis_share_of(counts, source)
        notes += inferred
    return _Observations(counts, source, [*notes, *share_warnings(source, counts)], table.has_patterns)
