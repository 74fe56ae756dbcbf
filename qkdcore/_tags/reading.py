"""The tags of one source, checked, with their delays taken off."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qkdcore._errors import InputError
from qkdcore._tags.columns import (
    UNKNOWN,
    Block,
    Integers,
    first_descent,
    first_where,
    indices,
    labels,
    whole_numbers,
)
from qkdcore._tags.sources import Source
from qkdcore._tags.wiring import Channels, Wiring

NEVER = 2**63 - 1


class Tags(NamedTuple):
    times: Integers  # in ticks after the start
    channels: Channels

    def part(self, which: slice | np.ndarray) -> "Tags":
        return Tags(self.times[which], self.channels[which])


class Reader:
    def __init__(self, source: Source, wiring: Wiring, start: int) -> None:
        self.source, self._wiring, self._start = source, wiring, start
        # Of all that it has read so far, the ignored tags too:
        self.totals = np.zeros(len(wiring.channels), np.int64)  # for each channel
        self.first, self.last = NEVER, -NEVER  # with their delays still on

    @property
    def sides(self) -> list[int]:
        """The stations that it has had tags of."""
        wiring = self._wiring
        if len(wiring.stations) == 1:
            return [0]
        return sorted(set(wiring.sides[(self.totals > 0) & ~wiring.ignored].tolist()))

    def __iter__(self) -> Iterator[Tags]:
        source, wiring = self.source, self._wiring
        wanted = [source.time] if isinstance(source.channel, str) else [source.time, source.channel]
        for block in source.columns.read(wanted):
            channels, times = self._channels(block), whole_numbers(block, 0, "time", self._start)
            self._require_order(block, times)
            self.first, self.last = min(self.first, int(times[0])), int(times[-1])
            if isinstance(source.channel, str):
                counts = len(times) * (np.arange(len(self.totals)) == channels[0])
                tags = Tags(times - wiring.delays[channels[0]], channels)
            else:
                counts = np.bincount(channels, minlength=len(self.totals))
                tags = Tags(times - wiring.delays.take(channels), channels)
            self.totals += counts
            yield tags.part(~wiring.ignored.take(channels)) if counts[wiring.ignored].any() else tags

    def _channels(self, block: Block) -> Channels:
        source, wiring = self.source, self._wiring
        index_of = partial(wiring.index_of, file=source.label)
        if isinstance(source.channel, str):
            if (channel := index_of(source.channel)) == UNKNOWN:
                raise InputError(
                    f"{source.columns.name}: it has only times, so its name stands for their channel, but "
                    f"{wiring.unknown(source.channel)}"
                )
            return np.full(len(block.columns[0]), channel, np.uint8)
        channels = indices(block.columns[1], index_of)
        if (index := first_where(channels == UNKNOWN)) is not None:
            (label,) = labels(block.columns[1][index : index + 1])
            raise InputError(f"{block.place(index)}: {wiring.unknown(label)}")
        return channels

    def _require_order(self, block: Block, times: Integers) -> None:
        if (index := first_descent(self.last, times)) is not None:
            earlier = int(times[index - 1]) if index else self.last
            raise InputError(
                f"{block.place(index)}: the time {int(times[index]) + self._start} is out of order, after "
                f"{earlier + self._start}. If the tagger's counter wrapped around, add its overflows. If it "
                "only wrote the tags out of turn, sort them, or give a file for each channel"
            )
