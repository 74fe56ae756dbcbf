"""A study as one offline HTML page: its figure, its assumptions and its table."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._report.captions import study_assumptions, summary
from qkdcore._report.csv_files import Row
from qkdcore._report.terminal import at_least
from qkdcore._workflow.studies.study import Study

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100%; max-height: 32rem }
table { border-collapse: collapse; font-size: 13px }
th, td { text-align: left; vertical-align: top; padding: .25rem .6rem; border-top: 1px solid #ddd }
td[colspan] { border: 0; padding-left: 2rem; color: #555 }
"""


def write_page(path: Path, study: Study, png: Path, rows: Sequence[Row]) -> None:
    if study.has_rates:
        points = (point for curve in study.curves for point in curve.points)
        table = [_rate_cells(row, point.swept) for row, point in zip(rows, points, strict=True)]
    else:
        table = [(_minimum_cells if study.witness else _run_cells)(row) for row in rows]
    columns = list(dict.fromkeys(column for cells in table for column in cells))
    columns = [column for column in columns if any(cells.get(column) for cells in table)]
    body = (
        f"<tr>{_tagged('td', (cells.get(name, '') for name in columns))}</tr>{_remarks(row, len(columns))}"
        for cells, row in zip(table, rows, strict=True)
    )
    limiting = dict.fromkeys(mode for row in rows for mode in _texts(row.get("limiting_modes")))
    one_receiver = len({repr(row.get("receiver.efficiency")) for row in rows}) == 1
    assumed = study_assumptions(study)
    if scored := [row for row in rows if "key_length" in row]:
        assumed = [
            *_texts(scored[0]["assumptions"]),
            f"The leak above is that of {scored[0]['run']}.",
        ]
    page = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        f"<title>{escape(study.title)}</title><style>{_CSS}</style><h1>{escape(study.title)}</h1>",
        f'<img alt="The figure of this study" src="data:image/png;base64,{_base64(png)}">',
        f"<p>{escape(summary(study))}</p>",
        f"<h2>Assumptions</h2><ul>{_tagged('li', assumed)}</ul>",
        f"<h2>Modes that limit the rate</h2><ul>{_tagged('li', limiting)}</ul>"
        * bool(limiting and one_receiver),
        f"<h2>{'Points' if study.curves else 'Runs'}</h2><table><tr>{_tagged('th', columns)}</tr>",
        *body,
        "</table></html>\n",
    ]
    with atomic_path(path) as partial:
        partial.write_text("\n".join(page), encoding="utf-8")


def _rate_cells(row: Row, swept: dict[str, float]) -> dict[str, str]:
    rate, errors, length = row.get("key_rate"), row.get("error_rate"), row["forecast_key_length"]
    status = str(row["status"]).replace("_", " ")
    best = row["optimized"] if isinstance(row["optimized"], dict) else {}
    return {
        "Panel": str(row["panel"]),
        "Curve": str(row["curve"]),
        **{key: str(value) for key, value in swept.items()},
        "Key rate, at least": at_least(rate) if isinstance(rate, float) else "no rate",
        "Key length, a forecast": "" if length is None else f"{length:,}",
        "Status": status
        + ", a forecast" * bool(row["forecast"])
        + ", assuming a cut-off" * bool(row["assumes_cutoff"]),
        "Error rate": f"{errors:.3%}" if isinstance(errors, float) else "",
        "Analysis": str(row.get("analysis", "")),
        **{f"best {key}": f"{value:.4g}" for key, value in best.items()},
    }


def _run_cells(row: Row) -> dict[str, str]:
    def whole(column: str) -> str:
        return "" if row.get(column) is None else f"{row[column]:,}"

    return {
        "Run": str(row["run"]),
        "Key length (bits)": whole("key_length") or "no length",
        "Status": str(row["status"]).replace("_", " "),
        "Key rounds": whole("key_rounds"),
        "Leak (bits)": whole("leak"),
        "Plan": str(row["certificate"]),
    }


def _minimum_cells(row: Row) -> dict[str, str]:
    return {
        "Panel": str(row["panel"]),
        "Curve": str(row["curve"]),
        "Photons": str(row["photons"]),
        "Minimum": at_least(float(str(row["minimum"]))),
    }


def _remarks(row: Row, columns: int) -> str:
    text = " ".join([str(row.get("reason") or ""), *_texts(row.get("notes"))]).strip()
    return f'<tr><td colspan="{columns}">{escape(text)}</td></tr>' if text else ""


def _texts(value: object) -> list[str]:
    return value if isinstance(value, list) else []


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _base64(file: Path) -> str:
    return base64.b64encode(file.read_bytes()).decode()
