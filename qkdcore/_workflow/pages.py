"""A study as one offline HTML page: its figure, its assumptions and its table."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from qkdcore._report.terminal import at_least
from qkdcore._store.atomic import atomic_path
from qkdcore._workflow.captions import study_assumptions, summary
from qkdcore._workflow.study import Study
from qkdcore._workflow.tables import Row

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100%; max-height: 32rem }
table { border-collapse: collapse; font-size: 13px }
th, td { text-align: left; vertical-align: top; padding: .25rem .6rem; border-top: 1px solid #ddd }
td[colspan] { border: 0; padding-left: 2rem; color: #555 }
"""


def write_page(path: Path, study: Study, png: Path, rows: Sequence[Row]) -> None:
    table = [(_minimum_cells if study.witness else _rate_cells)(row) for row in rows]
    columns = [column for column in table[0] if any(cells[column] for cells in table)]
    body = (
        f"<tr>{_tagged('td', (cells[column] for column in columns))}</tr>{_remarks(row, len(columns))}"
        for cells, row in zip(table, rows, strict=True)
    )
    limiting = dict.fromkeys(mode for row in rows for mode in _texts(row.get("limiting_modes")))
    one_receiver = len({repr(row["receiver.efficiency"]) for row in rows}) == 1
    page = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        f"<title>{escape(study.title)}</title><style>{_CSS}</style><h1>{escape(study.title)}</h1>",
        f'<img alt="The figure of this study" src="data:image/png;base64,{_base64(png)}">',
        f"<p>{escape(summary(study))}</p>",
        f"<h2>Assumptions</h2><ul>{_tagged('li', study_assumptions(study))}</ul>",
        f"<h2>Modes that limit the rate</h2><ul>{_tagged('li', limiting)}</ul>"
        * bool(limiting and one_receiver),
        f"<h2>Points</h2><table><tr>{_tagged('th', columns)}</tr>",
        *body,
        "</table></html>\n",
    ]
    with atomic_path(path) as partial:
        partial.write_text("\n".join(page), encoding="utf-8")


def _rate_cells(row: Row) -> dict[str, str]:
    rate, errors, swept = row.get("key_rate"), row.get("error_rate"), row["sweep_value"]
    return {
        "Panel": str(row["panel"]),
        "Curve": str(row["curve"]),
        str(row["sweep_parameter"]): "" if swept is None else str(swept),
        "Key rate, at least": at_least(rate) if isinstance(rate, float) else "no rate",
        "Status": str(row["status"]).replace("_", " ") + ", assuming a cut-off" * bool(row["assumes_cutoff"]),
        "Error rate": f"{errors:.3%}" if isinstance(errors, float) else "",
        "Analysis": str(row.get("analysis", "")),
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
