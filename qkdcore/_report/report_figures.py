"""The report's three figures, as SVG. Users' text is always drawn as it is, never as mathtext."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from qkdcore._findings import BestFit
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Receiver
from qkdcore._report.devices import efficiency_ranges, number
from qkdcore._report.html import printable

# Okabe and Ito's colours, which stay apart under colour blindness; dashes and markers do so in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dvp<>"
_INK, _GREY, _LIGHT = "#1b2430", "#586474", "#e4e8ee"
_WIDTH = 9.0  # inches
_MOST_NAMED_MODES = 12
_MOST_POINTS = 300  # of a curve; a longer scan is drawn as the range within each stretch
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,
    "text.color": _INK,
    "legend.frameon": False,
    "axes.edgecolor": _GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": _LIGHT,
    "svg.fonttype": "none",  # the browser sets the text, and so has every script's letters
    "svg.hashsalt": "qkdcore",
}


def draw_budget(total: tuple[str, int], costs: Mapping[str, int], key: tuple[str, int]) -> bytes:
    """A staircase from the key rounds down to the key."""
    with _style():
        figure = Figure(figsize=(_WIDTH, 0.4 * len(costs) + 1.3), layout="constrained")
        axes, whole = figure.subplots(), total[1] or 1
        bars, left = [(*total, 0, _GREY, "")], total[1]
        for name, bits in costs.items():
            left -= bits
            bars.append((name, bits, left, _COLOURS[1], "−" if bits else ""))
        bars.append((*key, 0, _COLOURS[0], ""))
        for row, (_, bits, start, colour, sign) in enumerate(bars):
            share, begin = bits / whole, start / whole
            axes.barh(row, share, 0.64, begin, color=colour)
            text = f"{sign}{share:.1%}" if share >= 5e-4 or not bits else "under 0.1%"
            if share > 0.12:
                axes.text(
                    begin + share / 2, row, text, ha="center", va="center", color="white", weight="bold"
                )
            elif begin > 0.5:
                axes.text(begin - 0.008, row, text, ha="right", va="center", weight="bold")
            else:
                axes.text(begin + share + 0.008, row, text, va="center", weight="bold")
        axes.set_yticks(range(len(bars)), [bar[0] for bar in bars])
        axes.set(xlim=(0, 1.002), ylim=(len(bars) - 0.5, -0.5), xlabel="Share of the key rounds")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.grid(False)
        axes.tick_params("y", length=0)
        return _svg(figure)


def draw_detectors(receiver: Receiver, limiting: Sequence[int]) -> bytes:
    with _style():
        least, listed, most = efficiency_ranges(receiver)
        figure = Figure(figsize=(_WIDTH, 4.6 if len(listed) > 1 else 2.6), layout="constrained")
        if len(listed) == 1:
            _one_mode(figure.subplots(), receiver.column_names, least[0], listed[0], most[0])
            return _svg(figure)
        curves, balance = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        axis = _axis(receiver)
        name, places = axis or ("Mode, in the order of the table", np.arange(1.0, len(listed) + 1))
        are_few = axis is None and len(listed) <= _MOST_NAMED_MODES
        handles: list[tuple[Any, str]] = []
        for d, detector in enumerate(receiver.column_names):
            shift = 0.4 * ((d + 0.5) / listed.shape[1] - 0.5) if are_few else 0.0
            series = places + shift, least[:, d], listed[:, d], most[:, d]
            handles.append(((_points if are_few else _curve)(curves, d, *series), _short(detector)))
        strongest = listed.max(axis=1)
        ratio = np.divide(
            listed.min(axis=1), strongest, out=np.full(len(listed), np.nan), where=strongest > 0
        )
        (_points if are_few else _curve)(balance, len(_COLOURS) - 1, places, ratio, ratio, ratio, plain=True)
        if limiting:
            ring = {"marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "#a3301c"}
            (rings,) = balance.plot(places[list(limiting)], ratio[list(limiting)], ls="", mew=1.6, **ring)
            handles.append((rings, "modes that limit the key"))
        if axis and receiver.efficiency_range:
            handles.append(
                (_gate([curves, balance], *receiver.efficiency_range), "blocked by the gate or filter")
            )
        if are_few:
            labels = [textwrap.fill(_short(receiver.label(m), 30), 12) for m in range(len(listed))]
            balance.set_xticks(places, labels)
        curves.set(ylabel="Efficiency", ylim=(0, 1.1 * most.max() or 1))
        balance.set(xlabel="" if are_few else _short(name, 60), ylabel="Weakest ÷ strongest")
        balance.margins(y=0.2)
        balance.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{number(100 * share, 6)}%"))
        _legend(figure, handles)
        return _svg(figure)


def draw_fit(fit: BestFit) -> bytes:
    """Each cell's count, and how far it lies from the best fit."""
    with _style():
        figure = Figure(figsize=(_WIDTH, 3.3), layout="constrained")
        counts, distances = figure.subplots(1, 2)
        cells = [cell for cell in fit.cells if cell.counted or cell.expected > 0.5]
        intensities, handles = list(dict.fromkeys(cell.intensity for cell in cells)), []
        for index, intensity in enumerate(intensities):
            own = [cell for cell in cells if cell.intensity == intensity]
            counted, expected, nats = np.array([(c.counted, c.expected, c.nats) for c in own], dtype=float).T
            look = {
                "marker": _MARKERS[index],
                "color": _COLOURS[index % len(_COLOURS)],
                "ls": "",
                "ms": 4.5,
                "alpha": 0.8,
            }
            handles += counts.plot(expected, counted, **look)
            distances.plot(expected, np.sign(counted - expected) * np.sqrt(2 * np.maximum(nats, 0)), **look)
        top = 4 * max(max(cell.counted, cell.expected) for cell in cells)
        counts.plot([0, top], [0, top], color=_GREY, linewidth=0.8, zorder=1)
        distances.axhspan(-2, 2, color=_LIGHT, alpha=0.6, linewidth=0, zorder=0)
        reach = max(3.5, *map(abs, distances.get_ylim()))
        for axes in (counts, distances):
            axes.set_xscale("symlog", linthresh=1, linscale=0.5)
            axes.set(xlim=(-0.3, top), xlabel="Count in the best fit")
        counts.set_yscale("symlog", linthresh=1, linscale=0.5)
        counts.set(ylim=(-0.3, top), ylabel="Counted")
        distances.set(ylim=(-reach, reach), ylabel="Counted − fit, in standard deviations")
        decades = range(0, int(np.log10(top)) + 1, 1 + int(np.log10(top)) // 7)
        for scale in (counts.xaxis, counts.yaxis, distances.xaxis):
            scale.set_ticks([10.0**decade for decade in decades])
            scale.set_major_formatter(FuncFormatter(lambda value, _: number(value, 3)))
            scale.set_minor_formatter(NullFormatter())
        if len(intensities) > 1:
            _legend(figure, list(zip(handles, map(_short, intensities), strict=True)))
        return _svg(figure)


@contextmanager
def _style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own settings may send text through LaTeX
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _svg(figure: Figure) -> bytes:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return drawn.getvalue()


def _legend(figure: Figure, entries: list[tuple[Any, str]]) -> None:
    fits_one_line = sum(len(name) + 8 for _, name in entries) < 120
    columns = len(entries) if fits_one_line else 3
    figure.legend(*zip(*entries, strict=True), loc="outside upper center", ncols=columns)


def _short(name: str, most: int = 24) -> str:
    text = str(printable(name)).replace("\n", " ")
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _axis(receiver: Receiver) -> tuple[str, Floats] | None:
    """The name and the values of the one coordinate that labels such as "time (ps)=-700" share."""
    parts = [re.fullmatch(r"([^=]+)=([-+.\deE]+)", label) for label in receiver.mode_labels]
    found = [part.groups() for part in parts if part]
    if len(found) < len(receiver.modes) or len({name for name, _ in found}) > 1:
        return None
    try:
        values = np.array([float(value) for _, value in found])
    except ValueError:
        return None
    return (found[0][0], values) if (np.abs(values) < 1e100).all() else None


def _one_mode(axes: Axes, names: Sequence[str], least: Floats, listed: Floats, most: Floats) -> None:
    rows = range(len(names))
    errors = (listed - least, most - listed) if (least < most).any() else None
    axes.barh(rows, listed, 0.55, xerr=errors, color=_COLOURS[0], ecolor=_INK, capsize=4)
    axes.set_yticks(rows, list(map(_short, names)))
    axes.set(xlabel="Efficiency", ylim=(len(names) - 0.4, -0.6))
    axes.yaxis.grid(False)


def _points(
    axes: Axes, index: int, places: Floats, least: Floats, listed: Floats, most: Floats, plain: bool = False
) -> Any:
    errors = (listed - least, most - listed) if (least < most).any() else None
    marker, colour = _MARKERS[0 if plain else index % len(_MARKERS)], _COLOURS[index % len(_COLOURS)]
    return axes.errorbar(places, listed, errors, fmt=marker, color=colour, markersize=5, capsize=3)


def _curve(
    axes: Axes, index: int, places: Floats, least: Floats, listed: Floats, most: Floats, plain: bool = False
) -> Any:
    order, colour = np.argsort(places, kind="stable"), _COLOURS[index % len(_COLOURS)]
    places, least, listed, most = places[order], least[order], listed[order], most[order]
    if len(places) > _MOST_POINTS:  # no mode may drop out of the band, as one mode can limit the key
        starts = np.linspace(0, len(places), _MOST_POINTS, endpoint=False).astype(int)
        middles = (starts + np.append(starts[1:], len(places)) - 1) // 2
        least, most = np.fmin.reduceat(least, starts), np.fmax.reduceat(most, starts)
        places, listed = places[middles], listed[middles]
    axes.fill_between(places, least, most, color=colour, alpha=0.25, linewidth=0)
    dashes = _DASHES[0 if plain else index % len(_DASHES)]
    return axes.plot(
        places, listed, dashes, color=colour, linewidth=1.3, marker="." if len(places) < 50 else ""
    )[0]


def _gate(panels: list[Axes], start: float, end: float) -> Any:
    margin = 0.08 * (end - start) or 1.0
    for axes in panels:
        for edges in ((start - margin, start), (end, end + margin)):
            blocked = axes.axvspan(*edges, facecolor=_LIGHT, edgecolor="#9aa5b3", hatch="///", linewidth=0)
        axes.set_xlim(start - margin, end + margin)
    return blocked
