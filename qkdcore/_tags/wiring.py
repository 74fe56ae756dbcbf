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
from qkdcore._model.layout import Layout
from qkdcore._tags.clock import Clock
from qkdcore._tags.columns import FARTHEST, UNKNOWN, Integers
from qkdcore._tags.request import Request, whole

Channels = NDArray[np.uint8]  # indices into Wiring.channels
OutputSets = NDArray[np.uint16]  # with one bit for each output


class Channel(NamedTuple):
    name: str
    target: str  # the detector or the output that it shows; empty if it is ignored
    outputs: tuple[int, ...]  # those that its click may be


def output_set(outputs: Iterable[int]) -> int:
    return sum(1 << output for output in outputs)


class Wiring:
    def __init__(self, layout: Layout, clock: Clock, request: Request) -> None:
        self.layout = layout
        self.channels = _channels(layout, request)
        self._indices = {folded(each.name): index for index, each in enumerate(self.channels)}
        self.delays = self._delays(request)
        self.ignored = np.array([not each.outputs for each in self.channels])
        detectors = [layout.detector_of[each.outputs[0]] if each.outputs else 0 for each in self.channels]
        self.detectors = np.array(detectors, np.uint8)
        self.arms = np.array([_arms(layout, detector) for detector in detectors], np.uint8)
        self._candidates = np.array([output_set(each.outputs) for each in self.channels], np.uint16)
        self.has_window = bool(request.slots) or request.window is not None
        self._slots = _slots(layout, clock, request)

    def index_of(self, label: str) -> int:
        return self._indices.get(folded(label), UNKNOWN)

    def unknown(self, label: str) -> str:
        return (
            f"the channel {quoted(label)} is unknown. Say which detector it is, as --rename "
            f"{printable(label, 60)}={self.layout.detectors[0]}; the plan has "
            f"{printable(', '.join(self.layout.detectors))}. If it is no detector, such as a clock's, add "
            f"--ignore {printable(label, 60)}"
        )

    def outputs(self, channels: Channels, phases: Integers) -> OutputSets:
        """What each click is, in any of Bob's settings. It is nothing if it lies outside their slots."""
        candidates = self._candidates.take(channels)
        if not self.has_window:
            return candidates
        is_open = np.zeros_like(candidates)
        for first, end in set(self._slots):
            outputs = output_set(d for d, slot in enumerate(self._slots) if slot == (first, end))
            is_open |= ((phases >= first) & (phases < end)) * np.uint16(outputs)
        return candidates & is_open

    def require_slots(self, channel: int) -> None:
        """The outputs of one detector and setting differ only in their times."""
        name, _, outputs = self.channels[channel]
        for setting in self.layout.slots:
            shared = [d for d in setting[self.detectors[channel]] if d in outputs]
            if any(self._slots[d][1] > self._slots[later][0] for d, later in pairwise(shared)):
                names = [printable(self.layout.outputs[d].name) for d in shared]
                raise InputError(
                    f"The channel {quoted(name)} has the time slots {', '.join(names)}. Give each its ticks "
                    f"within the round, in that order and without overlap, as --slot {names[0]}=FROM:TO."
                )

    def _delays(self, request: Request) -> Integers:
        """A channel's own name goes before that of what it shows."""
        given = {folded(str(name)): whole(ticks, "A delay") for name, ticks in request.delays.items()}
        delays, used = [], set()
        for each in self.channels:
            name = folded(each.name)
            if name not in given and not self._is_renamed(each.target):
                name = folded(each.target)
            delays.append(given.get(name, 0))
            used.add(name)
        for name in request.delays:
            if folded(str(name)) not in used:
                raise InputError(f"--delay names {quoted(name)}, which is no channel and no detector.")
        if max(map(abs, delays)) >= FARTHEST // 2:
            raise InputError("A delay must be under 2**60 ticks.")
        return np.array(delays, np.int64)

    def _is_renamed(self, name: str) -> bool:
        return bool(name) and self.channels[self.index_of(name)].target != name


def _arms(layout: Layout, detector: int) -> int:
    """1 for the key arm and 2 for the check arm, added."""
    outputs = zip(layout.outputs, layout.detector_of, strict=True)
    return sum({1 if output.key else 2 for output, own in outputs if own == detector})


def _channels(layout: Layout, request: Request) -> list[Channel]:
    """A channel may go by the name of its detector, or of one output."""
    targets = {
        folded(each.name): Channel(each.name, each.name, (d,)) for d, each in enumerate(layout.outputs)
    }
    for index, name in enumerate(layout.detectors):
        outputs = tuple(d for d, own in enumerate(layout.detector_of) if own == index)
        targets[folded(name)] = Channel(name, name, outputs)
    channels = dict(targets)
    for name, target in request.rename.items():
        if folded(str(target)) not in targets:
            known = printable(", ".join(each.name for each in targets.values()))
            raise InputError(f"--rename: {quoted(target)} is no detector or output. The plan has {known}.")
        channels[folded(str(name))] = targets[folded(str(target))]._replace(name=str(name))
    is_one = isinstance(request.ignore, str | int)
    for name in map(str, [request.ignore] if is_one else request.ignore):
        if folded(name) in channels and channels[folded(name)].outputs:
            raise InputError(f"The channel {quoted(name)} is a detector, so it cannot be ignored.")
        channels[folded(name)] = Channel(name, "", ())
    if len(channels) >= UNKNOWN:
        raise InputError("More than 200 channels are named.")
    return list(channels.values())


def _slots(layout: Layout, clock: Clock, request: Request) -> list[tuple[int, int]]:
    """For each output, its first tick within a round and the one after its last."""
    round_ticks = math.ceil(clock.period)
    window = (0, round_ticks) if request.window is None else _span(request.window, "--window", round_ticks)
    names = [folded(each.name) for each in layout.outputs]
    slots = [window] * len(names)
    for name, given in request.slots.items():
        if folded(str(name)) not in names:
            known = printable(", ".join(each.name for each in layout.outputs))
            raise InputError(f"--slot: {quoted(name)} is no output. The plan has {known}.")
        first, end = _span(given, f"The slot {quoted(name)}", round_ticks)
        if first < window[0] or end > window[1]:
            raise InputError(f"The slot {quoted(name)} must lie within --window.")
        slots[names.index(folded(str(name)))] = (first, end)
    return slots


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
