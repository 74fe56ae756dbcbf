"""What a click on each channel of the tagger means, and at which times of a round."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._input.names import folded
from qkdcore._input.text import printable, quoted
from qkdcore._tags.clock import Clock
from qkdcore._tags.columns import FARTHEST, UNKNOWN, Integers
from qkdcore._tags.request import Request, whole
from qkdcore._tags.stations import Station

Channels = NDArray[np.uint8]  # indices into Wiring.channels
OutputSets = NDArray[np.uint32]  # with one bit for each output


class Port(NamedTuple):
    """An output of either station."""

    name: str
    station: Station
    detector: int
    setting: str
    arm: int


class Channel(NamedTuple):
    name: str
    target: str  # the detector or the output that it shows; empty if it is ignored
    outputs: tuple[int, ...]  # those that its click may be


def output_set(outputs: Iterable[int]) -> int:
    return sum(1 << output for output in outputs)


class Wiring:
    def __init__(self, stations: list[Station], clock: Clock, request: Request) -> None:
        self.stations = stations
        self.ports = [port for station in stations for port in _ports(station)]
        self.detector_names = [each.named(name) for each in stations for name in each.layout.detectors]
        self.channels = self._channels(request)
        self._indices = {folded(each.name): index for index, each in enumerate(self.channels)}
        self.has_window = bool(request.slots) or request.window is not None
        self._slots = self._read_slots(math.ceil(clock.period), request)

        # For each channel:
        ports = [self.ports[each.outputs[0] if each.outputs else 0] for each in self.channels]
        self.ignored = np.array([not each.outputs for each in self.channels])
        self.sides = np.array([port.station.side for port in ports])
        self.detectors = np.array([port.detector for port in ports], np.uint8)
        arms = [{each.arm for each in self.ports if each.detector == port.detector} for port in ports]
        self.arms = np.array(list(map(sum, arms)), np.uint8)
        self.closing = np.array([self._closing(port.station) for port in ports])
        self.delays = self._delays(request)
        self._candidates = np.array([output_set(each.outputs) for each in self.channels], np.uint32)

    def index_of(self, label: str, file: str | None = None) -> int:
        """Two taggers may number their channels alike, so FILE.CHANNEL goes before CHANNEL."""
        plain = self._indices.get(folded(label), UNKNOWN)
        return self._indices.get(folded(f"{file}.{label}"), plain) if file else plain

    def unknown(self, label: str) -> str:
        return (
            f"the channel {quoted(label)} is unknown. Say which detector it is, as --rename "
            f"{printable(label, 60)}={self.detector_names[0]}; the plan has "
            f"{printable(', '.join(self.detector_names))}. If it is no detector, such as a clock's, add "
            f"--ignore {printable(label, 60)}"
        )

    def outputs(self, channels: NDArray[Any], phases: Integers) -> OutputSets:
        """What each click is, in any of the settings. It is nothing if it lies outside their slots."""
        candidates = self._candidates.take(channels)
        if not self.has_window:
            return candidates
        is_open = np.zeros_like(candidates)
        for first, end in set(self._slots):
            outputs = output_set(d for d, slot in enumerate(self._slots) if slot == (first, end))
            is_open |= ((phases >= first) & (phases < end)) * np.uint32(outputs)
        return candidates & is_open

    def require_slots(self, channel: int) -> None:
        """The outputs of one detector and setting differ only in their times."""
        name, _, outputs = self.channels[channel]
        for setting in dict.fromkeys(self.ports[d].setting for d in outputs):
            shared = [d for d in outputs if self.ports[d].setting == setting]
            if any(self._slots[d][1] > self._slots[later][0] for d, later in pairwise(shared)):
                names = [printable(self.ports[d].name) for d in shared]
                raise InputError(
                    f"The channel {quoted(name)} has the time slots {', '.join(names)}. Give each its ticks "
                    f"within the round, in that order and without overlap, as --slot {names[0]}=FROM:TO."
                )

    def _closing(self, station: Station) -> int:
        """The tick of a round at which its last slot has ended."""
        return max(
            end for port, (_, end) in zip(self.ports, self._slots, strict=True) if port.station is station
        )

    def _channels(self, request: Request) -> list[Channel]:
        """A channel may go by the name of its detector, or of one output."""
        shown = {port.name: (d,) for d, port in enumerate(self.ports)} | {
            name: tuple(d for d, port in enumerate(self.ports) if port.detector == detector)
            for detector, name in enumerate(self.detector_names)
        }
        targets = {folded(name): Channel(name, name, outputs) for name, outputs in shown.items()}
        channels = dict(targets)
        for name, target in request.rename.items():
            if (found := targets.get(_part(target))) is None:
                known = printable(", ".join(shown))
                raise InputError(
                    f"--rename: {quoted(target)} is no detector or output. The plan has {known}."
                )
            channels[folded(str(name))] = found._replace(name=str(name))
        is_one = isinstance(request.ignore, str | int)
        for name in map(str, [request.ignore] if is_one else request.ignore):
            if folded(name) in channels and channels[folded(name)].outputs:
                raise InputError(f"The channel {quoted(name)} is a detector, so it cannot be ignored.")
            channels[folded(name)] = Channel(name, "", ())
        if len(channels) >= UNKNOWN:
            raise InputError("More than 200 channels are named.")
        return list(channels.values())

    def _delays(self, request: Request) -> Integers:
        """A channel's own name goes before that of what it shows. Its station's delay is added."""
        given = {folded(str(name)): whole(ticks, "A delay") for name, ticks in request.delays.items()}
        owners = [each.owner for each in self.stations] if len(self.stations) > 1 else []
        delays, used = [], set(owners)
        for each, side in zip(self.channels, self.sides, strict=True):
            name = folded(each.name)
            if name not in given and not self._is_renamed(each.target):
                name = folded(each.target)
            of_station = given.get(owners[side], 0) if owners and name not in owners else 0
            delays.append(given.get(name, 0) + of_station)
            used.add(name)
        for name in request.delays:
            if folded(str(name)) not in used:
                raise InputError(f"--delay names {quoted(name)}, which is no channel and no detector.")
        if max(map(abs, delays)) >= FARTHEST // 2:
            raise InputError("A delay must be under 2**60 ticks.")
        return np.array(delays, np.int64)

    def _is_renamed(self, name: str) -> bool:
        return bool(name) and self.channels[self.index_of(name)].target != name

    def _read_slots(self, round_ticks: int, request: Request) -> list[tuple[int, int]]:
        """For each output, its first tick within a round and the one after its last."""
        window = (
            (0, round_ticks) if request.window is None else _span(request.window, "--window", round_ticks)
        )
        names = [folded(each.name) for each in self.ports]
        slots = [window] * len(names)
        for name, given in request.slots.items():
            if _part(name) not in names:
                known = printable(", ".join(each.name for each in self.ports))
                raise InputError(f"--slot: {quoted(name)} is no output. The plan has {known}.")
            first, end = _span(given, f"The slot {quoted(name)}", round_ticks)
            if first < window[0] or end > window[1]:
                raise InputError(f"The slot {quoted(name)} must lie within --window.")
            slots[names.index(_part(name))] = (first, end)
        return slots


def _part(name: object) -> str:
    return folded(str(name)).removeprefix("bob.")


def _ports(station: Station) -> list[Port]:
    return [
        Port(
            station.named(output.name),
            station,
            station.first_detector + detector,
            output.setting,
            station.key_arm if output.key else station.check_arm,
        )
        for output, detector in zip(station.layout.outputs, station.layout.detector_of, strict=True)
    ]


def _span(given: Any, what: str, round_ticks: int) -> tuple[int, int]:
    if isinstance(given, str) or np.shape(given) != (2,):
        raise InputError(f"{what} needs two numbers of ticks, FROM:TO, or a pair in Python.")
    first, end = (whole(ticks, f"{what}: a tick") for ticks in given)
    if not 0 <= first < end <= round_ticks:
        raise InputError(
            f"{what} is {first}:{end}, but needs 0 ≤ FROM < TO ≤ {round_ticks}, the ticks of a round. If the "
            "pulses arrive near a round's edge, move --start."
        )
    return first, end
