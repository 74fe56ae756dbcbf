"""The `receiver` section of a scenario."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from qkdcore._input.efficiency.layout import Unit
from qkdcore._input.names import detector_name, foreign_detector, states_percent
from qkdcore._input.polarizations import KeyPairName
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import (
    AnyCase,
    BelowOne,
    Flag,
    OpenProbability,
    Positive,
    Probability,
    as_fraction,
    as_number,
    as_path,
    as_range,
    described,
    read_each,
)
from qkdcore._input.tables.cells import has_percent_sign, looks_numeric
from qkdcore._input.text import quoted
from qkdcore._model.scenario import DETECTORS, MAX_MODES, Column, Scheme


class ReceiverSection(Section):
    """After validation, values per detector are keyed by the detectors' own names, in their order."""

    scheme: Annotated[Literal["active", "passive"], AnyCase]
    key_pair: KeyPairName | None = None
    efficiency_unit: (
        Annotated[Unit, BeforeValidator(lambda value: "percent" if value == "%" else value), AnyCase] | None
    ) = None
    efficiency: str | dict[str, list[float]] | dict[str, str]
    efficiency_range: Annotated[list[float], BeforeValidator(lambda value: as_range(value))] | None = None
    error_bar_multiple: Positive = 3.0
    efficiency_tolerance: BelowOne = 0.0
    between_modes: Flag = False
    dark_count: float | dict[str, float] = 0.0
    dark_count_hz: float | dict[str, float] | None = None
    detection_window_ns: Positive | None = None
    dark_count_tolerance: Probability = 0.0
    key_basis_probability: OpenProbability = 0.5

    @field_validator("efficiency", mode="before")
    @classmethod
    def _check_efficiency(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str):
            return as_path(value)
        if not isinstance(value, dict):
            raise ValueError(
                f"expected a list or a file per detector, or the path of a table, got {described(value)}"
            )
        if "scheme" not in info.data:
            return {}  # the scheme's own error is reported
        written = dict(_by_detector(value, info.data["scheme"]))
        files = [
            name for name, row in written.items() if isinstance(row, str) and row and not looks_numeric(row)
        ]
        if len(files) == len(written):
            return written
        if files:
            raise ValueError(
                f"{files[0]} has the file {quoted(written[files[0]])}; "
                "give a file for every detector, or numbers for all"
            )
        percent = info.data.get("efficiency_unit") == "percent"
        rows = {name: _efficiencies(name, row, percent) for name, row in written.items()}
        if len({len(row) for row in rows.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(row)}" for name, row in rows.items())
            raise ValueError(f"every detector needs one value a mode, but {lengths}")
        return rows

    @field_validator("dark_count", "dark_count_hz", mode="before")
    @classmethod
    def _check_dark_count(cls, value: object, info: ValidationInfo) -> object:
        read = _dark_count if info.field_name == "dark_count" else _dark_rate
        if not isinstance(value, list | dict):
            return None if value is None and read is _dark_rate else read(value)
        if "scheme" not in info.data:
            return 0.0
        detectors = DETECTORS[info.data["scheme"]]
        if isinstance(value, list):
            if len(value) != len(detectors):
                raise ValueError(f"expected one value for each of {', '.join(detectors)}, got {len(value)}")
            value = dict(zip(detectors, value, strict=True))
        return read_each(dict(_by_detector(value, info.data["scheme"])), read)

    @model_validator(mode="after")
    def _check_dark_rate(self) -> Self:
        if self.dark_count_hz is not None:
            if any(self._per_detector(self.dark_count)):
                raise ValueError("give dark_count (per round) or dark_count_hz, not both")
            if self.detection_window_ns is None:
                raise ValueError("dark_count_hz needs detection_window_ns, the time in which a click counts")
            if max(self.dark_counts()) >= 1:
                raise ValueError(
                    "with this dark_count_hz and detection_window_ns, every round has a dark count"
                )
        return self

    def dark_counts(self) -> Column:
        """For each detector, the probability of at least one dark count in a round."""
        if self.dark_count_hz is None or self.detection_window_ns is None:
            return self._per_detector(self.dark_count)
        window = self.detection_window_ns / 1e9
        return tuple(-math.expm1(-rate * window) for rate in self._per_detector(self.dark_count_hz))

    def _per_detector(self, value: float | dict[str, float]) -> Column:
        return tuple(value.values()) if isinstance(value, dict) else (value,) * len(DETECTORS[self.scheme])


def _by_detector(values: dict[Any, object], scheme: Scheme) -> list[tuple[str, object]]:
    detectors = DETECTORS[scheme]
    found: dict[str, object] = {}
    for key, value in values.items():
        name = detector_name(key) if isinstance(key, str) else None
        if name is None:
            raise ValueError(
                f"unknown detector {quoted(key)}; the {scheme} scheme has {', '.join(detectors)}"
            )
        if name not in detectors:
            raise ValueError(foreign_detector(name, scheme))
        if states_percent(key):
            raise ValueError(f"{quoted(key)}: put the percent sign on each value, not on the name")
        if name in found:
            raise ValueError(f"detector {name} is given twice")
        found[name] = value
    if missing := [name for name in detectors if name not in found]:
        raise ValueError(f"missing detector {', '.join(missing)}")
    return [(name, found[name]) for name in detectors]


def _efficiencies(detector: str, row: object, percent: bool) -> list[float]:
    values = row if isinstance(row, list) else [row]
    if not 1 <= len(values) <= MAX_MODES:
        raise ValueError(f"{detector}: expected 1 to {MAX_MODES:,} modes, got {len(values):,}")
    efficiencies = []
    for mode, value in enumerate(values, start=1):
        try:
            unmarked = percent and not (isinstance(value, str) and has_percent_sign(value.strip()))
            efficiencies.append(as_fraction(f"{as_number(value)!r}%" if unmarked else value))
        except ValueError as error:
            raise ValueError(f"{detector}, mode {mode}: {error}") from None
        if not 0 <= efficiencies[-1] <= 1:
            limits = "0% to 100%" if percent else "[0, 1]"
            hint = (
                "; for percent, set efficiency_unit: percent"
                if 1 < efficiencies[-1] <= 100 and not percent
                else ""
            )
            raise ValueError(f"{detector}, mode {mode}: {described(value)} is outside {limits}{hint}")
    return efficiencies


def _dark_count(value: object) -> float:
    probability = as_fraction(value)
    if not 0 <= probability < 1:
        meaning = "it is a probability per round, and a rate is dark_count_hz"
        raise ValueError(f"{described(value)} is outside [0, 1); {meaning}")
    return probability


def _dark_rate(value: object) -> float:
    rate = as_number(value)
    if rate < 0:
        raise ValueError(f"{described(value)} is negative")
    return rate
