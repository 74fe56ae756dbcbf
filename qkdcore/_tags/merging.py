"""The tags of all sources as one stream in the order of time, with their delays taken off."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qkdcore._errors import InputError
from qkdcore._tags import columns
from qkdcore._tags.clock import Clock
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

_NEVER = 2**63 - 1


class Tags(NamedTuple):
    times: Integers  # in ticks after the start
    channels: Channels

    def part(self, which: slice | np.ndarray) -> "Tags":
        return Tags(self.times[which], self.channels[which])


_NO_TAGS = Tags(np.zeros(0, np.int64), np.zeros(0, np.uint8))


class Stream:
    """Yields the clicks of the watched rounds. Every other tag is checked and counted too."""

    def __init__(self, sources: list[Source], wiring: Wiring, clock: Clock) -> None:
        self._sources, self._wiring, self._clock = sources, wiring, clock
        self.totals = np.zeros(len(wiring.channels), np.int64)  # of each channel, in all the sources
        self._first, self._last = _NEVER, -_NEVER

    @property
    def recorded(self) -> tuple[int, int]:
        """The times between which the tags show that the tagger ran, whatever a channel's delay."""
        delays = self._wiring.delays[self.totals > 0].tolist() or [0]
        return self._first - min(delays), self._last - max(delays)

    def __iter__(self) -> Iterator[Tags]:
        readers = [self._read(source) for source in self._sources]
        waiting = [_NO_TAGS] * len(readers)
        reached = [-_NEVER] * len(readers)  # no tag that a source has yet to give is earlier
        while min(reached) < _NEVER:
            behind = reached.index(min(reached))
            fresh, reached[behind] = next(readers[behind], (_NO_TAGS, _NEVER))
            waiting[behind] = _in_order([waiting[behind], fresh])
            while len((ready := _take(waiting, min(reached))).times):
                watched = ready.part(slice(*ready.times.searchsorted(self._clock.watched)))
                if len(watched.times):
                    yield watched

    def _read(self, source: Source) -> Iterator[tuple[Tags, int]]:
        wiring, start, last = self._wiring, self._clock.start, -_NEVER
        wanted = [source.time] if isinstance(source.channel, str) else [source.time, source.channel]
        for block in source.columns.read(wanted):
            channels = self._channels(source, block)
            times = whole_numbers(block, 0, "time", start)
            _require_order(block, times, last, start)
            last = int(times[-1])
            self._first, self._last = min(self._first, int(times[0])), max(self._last, last)
            counts = np.bincount(channels, minlength=len(self.totals))
            for channel in np.flatnonzero((counts > 0) & (self.totals == 0)).tolist():
                wiring.require_slots(channel)
            self.totals += counts
            tags = Tags(times - wiring.delays.take(channels) if wiring.delays.any() else times, channels)
            if counts[wiring.ignored].any():
                tags = tags.part(~wiring.ignored.take(channels))
            yield tags, last - int(wiring.delays.max())

    def _channels(self, source: Source, block: Block) -> Channels:
        wiring = self._wiring
        if isinstance(source.channel, str):
            if (channel := wiring.index_of(source.channel)) == UNKNOWN:
                raise InputError(
                    f"{source.columns.name}: it has only times, so its name stands for their channel, but "
                    f"{wiring.unknown(source.channel)}"
                )
            return np.full(len(block.columns[0]), channel, np.uint8)
        channels = indices(block.columns[1], wiring.index_of)
        if (index := first_where(channels == UNKNOWN)) is not None:
            (label,) = labels(block.columns[1][index : index + 1])
            raise InputError(f"{block.place(index)}: {wiring.unknown(label)}")
        return channels


def _require_order(block: Block, times: Integers, last: int, start: int) -> None:
    if (index := first_descent(last, times)) is not None:
        raise InputError(
            f"{block.place(index)}: the time {int(times[index]) + start} is out of order, after "
            f"{(int(times[index - 1]) if index else last) + start}. If the tagger's counter wrapped around, "
            "add its overflows. If it only wrote the tags out of turn, sort them, or give a file for each "
            "channel"
        )


def _take(waiting: list[Tags], horizon: int) -> Tags:
    """Removes tags from before `horizon`: the earliest, and not many more than a block."""
    share = columns.BLOCK * 5 // 4 // len(waiting)
    horizon = min([horizon, *(int(each.times[share]) + 1 for each in waiting if len(each.times) > share)])
    parts = []
    for source, tags in enumerate(waiting):
        cut = tags.times.searchsorted(horizon)
        parts.append(tags.part(slice(cut)))
        waiting[source] = tags.part(slice(cut, None))
    return _in_order(parts)


def _in_order(parts: list[Tags]) -> Tags:
    parts = [part for part in parts if len(part.times)] or [_NO_TAGS]
    tags = parts[0] if len(parts) == 1 else Tags(*map(np.concatenate, zip(*parts, strict=True)))
    if (tags.times[1:] >= tags.times[:-1]).all():
        return tags
    least = int(tags.times.min())
    if int(tags.times.max()) - least >= 2**55:
        return tags.part(tags.times.argsort())
    # Sorting one number that holds both is quicker than finding the order.
    both = (tags.times - least) << 8 | tags.channels
    both.sort(kind="stable" if len(parts) <= 2 else "quicksort")  # the first gains from order
    return Tags((both >> 8) + least, both.astype(np.uint8))
