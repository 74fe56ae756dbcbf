"""Draws a grid of points as a heat map. Each cell is one point, and nothing between them is claimed."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qkdcore._report.charts import Chart, Series
from qkdcore._report.quantities import number

_ZERO_COLOUR = "#d9d9d9"
_MOST_TICKS = 8
_INCHES = 3.9


def draw_map(axes: Axes, chart: Chart, members: Sequence[Series]) -> float:
    """Cells are equally large whatever their values' spacing. Returns the panel's height, in inches."""
    series = members[0]
    xs = sorted({x for each in chart.series for x, _ in each.points})
    ys = sorted({y for each in chart.series for y in each.rows})
    columns, rows = ({value: index for index, value in enumerate(values)} for values in (xs, ys))
    cells = np.full((len(ys), len(xs)), -1.0)  # a parameter has no value where there is no key
    for (x, value), y in zip(series.points, series.rows, strict=True):
        cells[rows[y], columns[x]] = value
    edges = np.arange(len(xs) + 1) - 0.5, np.arange(len(ys) + 1) - 0.5
    axes.grid(visible=False)
    axes.pcolormesh(*edges, np.ma.masked_not_equal(cells, 0), cmap=ListedColormap([_ZERO_COLOUR]))
    if (cells > 0).any():
        # Maps of the key share their colours, so that they can be compared.
        alike = chart.series if chart.shares_scale else members
        values = [value for each in alike for _, value in each.points if value > 0]
        norm = (LogNorm if chart.y_scale == "log" else Normalize)(min(values), max(values))
        mesh = axes.pcolormesh(*edges, np.ma.masked_where(~(cells > 0), cells), norm=norm, cmap="viridis")
        axes.figure.colorbar(mesh, ax=axes).set_label(chart.y_label)
    keys: list[Patch | Line2D] = []
    if (cells == 0).any():
        keys.append(Patch(color=_ZERO_COLOUR, label=chart.zero_label))
    if np.isnan(cells).any():
        keys += axes.plot(*np.nonzero(np.isnan(cells.T)), "x", color="black", label=chart.failed_label)
    if keys:
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    _label(axes.xaxis, xs, chart.x_label)
    _label(axes.yaxis, ys, chart.rows_label)
    return _INCHES


def _label(axis: Axis, values: Sequence[float], text: str | None) -> None:
    ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    axis.set_ticks(ticks, [number(values[tick]) for tick in ticks])
    axis.set_label_text(textwrap.fill(text or "", 50), parse_math=False)
