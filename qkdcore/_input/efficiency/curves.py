"""Efficiency curves, each on its own grid, and the modes that they have together."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

from qkdcore._errors import InputError
from qkdcore._input import names, units
from qkdcore._input.efficiency.axes import decimal_mark, positions
from qkdcore._input.efficiency.layout import Series, Unit
from qkdcore._input.efficiency.values import Efficiencies, read_efficiencies
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import MAX_MODES, Column

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)  # by identity, so that a curve is a cheap key for a cache
class Curve:
    title: str  # where it stands in its file, if the file holds several
    axis_name: str
    axis: Column  # rising
    efficiencies: Efficiencies
    unit_problem: str = ""  # if set, the values were taken for percent only to find any further fault


def read_curve(
    grid: Grid, axis: Series, series: Series, bars: Series | None, remarks: list[Cell], unit: Unit | None
) -> Curve:
    # Beside a longer curve, a shorter one ends in empty cells.
    filled = [point for point, texts in enumerate(zip(axis.texts, series.texts, strict=True)) if any(texts)]
    if not filled:
        raise grid.error_at(series.heading, "this curve has no points")
    axis, series, bars = axis.part(filled), series.part(filled), bars and bars.part(filled)
    unit_problem = ""
    try:
        read = read_efficiencies(grid, series, bars, remarks, unit)
    except InputError as error:
        if unit or "efficiency_unit" not in str(error):
            raise
        read, unit_problem = read_efficiencies(grid, series, bars, remarks, "percent"), str(error)
    points: dict[float, int] = {}
    for point, position in enumerate(positions(grid, axis, decimal_mark([axis, series]))):
        first = points.setdefault(position, point)
        if any(column[first] != column[point] for column in (read.values, read.bars) if column):
            problem = f"{quoted(axis.texts[point])} is on the axis twice, with different efficiencies"
            raise grid.error_at(axis.cell(point), f"{problem}; a curve has one value at each point")
    rising = sorted(points)
    values, sizes = (tuple(column[points[at]] for at in rising) if column else () for column in read[:2])
    where = grid.place(axis.heading.line, axis.heading.column).removeprefix(grid.source)
    title = f"{where} ({quoted(axis.heading.text)})" if axis.heading.text else ""
    return Curve(
        title,
        axis.heading.text.lstrip("# "),
        tuple(rising),
        read._replace(values=values, bars=sizes),
        unit_problem,
    )


@lru_cache(maxsize=8)
def aligned(
    curves: tuple[Curve, ...], files: tuple[str, ...], window: Window | None, wanted: float | None
) -> tuple[Column, tuple[Efficiencies, ...]]:
    """The union of the curves' points within the window, with its ends and `wanted`, and each curve there."""
    problems = [curve.unit_problem for curve in curves if curve.unit_problem][:1]
    problems += _axis_problems(curves, files, window)[:1]
    if problems:
        raise InputError("\n".join(problems))
    low, high = window or (curves[0].axis[0], curves[0].axis[-1])
    points = {low, high, low if wanted is None else wanted}.union(*(curve.axis for curve in curves))
    axis = tuple(sorted(point for point in points if low <= point <= high))
    if len(axis) > MAX_MODES:
        raise InputError(
            f"{files[0]}: the curves have {len(axis):,} points, more than the limit of {MAX_MODES:,} modes"
        )
    return axis, tuple(
        curve.efficiencies._replace(
            values=_interpolated(curve.axis, curve.efficiencies.values, axis),
            bars=_interpolated(curve.axis, curve.efficiencies.bars, axis),
        )
        for curve in curves
    )


def number_text(number: float) -> str:
    return repr(number).removesuffix(".0")


def _axis_problems(curves: tuple[Curve, ...], files: tuple[str, ...], window: Window | None) -> list[str]:
    extents = {
        f"{file}{curve.title} runs from {number_text(curve.axis[0])} to {number_text(curve.axis[-1])}": None
        for file, curve in zip(files, curves, strict=True)
    }
    listing = "; ".join(extents)
    low, high = max(curve.axis[0] for curve in curves), min(curve.axis[-1] for curve in curves)
    problems = []
    for describe in (units.axis_unit, names.quantity):
        if len({describe(curve.axis_name) for curve in curves} - {None}) > 1:
            problems.append(f"the curves' axes differ in their quantity or unit: {listing}")
    if low > high:
        problems.append(f"the curves have no point in common; are their axes in the same unit? {listing}")
    if window and not low <= window[0] < window[1] <= high:
        ends = ", ".join(map(number_text, window))
        problems.append(
            f"receiver.efficiency_range: [{ends}] reaches beyond what was measured: {listing}. "
            "Eve may use all that the receiver's filter passes, so every detector must be measured there"
        )
    if not window and len({(curve.axis[0], curve.axis[-1]) for curve in curves}) > 1:
        problems.append(
            f"the curves differ in extent: {listing}. A mode that is left out could be Eve's best. If the "
            "receiver's physical gate or filter passes only a window that all of them cover, give it as "
            "receiver.efficiency_range: [from, to]; if not, as with a discard in software, measure every "
            "detector over the whole extent"
        )
    return [printable(problem, 5000) for problem in problems]


def _interpolated(axis: Column, values: Column, points: Column) -> Column:
    def at(point: float) -> float:
        right = bisect_left(axis, point)
        if axis[right] == point:
            return values[right]
        share = (point - axis[right - 1]) / (axis[right] - axis[right - 1])
        before, after = values[right - 1], values[right]
        return min(max(before + share * (after - before), min(before, after)), max(before, after))

    return tuple(map(at, points)) if values else ()
