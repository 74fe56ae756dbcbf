"""Times that are written as a clock shows them, with or without a date."""

import re
from datetime import datetime, timedelta
from itertools import pairwise

from qkdcore._input.efficiency.layout import Series
from qkdcore._input.tables.cells import looks_numeric
from qkdcore._input.tables.grid import Grid, Line, StoredNumber
from qkdcore._input.text import quoted

_DATE = r"\d{1,4}(?:-\w{1,3}-|/\w{1,3}/|\.\d\d?\.| [A-Za-z]{3,9} )\d{1,4}"
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE})[T ]+)?(?P<hour>\d{{1,2}}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d{1,9})?)|(?P<short>[.,]\d{1,9})?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?",
    re.IGNORECASE | re.ASCII,
)
_DAY = timedelta(days=1)
_WITH_DATES = "write each with its date, as 2024-03-01 01:56:40"


class _ClockTime(StoredNumber):
    """Passes for a number while the columns are found."""

    written: re.Match[str]


def is_clock(text: str) -> bool:
    return isinstance(text, _ClockTime)


def with_clock_times(grid: Grid) -> Grid:
    """The grid with the clock times marked, but for those in titles."""
    texts: dict[tuple[int, int], str] = {}
    for line in grid.lines:
        for column, text in enumerate(line.cells):
            if ":" in text and (found := _CLOCK.fullmatch(text)) and _is_row(line, column):
                texts[line.number, column] = marked = _ClockTime("0")
                marked.written = found
    return grid.rewritten(texts)


def _is_row(line: Line, column: int) -> bool:
    """Whether a clock time has a value beside it, even a faulty or an empty one."""
    others = line.cells[:column] + line.cells[column + 1 :]
    return any(map(looks_numeric, others)) or others == [""]


def as_written(text: str) -> str:
    return text.written[0] if isinstance(text, _ClockTime) else text


def refuse_clock_times(grid: Grid, series: Series) -> None:
    for row, text in enumerate(series.texts):
        if is_clock(text):
            raise grid.error_at(series.cell(row), f"{quoted(as_written(text))} is a clock time among numbers")


def clock_seconds(grid: Grid, time: Series, body: list[Line]) -> tuple[list[float], datetime]:
    """Counted from the earliest row, and that row's time."""
    moments, forms = [], set()
    for row, text in enumerate(time.texts):
        try:
            if not isinstance(text, _ClockTime):
                raise ValueError("is no clock time such as 01:56:40, as other rows have")
            moments.append(_moment(text.written, time.heading.text))
            forms.add((_has_iso_date(text.written), bool(text.written["zone"])))
            if len(forms) > 1:
                raise ValueError("differs from the rows above in having a date or a time zone")
        except ValueError as error:
            raise grid.error_at(time.cell(row), f"{quoted(as_written(text))} {error}") from None
    has_dates, _ = forms.pop()
    if not has_dates:
        moments = _across_midnight(grid, time, moments, body)
    start = min(moments)
    return [(moment - start).total_seconds() for moment in moments], start


def _has_iso_date(found: re.Match[str]) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", found["date"] or ""))


def _moment(found: re.Match[str], heading: str) -> datetime:
    """Of dates, only the year-month-day form is read: 01/02/2024 has two readings."""
    hour, minute, second = int(found["hour"]), int(found["minute"]), found["second"]
    if second is None and "mm:ss" in heading.lower() and "h:mm" not in heading.lower():
        hour, minute, second = 0, hour, f"{minute}{found['short'] or ''}"
    elif second is None and (found["short"] or not (found["date"] or "h:mm" in heading.lower())):
        raise ValueError(
            'may be hours and minutes, or minutes and seconds; head the column "time (hh:mm)" '
            'or "time (mm:ss)"'
        )
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].upper() == "PM" else 0)
    date = found["date"] if _has_iso_date(found) else "2000-01-01"
    zone = (found["zone"] or "").upper().replace("UTC", "Z")
    try:
        midnight = datetime.fromisoformat(f"{date}T00:00{zone}")
        return midnight + timedelta(
            hours=hour, minutes=minute, seconds=float((second or "0").replace(",", "."))
        )
    except (ValueError, OverflowError):
        raise ValueError("is no valid date and time") from None


def _across_midnight(grid: Grid, time: Series, moments: list[datetime], body: list[Line]) -> list[datetime]:
    """Without dates, only the order of the rows tells the days apart."""
    days = [0]
    for row, (before, after) in enumerate(pairwise(moments), start=1):
        if before - _DAY / 2 < after < before:
            problem = f"the clock goes back here; put the rows in the order of time, or {_WITH_DATES}"
            raise grid.error_at(time.cell(row), problem)
        days.append(days[-1] + (after < before))
    dates = [tuple(re.findall(_DATE, " ".join(map(as_written, line.cells)))) for line in body]
    for row in range(1, len(body)):
        if dates[row] != dates[row - 1] and days[row] == days[row - 1]:
            raise grid.error_at(time.cell(row), f"the date changes here, but not at midnight; {_WITH_DATES}")
    return [moment + day * _DAY for moment, day in zip(moments, days, strict=True)]
