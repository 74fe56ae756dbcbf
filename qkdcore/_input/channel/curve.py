"""A channel that changes in time: a table of its transmission or its loss, as moments."""

from datetime import datetime
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from qkdcore._errors import InputError
from qkdcore._input.channel.clocks import (
    as_written,
    clock_seconds,
    is_clock,
    refuse_clock_times,
    with_clock_times,
)
from qkdcore._input.channel.headings import (
    find_columns,
    refuse_remote_units,
    seconds_per_unit,
    stated_seconds,
)
from qkdcore._input.efficiency.axes import decimal_mark, positions
from qkdcore._input.efficiency.curve_file import curve_columns, holds_curve, upright
from qkdcore._input.efficiency.curves import Window, number_text
from qkdcore._input.efficiency.layout import Series
from qkdcore._input.efficiency.scan import refuse_odd_rows, refuse_short_rows
from qkdcore._input.tables.cells import parse_efficiency
from qkdcore._input.tables.files import read_table
from qkdcore._input.tables.grid import Grid, Line
from qkdcore._input.text import PathLike, quoted, shown_path
from qkdcore._model.scenario import MAX_MOMENTS, Column

_PERCENT_OR_DB = 'for percent, head the column "transmission (%)"; for dB, give the file as channel.loss_db'
_NO_SECONDS = 1e11  # 3,000 years, but a Unix time in milliseconds is more
_SPREADSHEET_DAYS = ((0, 1), (30_000, 80_000))  # times of day, and dates from 1982 on
_WIDE_GAP = 10  # times the usual step


class _Samples(NamedTuple):
    seconds: Column  # rising
    transmissions: Column
    clock: datetime | None


class ChannelCurve(NamedTuple):
    moments: tuple[tuple[float, float], ...]  # each a duration in seconds and a transmission
    notes: list[str]
    start: float  # of the first moment, in seconds
    clock: datetime | None  # at 0 seconds, if the table has clock times


def read_channel_curve(path: PathLike, in_db: bool, window: Window | None) -> ChannelCurve:
    """Each row lasts until halfway to its neighbours; the first and the last reach as far on both sides."""
    times, transmissions, clock = read_table(path, in_db, _holds_curve, _parse)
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
    start = times[used[0]] - steps[max(used[0] - 1, 0)] / 2
    return ChannelCurve(tuple((durations[row], transmissions[row]) for row in used), notes, start, clock)


def _holds_curve(grid: Grid, in_db: bool) -> bool:
    return holds_curve(with_clock_times(grid), in_db)


def _parse(grid: Grid, in_db: bool) -> _Samples:
    grid = upright(with_clock_times(grid))
    columns, body, remarks = curve_columns(grid)
    time, series = find_columns(grid, columns, in_db)
    refuse_odd_rows(grid, body, [time.position])
    refuse_short_rows(grid, columns)
    refuse_remote_units(grid, remarks, time, series, in_db)
    mark = decimal_mark(columns)
    seconds, clock = _seconds(grid, time, body, mark)
    refuse_clock_times(grid, series)
    values = _from_decibels(grid, series, mark) if in_db else _transmissions(grid, series)
    rows: dict[float, int] = {}
    for row, moment in enumerate(seconds):
        if rows.setdefault(moment, row) != row:
            problem = f"the time {quoted(as_written(time.texts[row]))} is given twice"
            raise grid.error_at(time.cell(row), f"{problem}; a curve has one value at each time")
    if len(rows) < 2:
        raise grid.error("a curve needs at least two rows, as a row lasts until halfway to the next")
    if not max(rows) - min(rows) < 1e18:
        raise grid.error("the curve lasts longer than the limit of 1e18 s")
    return _Samples(tuple(sorted(rows)), tuple(values[rows[moment]] for moment in sorted(rows)), clock)


def _seconds(grid: Grid, time: Series, body: list[Line], mark: str) -> tuple[list[float], datetime | None]:
    if any(map(is_clock, time.texts)):
        return clock_seconds(grid, time, body)
    unit, written = seconds_per_unit(grid, time.heading), positions(grid, time, mark)
    if not stated_seconds(time.heading.text) and (doubt := _why_not_seconds(sorted(written))):
        raise grid.error_at(time.heading, f'these times {doubt}; give their unit, as in "time (s)"')
    # Dividing keeps 1,500 ms the very same float as 1.5 s.
    return [each * unit.numerator / unit.denominator for each in written], None


def _why_not_seconds(times: list[float]) -> str | None:
    if times[-1] > _NO_SECONDS:
        return "are too large to be seconds"
    steps = [after - before for before, after in pairwise(times)]
    in_days = any(low <= times[0] and times[-1] <= high for low, high in _SPREADSHEET_DAYS)
    if in_days and steps and 0 < median(steps) <= 1 / 24:
        return "may be days, in which a spreadsheet keeps dates and clock times"
    return None


def _transmissions(grid: Grid, series: Series) -> Column:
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
