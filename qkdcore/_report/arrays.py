"""A study's rows as labelled arrays, for xarray."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qkdcore._report.captions import summary
from qkdcore._report.columns import HEALTH_FIELDS
from qkdcore._report.csv_files import Row
from qkdcore._report.quantities import result_quantity, swept_quantity
from qkdcore._store.studies import Columns, write_study
from qkdcore._study import Study

_OF_A_RATE = (
    *("key_rate", "status", "forecast", "assumes_cutoff", "privacy_amplification", "leak", "error_rate"),
    *("detection_probability", "certificate", "stage_file", "point"),
)
_IF_ANY = ("forecast_key_length", "renyi_order", "bits_per_second")
_OF_A_RUN = (
    "key_length",
    "status",
    "key_rate",
    "rounds",
    "key_rounds",
    "leak",
    "certificate",
    *HEALTH_FIELDS,
)


def write_arrays(path: Path, study: Study, rows: Sequence[Row], assumed: Mapping[str, str]) -> None:
    def columns(names: Sequence[str]) -> dict[str, list[Any]]:
        return {name: [row.get(name) for row in rows] for name in names}

    axes: list[Columns] = [{"curve": [curve.title or curve.name for curve in study.curves]}]
    if study.runs is not None:
        axes, values = [columns(["run"])], columns(_OF_A_RUN)
    elif study.witness:
        axes.append({"photons": list(dict.fromkeys(row["photons"] for row in rows))})
        values = columns(["minimum"])
    else:
        axes += study.axes
        values = columns([*_OF_A_RATE, *(n for n in _IF_ANY if any(row.get(n) is not None for row in rows))])
        best = [found if isinstance(found := row["optimized"], dict) else {} for row in rows]
        for key in dict.fromkeys(key for found in best for key in found):
            values[f"optimized.{key}"] = [found.get(key) for found in best]
    swept = {key for axis in study.axes for key in axis}

    def labels(key: str) -> dict[str, str]:
        words, unit = (
            swept_quantity(key, study) if key in swept and key not in values else result_quantity(key, study)
        )
        return {"long_name": words, "units": unit} if unit else {"long_name": words}

    described = {"title": study.title, "summary": summary(study), "assumptions": "\n".join(assumed.values())}
    write_study(path, axes, values, described, labels)
