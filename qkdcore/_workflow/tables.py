"""Results as CSV. Numbers are written in full, and text can never be taken for a formula."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from pathlib import Path

from qkdcore._errors import InconsistentDataError
from qkdcore._model.scenario import DETECTORS, Analysis, Channel
from qkdcore._report.explain import assumptions
from qkdcore._store import Failure
from qkdcore._store.atomic import atomic_path
from qkdcore._workflow.results import Rated
from qkdcore._workflow.study import Point, Study

Row = dict[str, object]

_MOST_LISTED_MODES = 16
# Also after a semicolon, where a spreadsheet set to another locale starts a new cell.
_FORMULA_START = re.compile(r'(^|;)([ "]*[-=+@])')
_RESULT_FIELDS = (
    "analysis",
    "privacy_amplification",
    "privacy_amplification_upper",
    "leak",
    "error_rate",
    "detection_probability",
    "photon_number_bounds",
    "limiting_modes",
    "notes",
)
RATE_COLUMNS = (
    *("study", "panel", "curve", "sweep_parameter", "sweep_value"),
    *("key_rate", "status", "certified", "regime", "assumes_cutoff", "reason", "certificate"),
    *_RESULT_FIELDS,
    "assumptions",
    "source.key_basis_probability",
    *("receiver.scheme", "receiver.modes", "receiver.efficiency", "receiver.efficiency_tolerance"),
    *("receiver.dark_count", "receiver.key_basis_probability"),
    *(f"channel.{field.name}" for field in fields(Channel)),
    *("counts.file", "counts.failure_probability"),
    *(f"analysis.{field.name}" for field in fields(Analysis)),
)
MINIMA_COLUMNS = ("study", "panel", "curve", "witness", "photons", "minimum")


def rate_rows(study: Study, curves: Sequence[Sequence[Rated]]) -> list[Row]:
    return [
        {"study": study.name, "panel": curve.panel, "curve": curve.label}
        | _result_cells(rated)
        | _point_cells(rated.point)
        for curve, points in zip(study.curves, curves, strict=True)
        for rated in points
    ]


def minima_rows(study: Study, curves: Sequence[dict[int, float]]) -> list[Row]:
    return [
        dict(zip(MINIMA_COLUMNS, (study.name, curve.panel, curve.label, study.witness, *entry), strict=True))
        | _receiver_cells(curve.points[0])
        for curve, minima in zip(study.curves, curves, strict=True)
        for entry in minima.items()
    ]


def _result_cells(rated: Rated) -> Row:
    result = rated.result
    if isinstance(result, Failure):
        inconsistent = result.exit_status == InconsistentDataError.exit_status
        return {
            "status": "inconsistent" if inconsistent else "failed",
            "certified": False,
            "reason": result.reason,
        }
    return {
        "key_rate": result.key_rate,
        "status": "key" if result.key_rate > 0 else "no_key",
        "certified": result.certified,
        "reason": result.no_key_reason,
        "certificate": rated.certificate,
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
    }


def _point_cells(point: Point) -> Row:
    scenario = point.scenario
    cells: Row = {
        "sweep_parameter": next(iter(point.swept), None),
        "sweep_value": next(iter(point.swept.values()), None),
        "regime": "asymptotic",
        "assumes_cutoff": scenario.analysis.method == "cutoff",
        "assumptions": assumptions(scenario),
        "source.key_basis_probability": scenario.source.intensities[0].key_basis_probability,
        **{f"analysis.{key}": value for key, value in asdict(scenario.analysis).items()},
    }
    if isinstance(scenario.data, Channel):
        cells |= {f"channel.{key}": value for key, value in list(asdict(scenario.data).items())[:6]}
    else:
        cells["counts.file"] = point.counts_file
        cells["counts.failure_probability"] = scenario.data.failure_probability
    return cells | _receiver_cells(point)


def _receiver_cells(point: Point) -> Row:
    receiver = point.scenario.receiver
    detectors, dark = DETECTORS[receiver.scheme], receiver.dark_count
    efficiency: object = point.efficiency_file or "listed in the config"
    if not point.efficiency_file and len(receiver.modes) <= _MOST_LISTED_MODES:
        efficiency = dict(zip(detectors, zip(*receiver.modes, strict=True), strict=True))
    return {
        "receiver.scheme": receiver.scheme,
        "receiver.modes": len(receiver.modes),
        "receiver.efficiency": efficiency,
        "receiver.efficiency_tolerance": receiver.efficiency_tolerance,
        "receiver.dark_count": dark[0] if len(set(dark)) == 1 else dict(zip(detectors, dark, strict=True)),
        "receiver.key_basis_probability": receiver.key_basis_probability,
        **{f"parameters.{name}": value for name, value in point.parameters.items()},
    }


def write_table(path: Path, columns: Iterable[str], rows: Sequence[Row]) -> None:
    """The given columns come first, and then any others that a row has."""
    header = list(dict.fromkeys([*columns, *sorted({key for row in rows for key in row})]))
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_cell(row.get(column)) for column in header] for row in rows)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | dict):
        return json.dumps(value)
    if isinstance(value, int | float):
        return str(value)
    text = " | ".join(value) if isinstance(value, list) else str(value)
    return _FORMULA_START.sub(r"\1'\2", " ".join(text.split()))
