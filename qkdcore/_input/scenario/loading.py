"""From a scenario file or mapping to a Scenario, with its tables read."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qkdcore._caveats.guard_messages import share_warnings
from qkdcore._errors import InputError
from qkdcore._input.channel.curve import ChannelCurve, read_channel_curve
from qkdcore._input.channel.two_arms import on_common_moments
from qkdcore._input.counts.runs import read_counts
from qkdcore._input.scenario.documents import read_yaml
from qkdcore._input.scenario.finite_section import with_finite
from qkdcore._input.scenario.free_keys import free_keys
from qkdcore._input.scenario.idle_keys import idle_key_notes
from qkdcore._input.scenario.leak_checks import refuse_several_key_intensities
from qkdcore._input.scenario.pair_checks import refuse_large_simulation
from qkdcore._input.scenario.plain import plain_copy
from qkdcore._input.scenario.schema import (
    ALICE_LOSS_KEYS,
    ChannelSection,
    ScenarioModel,
    SourceSection,
    validate,
)
from qkdcore._input.scenario.sent_shares import with_basis_share_of
from qkdcore._input.scenario.signal_mode import find_signal_mode
from qkdcore._input.scenario.station import Station, alphabet_notes, read_stations
from qkdcore._input.stations import said_of, speaking_of
from qkdcore._input.tables.files import table_path
from qkdcore._input.text import PathLike
from qkdcore._input.translation import scenario_in_our_names
from qkdcore._model.pairs import as_stations
from qkdcore._model.scenario import Analysis, Channel, Counts, Receiver, Scenario, Source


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
    stations = read_stations(document, model, folder)
    receiver, light = stations[0].receiver, model.source.as_source()
    if model.alice:
        alice, receiver = as_stations(stations[1].receiver, receiver)
        light = model.source.as_pairs(alice)
    if model.channel:
        seen = _simulated(model.channel, stations, light, folder)
    else:
        seen = _measured(model, receiver, light, folder)
    has_own_letters = not all(station.table.alphabet.is_ours for station in stations)
    renames = bool(model.counts) or has_own_letters or scenario_in_our_names(document) != document
    idle = idle_key_notes(model, stations, seen.has_patterns, renames)
    warnings = (
        *_mixed_state_warnings(model.source),
        *(text for each in stations for text in each.warnings()),
    )
    scenario = Scenario(
        receiver=receiver,
        data=seen.data,
        analysis=Analysis(**model.analysis.model_dump()),
        source=seen.source,
        about=tuple(model.about.items()),
        free=free_keys(model.optimize, model.source),
        notes=(
            *warnings,
            *(note for each in stations for note in each.notes(is_alone=not model.alice)),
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


def _mixed_state_warnings(source: SourceSection) -> Iterator[str]:
    if mixed := [f"{name} {state.length:.3f}" for name, state in source.states.items() if state.is_mixed]:
        yield (
            f"Some Stokes vectors under source.states have a length below 1 ({', '.join(mixed)}). Only their "
            "directions are used: the result is for pure states, and a mixed state is not covered. "
            "docs/guides/source-flaws.md says how to state the cause of a degree of polarization below 1."
        )


def _simulated(
    section: ChannelSection, stations: list[Station], source: Source, folder: Path
) -> _Observations:
    curve = _curve(section, folder)
    if len(stations) == 1:
        channel, notes = _arm(section, stations[0], curve)
        return _Observations(channel, source, notes)
    bob, alice = stations
    with speaking_of(alice.name):
        her_curve = _curve(section.alice_arm, folder)
    if her_curve and curve:
        her_curve, curve = on_common_moments(her_curve, curve)
    with speaking_of(alice.name):
        hers, her_notes = _arm(section.alice_arm, alice, her_curve)
    his, notes = _arm(section, bob, curve)
    notes += (f"In Alice's arm: {said_of(alice.name, note)}" for note in her_notes)
    if not section.alice_losses:
        notes.append("No loss is given for Alice's arm (channel.alice_loss_db), so it is taken to have none.")
    channel = replace(his, alice=hers)
    refuse_large_simulation(alice.receiver, bob.receiver, channel)
    return _Observations(channel, source, notes)


def _curve(arm: ChannelSection, folder: Path) -> ChannelCurve | None:
    if not arm.curve_path:
        return None
    window = (arm.time_range[0], arm.time_range[1]) if arm.time_range else None
    return read_channel_curve(table_path(arm.curve_path, folder), arm.loss_db is not None, window)


def _arm(arm: ChannelSection, station: Station, curve: ChannelCurve | None) -> tuple[Channel, list[str]]:
    fields, notes = arm.model_dump(exclude={"time_range", "alice_signal_mode", *ALICE_LOSS_KEYS}), []
    if arm.loss_db is not None:
        fields["transmission"] = None
    if curve:
        fields |= {"transmission": None, "loss_db": None, "curve": curve.moments}
        notes += curve.notes
    if arm.signal_mode is not None:
        fields["signal_mode"], note = find_signal_mode(arm.signal_mode, station.table)
        notes += filter(None, [note])
    return Channel(**fields), notes


def _measured(model: ScenarioModel, receiver: Receiver, source: Source, folder: Path) -> _Observations:
    assert model.counts
    path = table_path(model.counts.file, folder)
    rounds = model.finite.rounds if model.finite else None
    table = read_counts(path, receiver, source, model.counts, bool(model.finite), rounds=rounds)
    counts = replace(table.counts, failure_probability=model.counts.failure_probability)
    notes = list(alphabet_notes("counts", table.alphabet))
    if model.alice:
        return _Observations(counts, source, [*notes, *table.notes])
    # A finite key's probabilities are fixed before the run, so they are never taken from it.
    if not model.finite and "key_basis_probability" not in model.source.model_fields_set:
        source, inferred = with_basis_share_of(counts, source)
        notes += inferred
    return _Observations(counts, source, [*notes, *share_warnings(source, counts)], table.has_patterns)
