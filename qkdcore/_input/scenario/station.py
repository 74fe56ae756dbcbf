"""A receiver's section with its tables read: Bob's, or in an entangled link also Alice's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qkdcore._input.efficiency.own_columns import column_notes, with_columns_of
from qkdcore._input.efficiency.sources import receiver_efficiencies
from qkdcore._input.efficiency.table import EfficiencyTable
from qkdcore._input.scenario.device_checks import refuse_unwatched_arm
from qkdcore._input.scenario.excess_light import refuse_excess_light
from qkdcore._input.scenario.receiver_section import ReceiverSection
from qkdcore._input.scenario.schema import ScenarioModel
from qkdcore._input.scenario.signal_mode import axis_value
from qkdcore._input.stations import receiver_key, said_of, speaking_of
from qkdcore._input.translation import Alphabet
from qkdcore._model.scenario import Receiver

_SUSPICIOUS_PERCENT = 0.01  # fractions that are taken for percent stay below this


class Station(NamedTuple):
    name: str  # of its section, as it is written
    section: ReceiverSection
    receiver: Receiver
    table: EfficiencyTable

    def warnings(self) -> list[str]:
        return [said_of(self.name, each) for each in _percent_warnings(self.section, self.table)]

    def notes(self, is_alone: bool) -> list[str]:
        notes = (
            *_efficiency_notes(self.section, self.table),
            *column_notes(self.receiver, self.table.columns),
        )
        whose = "" if is_alone else "At Alice's station: " if self.name == "alice" else "At Bob's station: "
        return [
            whose + said_of(self.name, note)
            for note in (*notes, *alphabet_notes(self.name, self.table.alphabet))
        ]


def read_stations(document: Mapping[str, Any], model: ScenarioModel, folder: Path) -> list[Station]:
    """Bob's, and then any of Alice's."""
    stations = []
    for key, section in model.stations.items():
        name = receiver_key(document) if key == "receiver" else key
        arm = model.channel.alice_arm if model.channel and key == "alice" else model.channel
        with speaking_of(name):
            signal = axis_value(arm.signal_mode) if arm else None
            table = receiver_efficiencies(section, document[name]["efficiency"], folder, signal)
            receiver = _receiver(section, table)
            refuse_excess_light(receiver)
            refuse_unwatched_arm(receiver, model.source.as_source())
        stations.append(Station(name, section, receiver, table))
    return stations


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


def _percent_warnings(section: ReceiverSection, table: EfficiencyTable) -> Iterator[str]:
    if (
        section.efficiency_unit == "percent"
        and (highest := max(map(max, table.modes))) <= _SUSPICIOUS_PERCENT
    ):
        yield f"With receiver.efficiency_unit: percent, the highest efficiency is only {100 * highest:.3g}%."


def alphabet_notes(section: str, alphabet: Alphabet) -> Iterator[str]:
    if not alphabet.is_ours:
        pair = " and ".join(alphabet.letters[:2].upper())
        yield f"Under {section}, {alphabet}: {pair} make the key ({section}.key_pair)."
