"""Which columns of the given files and arrays are times, and whose."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qkdcore._errors import InputError
from qkdcore._input.names import folded, words
from qkdcore._input.text import quoted, shown_path
from qkdcore._input.units import SECONDS_IN
from qkdcore._tags.clock import Clock
from qkdcore._tags.columns import UNKNOWN, Columns, indices, labels
from qkdcore._tags.opening import is_path, open_columns
from qkdcore._tags.request import Request
from qkdcore._tags.wiring import Wiring

_TIME = frozenset("time times timestamp timestamps timetag timetags tag tags tick ticks t".split())  # noqa: SIM905
_AROUND_TIME = frozenset(["stamp", "stamps", "arrival", "in", *SECONDS_IN])
_CHANNEL = frozenset(["channel", "channels", "chan", "ch", "detector", "detectors", "det"])
_AROUND_CHANNEL = frozenset(["number", "no", "id", "input"])
_ABOUT_TICKS = re.compile(
    r"unit|resolution|time.?base|seconds?\b|(?<![a-z])[fpnuμµm]s(?:ec)?\b|[(\[]s[)\]]", re.IGNORECASE
)
_ONE_PICOSECOND = re.compile(
    r"(?:(?<![\d.,])1 ?|(?<![\d ]) *(?<![a-z]))(?:ps|picoseconds?)\b|(?<![\d.,])1e-12\b", re.IGNORECASE
)
_NAME_THEM = "Name the columns with --time-column and --channel-column"


class Source(NamedTuple):
    """A list of tags in the order of time."""

    columns: Columns
    time: int
    channel: int | str  # a column, or the label of the one channel
    label: str | None = None  # of its file


def _is_time(heading: str) -> bool:
    found = set(words(heading))
    return bool(found & _TIME) and found <= _TIME | _AROUND_TIME


def _is_channel(heading: str) -> bool:
    found = set(words(heading))
    return bool(found & _CHANNEL) and found <= _CHANNEL | _AROUND_CHANNEL


def find_sources(request: Request, wiring: Wiring, clock: Clock) -> list[Source]:
    stated = {folded(each) for each in (request.time_column, request.channel_column) if isinstance(each, str)}

    def is_heading(text: str) -> bool:
        return _is_time(text) or _is_channel(text) or (folded(text) in stated and not text.isdigit())

    sources: list[Source] = []
    for given, label in _parts(request.tags):
        sources += _sources_in(open_columns(given, "tags", is_heading), label, request, wiring)
    for source in sources:
        _require_unit(source, request, clock)
    return sources


def _holds_columns(given: Any) -> bool:
    has_fields = isinstance(given, np.ndarray) and bool(given.dtype.names or given.ndim == 2)
    return has_fields or isinstance(given, Mapping) or hasattr(given, "columns")


def _parts(tags: Any) -> list[tuple[Any, str | None]]:
    """Each file or set of arrays, and its label, which stands for its channel if it names none."""
    paths: list[tuple[Any, str]]
    if isinstance(tags, Mapping) and tags and all(map(_holds_columns, tags.values())):
        return [(each, str(label)) for label, each in tags.items()]
    if is_path(tags):
        paths = [(tags, Path(tags).stem)]
    elif isinstance(tags, Mapping) and tags and all(map(is_path, tags.values())):
        paths = [(path, str(channel)) for channel, path in tags.items()]
    elif isinstance(tags, list | tuple) and tags and all(map(is_path, tags)):
        paths = [(path, Path(path).stem) for path in tags]
    else:
        return [(tags, None)]
    resolved = [Path(path).resolve() for path, _ in paths]
    for index, path in enumerate(resolved):
        if path in resolved[:index]:
            raise InputError(f"{shown_path(paths[index][0])}: this file of tags is given twice")
    return list(paths)


def _sources_in(columns: Columns, label: str | None, request: Request, wiring: Wiring) -> Iterator[Source]:
    every, index_of = range(len(columns.headings)), partial(wiring.index_of, file=label)
    time = _stated(columns, request.time_column, "--time-column")
    channel = _stated(columns, request.channel_column, "--channel-column")
    is_stated = time is not None
    if time is None and all(index_of(columns.own_name(index)) != UNKNOWN for index in every):
        yield from (Source(columns, index, columns.own_name(index), label) for index in every)
        return
    if time is None:
        time = columns.find(_is_time, "the time")
    if channel is None:
        channel = columns.find(_is_channel, "the channel")
    if not any(columns.headings) and len(every) <= 2:
        if len(every) == 2 and channel is None:
            channel = _channel_column(columns, index_of) if time is None else 1 - time
        if time is None:
            time = 1 if channel == 0 and len(every) == 2 else 0
    if time is None or time == channel:
        raise InputError(
            f"{columns.name}: found {columns.listed(every)}, but no column of times. {_NAME_THEM}. If each "
            "holds the times of one channel, say with --rename which detector that is"
        )
    used = [time] if channel is None else [time, channel]
    others = [
        index for index in columns.beside(used) if columns.headings[index] or not columns.headings[time]
    ]
    # A further column may mark overflows or lost tags, or hold the finer part of each time.
    if others and not is_stated:
        raise InputError(
            f"{columns.name}: it is unknown what {columns.listed(others)} means. {_NAME_THEM}, if they alone "
            "give every click and its whole time"
        )
    if channel is not None:
        yield Source(columns, time, channel, label)
    elif label is None:
        raise InputError(f"{columns.name}: the times have no channels. Give a mapping from channels to times")
    else:
        yield Source(columns, time, label)


def _stated(columns: Columns, given: str | int | None, option: str) -> int | None:
    if given is None:
        return None
    every, name = range(len(columns.headings)), folded(str(given)).lstrip("/")
    for spelling in (lambda i: columns.headings[i].lstrip("/"), columns.own_name, lambda i: str(i + 1)):
        if len(found := [index for index in every if folded(spelling(index)) == name]) == 1:
            return found[0]
    raise InputError(f"{columns.name}: {option} {quoted(given)} is not one of {columns.listed(every)}")


def _channel_column(columns: Columns, index_of: Callable[[str], int]) -> int:
    """Of two without headings, the one that holds only known channels."""
    if (block := next(columns.read([0, 1]), None)) is None:
        return 1
    known = [bool((indices(values, index_of) != UNKNOWN).all()) for values in block.columns]
    if known.count(True) == 1:
        return known.index(True)
    distinct = [len(set(labels(values))) for values in block.columns]
    if any(known) or distinct[0] == distinct[1]:
        raise InputError(
            f"{columns.name}: it is unclear which column is the channel. Give --channel-column 1 or 2, and "
            "say with --rename which detector each channel is"
        )
    return int(np.argmin(distinct))  # whose unknown channel is then named


def _require_unit(source: Source, request: Request, clock: Clock) -> None:
    columns = source.columns
    heading = columns.own_name(source.time)
    units = [SECONDS_IN[word] * 10**12 for word in words(heading) if word in SECONDS_IN]
    if _is_time(heading) and any(unit != clock.tick_ps for unit in units):
        raise InputError(
            f"{columns.name}: the heading {quoted(heading)} gives a unit of {units[0]} ps, but a tick is "
            f"{float(clock.tick_ps):g} ps. If the heading is right, give --tick-ps {units[0]}"
        )
    for remark in (heading, *columns.remarks) if request.tick_ps is None else ():
        if _ABOUT_TICKS.search(remark) and not _ONE_PICOSECOND.search(remark):
            raise InputError(
                f"{columns.name}: {quoted(remark)} may give the unit of the times. State it, in picoseconds, "
                "with --tick-ps"
            )
