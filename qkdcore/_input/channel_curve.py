"""A channel that changes in time: a table of its transmission or its loss, as moments."""

from itertools import pairwise
from statistics import median
from typing import NamedTuple

from qkdcore._errors import InputError
from qkdcore._input import names
from qkdcore._input.efficiency.axes import decimal_mark, positions
from qkdcore._input.efficiency.curve_file import curve_columns, holds_curve, upright
from qkdcore._input.efficiency.curves import Window, number_text
from qkdcore._input.efficiency.layout import Series
from qkdcore._input.efficiency.scan import refuse_odd_rows, refuse_short_rows
from qkdcore._input.tables.cells import parse_efficiency
from qkdcore._input.tables.files import read_table
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.text import PathLike, quoted, shown_path
from qkdcore._model.scenario import MAX_MOMENTS, Column

_FORM = "a channel's curve is two columns, the time in seconds and then its transmission or its loss in dB"
_SECONDS_IN = {
    word: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds",
        1e-3: "ms millisecond milliseconds",
        1e-6: "us μs",
        1e-9: "ns",
        1e-12: "ps",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "day days jd mjd",
    }.items()
    for word in spellings.split()
}
_TIME = frozenset(["time", "t", "timestamp", *_SECONDS_IN])
_TRANSMISSION = frozenset(["transmission", "transmittance", "transmissivity", "efficiency", "eta", "η"])
_LOSS = frozenset(["loss", "losses", "attenuation"])
_PERCENT_OR_DB = 'for percent, head the column "transmission (%)"; for dB, give the file as channel.loss_db'
_WIDE_GAP = 10  # times the usual step


class _Samples(NamedTuple):
    seconds: Column  # rising
    transmissions: Column


class ChannelCurve(NamedTuple):
    moments: tuple[tuple[float, float], ...]  # each a duration in seconds and a transmission
    notes: list[str]


def read_channel_curve(path: PathLike, in_db: bool, window: Window | None) -> ChannelCurve:
    """Each row lasts until halfway to its neighbours; the first and the last reach as far on both sides."""
    times, transmissions = read_table(path, in_db, holds_curve, _parse)
    steps = [after - before for before, after in pairwise(times)]
    durations = [(before + after) / 2 for before, after in pairwise([steps[0], *steps, steps[-1]])]
    low, high = window or (times[0], times[-1])
    used = [row for row, time in enumerate(times) if low <= time <= high]
    extent = f"{shown_path(path)} runs from {number_text(times[0])} to {number_text(times[-1])} s"
    if not used:
        raise InputError(f"channel.time_range: no row lies within [{low:g}, {high:g}]; {extent}")
    if len(used) > MAX_MOMENTS:
        raise InputError(
            f"{shown_path(path)}: {len(used):,} rows are more than the limit of {MAX_MOMENTS:,}; "
            "average neighbouring rows, or choose some with channel.time_range"
        )
    notes = []
    if low < times[0] - steps[0] or high > times[-1] + steps[-1]:
        notes.append(f"channel.time_range reaches beyond the curve, and only its rows are used: {extent}.")
    if (gap := max(steps[max(used[0] - 1, 0) : used[-1] + 1])) > _WIDE_GAP * median(steps):
        notes.append(
            f"The channel's curve has a gap of {gap:g} s, and the rows beside it stand for that time. "
            "If the link was down then, add rows that say so."
        )
    return ChannelCurve(tuple((durations[row], transmissions[row]) for row in used), notes)


def _parse(grid: Grid, in_db: bool) -> _Samples:
    grid = upright(grid)
    columns, body, remarks = curve_columns(grid)
    time, series = _roles(grid, columns, in_db)
    refuse_odd_rows(grid, body, [time.position])
    refuse_short_rows(grid, columns)
    _refuse_remote_units(grid, remarks, time, series, in_db)
    mark = decimal_mark(columns)
    unit = _seconds_per_unit(time.heading.text)
    # Dividing keeps 1,500 ms the very same float as 1.5 s.
    seconds = [each * unit if unit >= 1 else each / round(1 / unit) for each in positions(grid, time, mark)]
    values = _from_decibels(grid, series, mark) if in_db else _transmissions(grid, series)
    rows: dict[float, int] = {}
    for row, moment in enumerate(seconds):
        if rows.setdefault(moment, row) != row:
            problem = f"the time {quoted(time.texts[row])} is given twice; a curve has one value at each time"
            raise grid.error_at(time.cell(row), problem)
    if len(rows) < 2:
        raise grid.error("a curve needs at least two rows, as a row lasts until halfway to the next")
    if not max(rows) - min(rows) < 1e18:
        raise grid.error("the curve lasts longer than the limit of 1e18 s")
    return _Samples(tuple(sorted(rows)), tuple(values[rows[moment]] for moment in sorted(rows)))


def _says(series: Series, words: frozenset[str] | set[str]) -> bool:
    return not words.isdisjoint(names.words(series.heading.text))


def _roles(grid: Grid, columns: list[Series], in_db: bool) -> tuple[Series, Series]:
    """The time and the values. Other columns, such as a satellite's elevation, are skipped."""
    if len(columns) != 2 and not all(each.heading.text for each in columns):
        raise grid.error(
            f"{len(columns)} columns, not all with a heading; {_FORM}, and further ones need headings"
        )
    plain = [each for each in columns if not names.mentions_error(each.heading.text)]
    of_channel = [each for each in plain if _says(each, _TRANSMISSION | _LOSS | {"db"})]
    values = [each for each in of_channel if _is_in_db(each) == in_db]
    if of_channel and not values:
        stated, right = ("loss_db", "transmission") if in_db else ("transmission", "loss_db")
        heading = of_channel[0].heading
        problem = f"{quoted(heading.text)} does not fit channel.{stated}; give this file as channel.{right}"
        raise grid.error_at(heading, problem)
    times = [each for each in plain if _says(each, _TIME) and each not in of_channel]
    if len(times) > 1:  # a rate, such as counts/s, has a unit of time too
        times = [each for each in times if _says(each, {"time"})] or times
    if len(columns) == 2:
        first, second = columns
        unknown = [not names.is_other_quantity(each.heading.text) for each in columns]
        times = times or ([first] if unknown[0] and not _says(first, {"distance", "km", "range"}) else [])
        values = values or ([second] if unknown[1] and second in plain else [])
    if len(times) != 1 or len(values) != 1 or times[0] is values[0]:
        headings = ", ".join(quoted(each.heading.text) for each in columns[:8])
        wanted = "loss (dB)" if in_db else "transmission"
        raise grid.error(
            f'expected one column "time (s)" and one "{wanted}", but the headings are {headings}'
        )
    return times[0], values[0]


def _is_in_db(series: Series) -> bool:
    return _says(series, {"db"}) or (_says(series, _LOSS) and not series.units[0])


def _seconds_per_unit(heading: str) -> float:
    units = [_SECONDS_IN[word] for word in names.words(heading) if word in _SECONDS_IN]
    return units[-1] if units else 1.0


def _refuse_remote_units(grid: Grid, remarks: list[Cell], time: Series, series: Series, in_db: bool) -> None:
    """A title may or may not give the unit of a column that has none in its heading."""
    for remark in remarks:
        other_time = not _says(time, set(_SECONDS_IN)) and _seconds_per_unit(remark.text) != 1
        percent = not in_db and not series.units[0] and names.states_percent(remark.text)
        if other_time or percent:
            problem = (
                f'{quoted(remark.text)} may give a unit; head the columns as "time (s),transmission (%)"'
            )
            raise grid.error_at(remark, f"{problem}, with your own units")


def _transmissions(grid: Grid, series: Series) -> Column:
    if _says(series, _LOSS):
        raise grid.error_at(
            series.heading, "give the share of the light that passes, not the one that is lost"
        )
    values: list[float] = []
    try:
        for text, unit in zip(series.texts, series.units, strict=True):
            values.append(parse_efficiency(text, unit == "percent", "transmission", _PERCENT_OR_DB))
    except ValueError as error:
        raise grid.error_at(series.cell(len(values)), str(error)) from None
    return tuple(values)


def _from_decibels(grid: Grid, series: Series, mark: str) -> Column:
    """A channel has no gain, so −30 dB can only mean a loss of 30 dB."""
    decibels = positions(grid, series, mark, "in the loss")
    if min(decibels) < 0 < max(decibels):
        raise grid.error_at(
            series.cell(decibels.index(min(decibels))), "some losses are negative, and others not"
        )
    return tuple(10 ** (-abs(loss) / 10) for loss in decibels)
