"""A study as one offline HTML page: its figure, its table, its assumptions and its devices."""

import os
import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import starmap
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._model.pairs import stations_of
from qkdcore._report.captions import place, summary
from qkdcore._report.csv_files import Row
from qkdcore._report.devices import device_tables, receiver_tables
from qkdcore._report.html import Table, data_url, render
from qkdcore._report.quantities import axis_label, number, stated
from qkdcore._report.terminal import at_least
from qkdcore._store import read_certificate
from qkdcore._store.stages import Failure
from qkdcore._study import Rated, Scored, Study

_TEXT_COLUMNS = ("Panel", "Curve", "Run", "Status", "Certificate", "Plan")
_SHRINK = 0.6  # from the figure's pixels to the page's, so that its letters are as large as the text


@dataclass(frozen=True)
class Parts:
    """What differs between the pages of rates, of minima and of runs."""

    heading: str
    table: Table
    warnings: Sequence[str] = ()  # those that bear on every row
    certificate: str = ""  # the first
    devices: Mapping[str, Sequence[Table]] = field(default_factory=dict)
    limiting: Sequence[str] = ()


def write_page(path: Path, study: Study, png: Path, assumptions: Mapping[str, str], parts: Parts) -> None:
    # This variable is the custom for builds that must give the same bytes on another day.
    built = time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH") or time.time()))
    image = png.read_bytes()
    page = render(
        "study.html",
        title=study.title,
        date=time.strftime("%Y-%m-%d", built),
        figure=data_url(image),
        figure_width=round(_SHRINK * int.from_bytes(image[16:20])),  # where a PNG file states its width
        summary=summary(study),
        notes=study.notes,
        assumptions=assumptions,
        folder=Path(parts.certificate).parent,
        **vars(parts) | {"certificate": parts.certificate and shlex.quote(parts.certificate)},
    )
    with atomic_path(path) as partial:
        partial.write_text(page, encoding="utf-8")


def rate_parts(study: Study, curves: Sequence[Sequence[Rated]], rows: Sequence[Row]) -> Parts:
    points = [rated for curve in curves for rated in curve]
    cells = [_rate_cells(row, rated) for row, rated in zip(rows, points, strict=True)]
    shared = _shared_warnings([[*p.point.scenario.warnings, *_warnings(p)] for p in points])
    stations = (stations_of(rated.point.scenario.receiver, rated.point.scenario.source) for rated in points)
    one_receiver = len({tuple(each.modes for each in both) for both in stations}) == 1
    limiting = dict.fromkeys(mode for row in rows for mode in _texts(row.get("limiting_modes")))
    return Parts(
        "Points",
        _table(cells, rows, shared),
        shared,
        next((rated.certificate for rated in points if rated.certificate), ""),
        _devices(study, curves),
        list(limiting) if one_receiver else (),
    )


def run_parts(lengths: Sequence[Scored], rows: Sequence[Row]) -> Parts:
    shared = _shared_warnings([_warnings(each) for each in lengths])
    plan = next((each.plan for each in lengths if each.plan), "")
    devices = {"": device_tables(read_certificate(plan).scenario)} if plan else {}
    return Parts("Runs", _table(list(map(_run_cells, rows)), rows, shared), shared, plan, devices)


def minima_parts(study: Study, rows: Sequence[Row]) -> Parts:
    devices = {curve.title: receiver_tables(curve.points[0].scenario.receiver) for curve in study.curves}
    return Parts(
        "Points", _table(list(map(_minimum_cells, rows)), rows, ()), devices=_without_repeats(devices)
    )


def _devices(study: Study, curves: Sequence[Sequence[Rated]]) -> dict[str, list[Table]]:
    """Of each curve's first certified point."""
    devices = {}
    for curve, points in zip(study.curves, curves, strict=True):
        certified = [rated.point for rated in points if rated.certificate]
        if certified:
            first, title = certified[0], curve.title
            if len({(point.scenario.source, point.scenario.receiver) for point in certified}) > 1:
                title = f"{title or 'The curve'} at its first point, {place(study, first)}"
            devices[title] = device_tables(first.scenario)
    return _without_repeats(devices)


def _without_repeats(devices: Mapping[str, list[Table]]) -> dict[str, list[Table]]:
    """Each table once, under the titles of all that share it."""
    sharing: dict[str, tuple[Table, list[str]]] = {}
    for title, tables in devices.items():
        for table in tables:
            sharing.setdefault(repr(table), (table, []))[1].append(title)
    merged: dict[str, list[Table]] = {}
    for table, titles in sorted(sharing.values(), key=lambda entry: -len(entry[1])):
        merged.setdefault("; ".join(titles), []).append(table)
    return merged


def _warnings(each: Rated | Scored) -> list[str]:
    return [] if isinstance(each.result, Failure) else each.result.warnings


def _shared_warnings(of_each: Sequence[list[str]]) -> list[str]:
    first = dict.fromkeys(of_each[0] if of_each else ())
    return [warning for warning in first if all(warning in warnings for warnings in of_each)]


def _table(cells: Sequence[dict[str, str]], rows: Sequence[Row], said: Sequence[str]) -> Table:
    """Without its empty columns, and with each row's reason and notes under it."""
    names = dict.fromkeys(name for row in cells for name in row)
    shown = [name for name in names if any(row.get(name) for row in cells)]
    remarks = (
        [
            str(row.get("reason") or ""),
            _best_parameters(row),
            *(note for note in _texts(row.get("notes")) if note not in said),
        ]
        for row in rows
    )
    return Table(
        shown,
        [[row.get(name, "") for name in shown] for row in cells],
        [index for index, name in enumerate(shown) if name not in _TEXT_COLUMNS],
        {index: " ".join(sentences).strip() for index, sentences in enumerate(remarks)},
    )


def _best_parameters(row: Row) -> str:
    """Under the row, as there can be more of them than a window has room for columns."""
    best = row.get("optimized")
    return f"Best parameters: {'; '.join(starmap(stated, best.items()))}." if isinstance(best, dict) else ""


def _rate_cells(row: Row, rated: Rated) -> dict[str, str]:
    rate, length = row.get("key_rate"), row["forecast_key_length"]
    status = [str(row["status"]).replace("_", " ")]
    if row["forecast"]:
        status.append("a forecast")
    if row["assumes_cutoff"]:
        status.append("assuming a cut-off")
    return {
        "Panel": str(row["panel"]),
        "Curve": str(row["curve"]),
        **{axis_label(key): _unbroken(number(value, 15)) for key, value in rated.point.swept.items()},
        "Key rate, at least (bits per round)": at_least(rate) if isinstance(rate, float) else "no rate",
        "Key length, a forecast (bits)": "" if length is None else f"{length:,}",
        "Status": ", ".join(status),
        "Error rate": _percent(row.get("error_rate")),
        "Certificate": Path(rated.certificate).name,
    }


def _run_cells(row: Row) -> dict[str, str]:
    def whole(column: str) -> str:
        return "" if row.get(column) is None else f"{row[column]:,}"

    return {
        "Run": str(row["run"]),
        "Key length (bits)": whole("key_length") or "no length",
        "Status": str(row["status"]).replace("_", " ") + (", plan is stale" if row.get("stale") else ""),
        "Forecast (bits)": whole("forecast_length"),
        "Error rate": _percent(row.get("error_rate")),
        "Check-basis error rate": _percent(row.get("check_error_rate")),
        "Key rounds": whole("key_rounds"),
        "Leak (bits)": whole("leak"),
        "Plan": Path(str(row["certificate"])).name,
    }


def _minimum_cells(row: Row) -> dict[str, str]:
    return {
        "Panel": str(row["panel"]),
        "Curve": str(row["curve"]),
        "Photons": str(row["photons"]),
        "Least probability": at_least(float(str(row["minimum"]))),
    }


def _percent(share: object) -> str:
    return f"{share:.3%}" if isinstance(share, float) else ""


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _texts(value: object) -> list[str]:
    return value if isinstance(value, list) else []
