"""Draws charts. Users' text is always drawn as it is, never as mathtext."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from qkdcore._atomic import atomic_path
from qkdcore._report.charts import Chart, Series
from qkdcore._report.heat_maps import draw_map

# Okabe and Ito's colours, which stay apart under colour blindness; markers tell curves apart in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = ("o", "s", "^", "D", "p", "h", "<", ">")
_GREY = "#444444"
_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-2, 4),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}
_PANEL_INCHES = (4.6, 3.3)
_MOST_MARKERS = 30
_MARK_POINTS = 6  # the height of one curve's row of marks
_ZERO: dict[str, Any] = {"marker": "v", "markersize": 4.5, "markerfacecolor": "white", "linestyle": "none"}
_FAILED: dict[str, Any] = {"marker": "x", "markersize": 6, "markeredgewidth": 1.6, "linestyle": "none"}
_STRIP: dict[str, Any] = {"facecolor": "#eeeeee", "edgecolor": _GREY, "linewidth": 0.5, "zorder": 1}
_FORMULA: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}


def save_figure(charts: Sequence[Chart], png: Path, pdf: Path) -> None:
    matplotlib.rcdefaults()  # a user's own settings may send text through LaTeX
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type, unused-ignore]
        figure = draw(charts)
        with atomic_path(png) as partial:
            figure.savefig(partial, format="png")
        figure.set_layout_engine("none")
        with atomic_path(pdf) as partial:
            figure.savefig(partial, format="pdf", metadata={"CreationDate": None})


def draw(charts: Sequence[Chart]) -> Figure:
    panels = [(chart, *panel) for chart in charts for panel in _panels(chart).items()]
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(layout="constrained")
    heights = []
    for index, (chart, title, members) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(textwrap.fill(title, 60), parse_math=False)
        kind = draw_map if chart.rows_label else _draw_curves if chart.x_label else _draw_values
        heights.append(kind(axes, chart, members))
    figure.set_size_inches(columns * _PANEL_INCHES[0] + 0.6, rows * max(heights))
    return figure


def _panels(chart: Chart) -> dict[str, list[Series]]:
    """By title. Curves share a panel, and a heat map has its own."""
    panels: dict[str, list[Series]] = {}
    for series in chart.series:
        title = ": ".join(filter(None, (series.panel, series.label))) if chart.rows_label else series.panel
        panels.setdefault(title, []).append(series)
    return panels


def _draw_curves(axes: Axes, chart: Chart, members: Sequence[Series]) -> float:
    """Returns the height that the panel needs, in inches."""
    log = chart.y_scale == "log" and any(y > 0 for series in members for _, y in series.points)
    axes.set_xscale(chart.x_scale)
    axes.set_yscale("log" if log else "linear")
    axes.set_xlabel(textwrap.fill(chart.x_label or "", 70), parse_math=False)
    axes.set_ylabel(textwrap.fill(chart.y_label, 45), parse_math=False)
    entries: list[tuple[Line2D, str]] = []
    keys: dict[str, dict[str, Any]] = {}
    marked_rows = 0
    for series, look in zip(members, _looks(members), strict=True):
        xs, ys = zip(*series.points, strict=True)
        shown = [math.nan if log and y <= 0 else y for y in ys]
        every = math.ceil(len(xs) / _MOST_MARKERS) if all(map(math.isfinite, shown)) else 1
        entries.append((axes.plot(xs, shown, markevery=every, **look)[0], series.label))
        if series.formula:
            axes.plot(*zip(*series.formula, strict=True), color=look["color"], **_FORMULA)
            keys["squashing formula (not certified)"] = _FORMULA
        gaps = [
            (chart.zero_label, _ZERO, [x for x, y in series.points if log and y <= 0]),
            (chart.failed_label, _FAILED, [x for x, y in series.points if math.isnan(y)]),
        ]
        marked_rows += any(places for _, _, places in gaps)
        for text, mark, places in gaps:
            if places:
                _mark_along_edge(axes, places, marked_rows, color=look["color"], **mark)
                keys[text] = mark
    _fit_limits(axes, [x for series in members for x, _ in series.points], marked_rows)
    entries += [(Line2D([], [], color=_GREY, **mark), text) for text, mark in keys.items()]
    return _PANEL_INCHES[1] + 0.17 * _add_legend(axes, entries)


def _looks(members: Sequence[Series]) -> Iterator[dict[str, Any]]:
    for index, series in enumerate(members):
        colour = _COLOURS[index % len(_COLOURS)]
        yield {
            "color": colour,
            "marker": _MARKERS[index % len(_MARKERS)],
            # Open markers are larger, so that curves which coincide both stay in sight.
            "markersize": 6 if series.assumed else 3.8,
            "markerfacecolor": "none" if series.assumed else colour,
            "linestyle": "--" if series.assumed else "-",
        }


def _mark_along_edge(axes: Axes, xs: Sequence[float], row: int, **look: Any) -> None:
    """Marks in a strip under the data, which stand for no value on the vertical axis."""
    lift = ScaledTranslation(0, row * _MARK_POINTS / 72, axes.figure.dpi_scale_trans)
    axes.add_artist(Line2D(xs, [0] * len(xs), transform=axes.get_xaxis_transform() + lift, **look))


def _fit_limits(axes: Axes, xs: Sequence[float], marked_rows: int) -> None:
    axes.update_datalim([(x, 1) for x in xs], updatey=False)
    axes.autoscale_view()
    if axes.get_xscale() == "linear" and all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if axes.get_xscale() == "linear":
        axes.ticklabel_format(axis="x", scilimits=(-4, 5))
    strip = 0.04 * (marked_rows + 1) * bool(marked_rows)
    low, high = axes.get_ylim()
    if strip:
        axes.add_artist(Rectangle((0, 0), 1, strip / (1 + strip), transform=axes.transAxes, **_STRIP))
    if axes.get_yscale() == "log":
        axes.set_ylim(low * (low / high) ** strip, high)
    elif axes.dataLim.y1 > 0:
        bottom = low - strip * (high - low)
        axes.set_yticks([tick for tick in axes.get_yticks() if tick >= 0])
        axes.set_ylim(bottom, high)
    else:
        axes.set(ylim=(-0.05 - 1.05 * strip, 1), yticks=[0])


def _add_legend(axes: Axes, entries: Sequence[tuple[Line2D, str]]) -> int:
    """Under the panel, where it can hide no point. Returns its number of lines."""
    labels = [textwrap.fill(label, 70) for _, label in entries]
    longest = max(map(len, labels))
    columns = 3 if longest <= 16 else 2 if longest <= 34 else 1
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),  # a label that starts with _ would be left out
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
        ncols=columns,
        handlelength=3,
        columnspacing=1.2,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)


def _draw_values(axes: Axes, chart: Chart, members: Sequence[Series]) -> float:
    """A study without a sweep: one bar for each curve."""
    values = [series.points[0][1] for series in members]
    positive = any(value > 0 for value in values)
    axes.set_xscale(chart.y_scale if positive else "linear")
    for row, (series, value, look) in enumerate(zip(members, values, _looks(members), strict=True)):
        if value > 0:
            fill = {"facecolor": "white", "hatch": "///"} if series.assumed else {"facecolor": look["color"]}
            axes.barh(row, value, height=0.55, edgecolor=look["color"], **fill)
        else:
            text = chart.failed_label if math.isnan(value) else chart.zero_label
            axes.text(0.02, row, text, transform=axes.get_yaxis_transform(), va="center", color=_GREY)
    labels = [textwrap.fill(series.label, 28) for series in members]
    axes.set_yticks(range(len(members)), labels, parse_math=False)
    axes.set(ylim=(len(members) - 0.4, -0.6))
    axes.set_xlabel(textwrap.fill(chart.y_label, 70), parse_math=False)
    if not positive:
        axes.set(xlim=(0, 1), xticks=[0])
    axes.grid(visible=False, axis="y")
    return 1.1 + len(members) * (0.25 + 0.15 * max(label.count("\n") + 1 for label in labels))
