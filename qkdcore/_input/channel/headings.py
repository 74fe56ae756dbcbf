"""Which columns of a channel's curve are the time and the loss, and in which units."""

import re
from fractions import Fraction

from qkdcore._input import names, units
from qkdcore._input.channel.clocks import is_clock
from qkdcore._input.efficiency.layout import Series
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.text import quoted

_FORM = "a channel's curve is two columns, the time in seconds and then its transmission or its loss in dB"
_TIME = frozenset(["time", "t", "timestamp"])
_CLOCK = frozenset(["utc", "gmt", "date", "datetime", "clock"])
_AROUND_TIME = _TIME | _CLOCK | {"in", "elapsed", "relative", "rel", "unix", "gps", "pass"}
_OF_TIME = _AROUND_TIME.union(units.SECONDS_IN)
_ORIGIN = re.compile(r"(?<![a-z])(?:of[ _](?:the[ _])?(?:day|week)|(?:since|from|after)[ _][^(\[/,]*)")
_TRANSMISSION = frozenset(["transmission", "transmittance", "transmissivity", "efficiency", "eta", "η"])
_LOSS = frozenset(["loss", "losses", "attenuation"])
_WHOLE_LINK = frozenset(["link", "channel", "total", "overall", "uplink", "downlink", "mean", "measured"])
_AROUND_VALUE = _TRANSMISSION | _LOSS | _WHOLE_LINK | {"in", "db", "%", "percent", "pct", "fraction"}


def find_columns(grid: Grid, columns: list[Series], in_db: bool) -> tuple[Series, Series]:
    """The time and the values. Other columns, such as a satellite's elevation, are skipped."""
    if len(columns) == 2 and not any(each.heading.text for each in columns):
        return columns[0], columns[1]
    if len(columns) != 2 and not all(each.heading.text for each in columns):
        raise grid.error(
            f"{len(columns)} columns, not all with a heading; {_FORM}, and further ones need headings"
        )
    plain = [each for each in columns if not names.mentions_error(each.heading.text)]
    of_channel = [each for each in plain if _is_of_channel(each.heading.text)]
    values = [each for each in of_channel if _is_in_db(each) == in_db]
    if of_channel and not values:
        stated, right = ("loss_db", "transmission") if in_db else ("transmission", "loss_db")
        heading = of_channel[0].heading
        problem = f"{quoted(heading.text)} does not fit channel.{stated}; give this file as channel.{right}"
        raise grid.error_at(heading, problem)
    times = _times([each for each in plain if each not in of_channel])
    wanted = "loss (dB)" if in_db else "transmission"
    if len(times) != 1 or len(values) != 1:
        headings = ", ".join(quoted(each.heading.text) for each in columns[:8])
        raise grid.error(
            f'expected one column "time (s)" and one "{wanted}", but the headings are {headings}'
        )
    heading = values[0].heading
    if not _AROUND_VALUE.issuperset(names.words(heading.text)):
        raise grid.error_at(
            heading,
            f"{quoted(heading.text)} may be only a part of the link, or have another unit. If it is the "
            f'whole channel\'s {"loss in dB" if in_db else "transmission"}, head the column "{wanted}"',
        )
    if not in_db and _says(heading.text, _LOSS):
        raise grid.error_at(heading, "give the share of the light that passes, not the one that is lost")
    return times[0], values[0]


def _says(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(names.words(heading))


def _is_of_channel(heading: str) -> bool:
    """Much else is measured in dB, so that unit counts only where nothing else is named."""
    found = set(names.words(heading))
    return _says(heading, _TRANSMISSION | _LOSS) or ("db" in found and found <= _AROUND_VALUE)


def _is_in_db(series: Series) -> bool:
    heading = series.heading.text
    return "db" in names.words(heading) or (_says(heading, _LOSS) and not series.units[0])


def _times(columns: list[Series]) -> list[Series]:
    """The columns that may be the time. A lone T may be a temperature, and a lone "min" a minimum."""
    clocks = [
        each for each in columns if is_clock(each.texts[0]) and _says(each.heading.text, _TIME | _CLOCK)
    ]
    numbers = [each for each in columns if not is_clock(each.texts[0])]
    with_unit = [each for each in numbers if stated_seconds(each.heading.text)]
    named = [
        each for each in numbers if _says(each.heading.text, _TIME if each in with_unit else _TIME - {"t"})
    ]
    # Seconds beside a clock say the same, but an "exposure time (s)" does not.
    if len(named) == 1 and named[0] in with_unit and _OF_TIME.issuperset(_core(named[0].heading.text)):
        return named
    return named + clocks or [
        each for each in numbers if each in with_unit or _says(each.heading.text, _TIME)
    ]


def _core(heading: str) -> tuple[str, ...]:
    """The words of a time's heading, without those on where it starts, as in "seconds of day"."""
    return names.words(_ORIGIN.sub(" ", heading[: names.MAX_HEADING].casefold()))


def stated_seconds(heading: str) -> Fraction | None:
    """The unit that a time's heading gives, if it has exactly one and no unknown word."""
    found = _core(heading)
    # Words before "time" say which time it is, as in "mission time (s)".
    found = found[found.index("time") :] if "time" in found else found
    sizes = {units.SECONDS_IN[word] for word in found if word in units.SECONDS_IN}
    is_known = _OF_TIME.issuperset(found)
    return sizes.pop() if is_known and len(sizes) == 1 else None


def seconds_per_unit(grid: Grid, heading: Cell) -> Fraction:
    """A plain "time", like no heading at all, is in seconds."""
    if seconds := stated_seconds(heading.text):
        return seconds
    found = names.words(heading.text)
    # Under "time (UTC)", 15640 may be 01:56:40.
    if not (_AROUND_TIME - _CLOCK).issuperset(found):
        raise grid.error_at(
            heading,
            f'the unit of {quoted(heading.text)} is not known; head the column "time (s)", or with ms, min '
            "or h in place of s, or give clock times such as 01:56:40",
        )
    return Fraction(1)


def refuse_remote_units(grid: Grid, remarks: list[Cell], time: Series, series: Series, in_db: bool) -> None:
    """A title may or may not give the unit of a column that has none in its heading."""
    time_is_open = not stated_seconds(time.heading.text) and not is_clock(time.texts[0])
    unit_is_open = not in_db and not series.units[0]
    for remark in remarks:
        text = remark.text
        other_time = time_is_open and any(units.SECONDS_IN.get(word, 1) != 1 for word in _core(text))
        other_unit = unit_is_open and (names.states_percent(text) or units.states_decibels(text))
        lone_heading = not series.heading.text and remark.column == series.position and remark.column > 0
        if other_time or other_unit or lone_heading or units.states_scale(text):
            headings = "time (s),loss (dB)" if in_db else "time (s),transmission (%)"
            raise grid.error_at(
                remark,
                f'{quoted(text)} may give a unit; head the columns as "{headings}", with your own units',
            )
