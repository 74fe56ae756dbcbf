"""The tags of all sources as one stream in the order of time."""

from collections.abc import Iterator

import numpy as np

from qkdcore._errors import InputError
from qkdcore._tags import columns
from qkdcore._tags.clock import Clock
from qkdcore._tags.columns import Integers
from qkdcore._tags.reading import NEVER, Reader, Tags
from qkdcore._tags.sources import Source
from qkdcore._tags.stations import Station
from qkdcore._tags.wiring import Wiring

_NO_TAGS = Tags(np.zeros(0, np.int64), np.zeros(0, np.uint8))
_SHORT_WAIT = 2**16  # rounds, whose tags take little memory


class Stream:
    """Yields the clicks of the watched rounds. Every other tag is checked and counted too."""

    def __init__(self, sources: list[Source], wiring: Wiring, clock: Clock) -> None:
        self._readers = [Reader(source, wiring, clock.start) for source in sources]
        self._wiring, self._clock = wiring, clock

    @property
    def totals(self) -> Integers:
        """Of each channel, in all the sources."""
        return np.sum([each.totals for each in self._readers], axis=0)

    def recorded(self, station: Station) -> tuple[int, int]:
        """The times between which the tags show that its tagger ran, whatever a channel's delay."""
        wiring, own = self._wiring, [each for each in self._readers if station.side in each.sides]
        delays = wiring.delays[(self.totals > 0) & ~wiring.ignored & (wiring.sides == station.side)].tolist()
        first = min((each.first for each in own), default=NEVER)
        last = max((each.last for each in own), default=-NEVER)
        return first - min(delays, default=0), last - max(delays, default=0)

    def __iter__(self) -> Iterator[Tags]:
        blocks = [self._blocks(reader) for reader in self._readers]
        waiting = [_NO_TAGS] * len(blocks)
        reached = [-NEVER] * len(blocks)
        while min(reached) < NEVER:
            behind = reached.index(min(reached))
            fresh, reached[behind] = next(blocks[behind], (_NO_TAGS, NEVER))
            waiting[behind] = _in_order([waiting[behind], fresh])
            while len((ready := _take(waiting, min(reached))).times):
                watched = ready.part(slice(*ready.times.searchsorted(self._clock.watched)))
                if len(watched.times):
                    yield watched

    def _blocks(self, reader: Reader) -> Iterator[tuple[Tags, int]]:
        """Each with a time that no tag of a later one precedes."""
        wiring, reached, checked = self._wiring, -NEVER, set[int]()
        # Two taggers can be hours apart. A source then waits only for the delays of its own stations.
        are_apart = int(np.ptp(wiring.delays)) > _SHORT_WAIT * self._clock.period
        for tags in reader:
            for channel in set(np.flatnonzero(reader.totals).tolist()) - checked:
                wiring.require_slots(channel)
                checked.add(channel)
            if are_apart and tags.times.min(initial=NEVER) < reached:
                raise InputError(
                    f"{reader.source.columns.name}: one station's tags begin only late in this file, and the "
                    "delays are long. Give each station its own file"
                )
            delays = wiring.delays[np.isin(wiring.sides, reader.sides)] if are_apart else wiring.delays
            reached = reader.last - int((delays if len(delays) else wiring.delays).max())
            yield tags, reached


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
