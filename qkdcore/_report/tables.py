"""A study's results as rows, by column."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from qkdcore._caveats.assumptions import assumptions
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._model.pairs import Pairs
from qkdcore._model.polarization import Polarization
from qkdcore._model.presets import IDEAL_OPTICS
from qkdcore._model.scenario import ALICE_STATES, Analysis, Channel, Finite, Receiver, Source
from qkdcore._report.columns import (
    HEALTH_FIELDS,
    LATER_FIELDS,
    LENGTH_FIELDS,
    MINIMA_COLUMNS,
    PROTOCOL_FIELDS,
    RESULT_FIELDS,
)
from qkdcore._report.csv_files import Row
from qkdcore._result import KeyLengthResult, KeyRateResult
from qkdcore._store.stages import Failure
from qkdcore._study import CURVE_KEYS, Curve, Point, Rated, Scored, Study, is_forecast

_MOST_LISTED_MODES = 16
_PLAIN_SOURCE_KEYS = (
    *("state_tolerance_deg", "attenuation_db"),
    *("phase_randomness", "patterning", "memory_rounds"),
)
_FAILURES = {InputError.exit_status: "refused", InconsistentDataError.exit_status: "inconsistent"}


def rate_rows(study: Study, curves: Sequence[Sequence[Rated]]) -> list[Row]:
    return [
        {"study": study.name, "panel": curve.panel, "curve": curve.label}
        | _result_cells(rated)
        | _point_cells(curve, rated.point)
        for curve, points in zip(study.curves, curves, strict=True)
        for rated in points
    ]


def minima_rows(study: Study, curves: Sequence[dict[int, float]]) -> list[Row]:
    return [
        dict(zip(MINIMA_COLUMNS, (study.name, curve.panel, curve.label, study.witness, *entry), strict=True))
        | _receiver_cells(curve, curve.points[0])
        for curve, minima in zip(study.curves, curves, strict=True)
        for entry in minima.items()
    ]


def run_rows(study: Study, lengths: Sequence[Scored]) -> list[Row]:
    return [
        {"study": study.name, "run": Path(each.run.file).name, "leak": each.run.leak}
        | _status_cells(each.result, (*LENGTH_FIELDS, *HEALTH_FIELDS, *PROTOCOL_FIELDS, "warnings"))
        | {"certificate": each.plan, "plan": each.run.plan}
        | {"plan_sha256": each.run.plan_sha256, "run_sha256": each.run.sha256}
        for each in lengths
    ]


def _status_cells(result: KeyRateResult | KeyLengthResult | Failure, shown: Iterable[str]) -> Row:
    if isinstance(result, Failure):
        status = _FAILURES.get(result.exit_status, "failed")
        return {"status": status, "certified": False, "reason": result.reason}
    cells: Row = {"status": "key" if result.key_rate > 0 else "no_key", "reason": result.no_key_reason}
    return cells | {name: getattr(result, name) for name in shown}


def _result_cells(rated: Rated) -> Row:
    result = rated.result
    return _status_cells(result, ("key_rate", "certified", *RESULT_FIELDS, *LATER_FIELDS)) | {
        "forecast_key_length": getattr(result, "key_length", None),
        "notes": list(dict.fromkeys([*rated.point.scenario.notes, *getattr(result, "notes", ())])),
        "warnings": list(dict.fromkeys([*rated.point.scenario.warnings, *getattr(result, "warnings", ())])),
        "assumptions": getattr(result, "assumptions", None) or assumptions(rated.point.scenario),
        "certificate": rated.certificate,
        "stage_file": rated.stage_file,
        "optimized": rated.settings or None,
    }


def _point_cells(curve: Curve, point: Point) -> Row:
    scenario, data = point.scenario, point.scenario.data
    cells: Row = {
        "sweep_parameter": next(iter(point.swept), None),
        "sweep_value": next(iter(point.swept.values()), None),
        "point": point.name,
        "regime": "finite" if scenario.finite else "asymptotic",
        "forecast": is_forecast(scenario),
        "assumes_cutoff": scenario.analysis.method == "cutoff",
    }
    for name, section in (("analysis", scenario.analysis), ("finite", scenario.finite), ("channel", data)):
        if isinstance(section, Analysis | Finite | Channel):
            cells |= {
                f"{name}.{key}": value
                for key, value in vars(section).items()
                if key not in ("curve", "alice")
            }
    if not isinstance(data, Channel):
        cells["counts.file"] = curve.tables("counts.file")
        cells["counts.failure_probability"] = data.failure_probability
    else:
        cells |= _channel_cells(curve, point, data)
    return cells | _source_cells(curve, scenario.source) | _receiver_cells(curve, point)


def _channel_cells(curve: Curve, point: Point, channel: Channel) -> Row:
    cells: Row = {}
    if channel.signal_mode is not None:
        cells["channel.signal_mode"] = point.scenario.receiver.label(channel.signal_mode)
    if (hers := channel.alice) and isinstance(source := point.scenario.source, Pairs):
        cells |= {
            f"channel.alice_{key}": getattr(hers, key) for key in ("transmission", "distance_km", "loss_db")
        }
        if hers.signal_mode is not None:
            cells["channel.alice_signal_mode"] = source.station.label(hers.signal_mode)
    if moments := channel.curve or (hers and hers.curve):
        cells["channel.file"] = [path for key in CURVE_KEYS for path in curve.tables(key)]
        cells["channel.time_range"] = point.time_range
        cells["channel.duration_s"] = math.fsum(seconds for seconds, _ in moments)
    return cells


def _polarization(polarization: Polarization) -> object:
    """An angle alone, where that says it all."""
    return (
        polarization.angle_deg if polarization == Polarization(polarization.angle_deg) else vars(polarization)
    )


def _source_cells(curve: Curve, source: Source) -> Row:
    cells: Row = {
        "source.key_bases": "both" if source.both_bases else "one",
        "source.clock_rate_hz": source.clock_rate_hz,
    }
    if not isinstance(source, Pairs):
        return cells | _prepared_cells(source)
    if "channel" in curve.sections:
        cells["source.pairs_per_round"] = source.pairs_per_round
        cells["source.pair_statistics"] = "thermal" if source.is_thermal else "poisson"
    return cells | _station_cells(curve, "alice", source.station)


def _prepared_cells(source: Source) -> Row:
    shared = (each.key_basis_probability for each in source.intensities if not each.has_own_basis)
    cells: Row = {
        "source.key_basis_probability": next(shared, None),
        "source.states": dict(zip(source.states, map(_polarization, source.polarizations), strict=True)),
        "source.state_probabilities": dict(zip(source.states, source.state_probabilities, strict=False))
        or None,
        "source.side_channels.state": source.state_leak,
        "source.side_channels.intensity": source.intensity_leak,
        "source.side_channels.trojan_photons": source.trojan_photons,
        **{f"source.{key}": getattr(source, key) for key in _PLAIN_SOURCE_KEYS},
    }
    for each in () if source.is_single_photon else source.intensities:
        keys = {
            "mean_photons": each.mean_photons and _one_or_each(source.states, each.mean_photons),
            "photon_numbers": each.photon_numbers,
            "tolerance": (0.0, *each.number_tolerances) if each.number_tolerances else each.tolerance,
            **{key: getattr(each, key) for key in ("probability", "key_basis_probability", "makes_key")},
        }
        cells |= {f"source.intensities.{each.name}.{k}": v for k, v in keys.items() if v is not None}
    return cells


def _receiver_cells(curve: Curve, point: Point) -> Row:
    parameters = {f"parameters.{name}": value for name, value in point.parameters.items()}
    return _station_cells(curve, "receiver", point.scenario.receiver) | parameters


def _station_cells(curve: Curve, section: str, receiver: Receiver) -> Row:
    table = curve.tables(f"{section}.efficiency")
    efficiency: object = table or "listed in the config"
    if not table and len(receiver.modes) <= _MOST_LISTED_MODES:
        efficiency = dict(zip(receiver.column_names, zip(*receiver.modes, strict=True), strict=True))
    plain = ("scheme", "efficiency_tolerance", "dark_count_tolerance", "between_modes", "efficiency_range")
    timing = ("hold_off_ns", "dead_time_ns", "afterpulse_probability")
    cells = {
        **{key: getattr(receiver, key) for key in (*plain, *timing)},
        **_layout_cells(receiver),
        "modes": len(receiver.modes),
        "efficiency": efficiency,
        "dark_count": _one_or_each(receiver.detector_names, receiver.dark_count),
    }
    return {f"{section}.{key}": value for key, value in cells.items()}


def _layout_cells(receiver: Receiver) -> Row:
    """The keys that this receiver's scheme takes, as a scenario names them."""
    if receiver.outputs:
        outputs = {each.name: vars(each) | {"sees": _polarization(each.sees)} for each in receiver.outputs}
        for output in outputs.values():
            del output["name"]
        return {"outputs": outputs, "settings": dict(receiver.settings) or None}
    if receiver.scheme == "time_bin":
        return {"monitor_share": receiver.monitor_share, "monitor_ports": receiver.monitor_ports}
    cells: Row = {"key_basis_probability": receiver.key_basis_probability}
    if receiver.scheme == "active":
        cells["swap_detectors"] = receiver.swap_detectors
    if receiver.unknown_optics:
        cells["optics"] = "unknown"
    elif receiver.optics != IDEAL_OPTICS:
        cells["optics"] = dict(zip(ALICE_STATES, map(_polarization, receiver.optics), strict=True))
    return cells


def _one_or_each(names: Sequence[str], values: Sequence[float]) -> float | dict[str, float]:
    return values[0] if len(set(values)) == 1 else dict(zip(names, values, strict=True))
