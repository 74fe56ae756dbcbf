"""The `receiver` section of a scenario."""

from typing import Annotated, Any

from pydantic import ValidationInfo, field_validator

from qkdcore._input.names import detector_name, foreign_detector, states_percent
from qkdcore._input.polarizations import KeyPairName
from qkdcore._input.text import quoted
from qkdcore._input.validation import Section
from qkdcore._input.values import (
    AnyCase,
    BelowOne,
    Flag,
    OpenProbability,
    Probability,
    as_fraction,
    as_path,
    described,
)
from qkdcore._model.scenario import DETECTORS, MAX_MODES, Scheme


class ReceiverSection(Section):
    """After validation, values per detector are keyed by the detectors' own names, in their order."""

    scheme: Annotated[Scheme, AnyCase]
    key_pair: KeyPairName | None = None
    efficiency: str | dict[str, list[float]]
    efficiency_tolerance: BelowOne = 0.0
    between_modes: Flag = False
    dark_count: float | list[float] | dict[str, float] = 0.0
    dark_count_tolerance: Probability = 0.0
    key_basis_probability: OpenProbability = 0.5

    @field_validator("efficiency", mode="before")
    @classmethod
    def _check_efficiency(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str):
            return as_path(value)
        if not isinstance(value, dict):
            raise ValueError(f"expected a list per detector or the path of a table, got {described(value)}")
        if "scheme" not in info.data:
            return {}  # the scheme's own error is reported
        rows = {name: _efficiencies(name, row) for name, row in _by_detector(value, info.data["scheme"])}
        if len({len(row) for row in rows.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(row)}" for name, row in rows.items())
            raise ValueError(f"every detector needs one value a mode, but {lengths}")
        return rows

    @field_validator("dark_count", mode="before")
    @classmethod
    def _check_dark_count(cls, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, list | dict):
            return _dark_count(value, "")
        if "scheme" not in info.data:
            return 0.0
        detectors = DETECTORS[info.data["scheme"]]
        if isinstance(value, list):
            if len(value) != len(detectors):
                raise ValueError(f"expected one value for each of {', '.join(detectors)}, got {len(value)}")
            value = dict(zip(detectors, value, strict=True))
        return {
            name: _dark_count(dark, f"{name}: ") for name, dark in _by_detector(value, info.data["scheme"])
        }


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


def _efficiencies(detector: str, row: object) -> list[float]:
    values = row if isinstance(row, list) else [row]
    if not 1 <= len(values) <= MAX_MODES:
        raise ValueError(f"{detector}: expected 1 to {MAX_MODES:,} modes, got {len(values):,}")
    efficiencies = []
    for mode, value in enumerate(values, start=1):
        try:
            efficiencies.append(as_fraction(value))
        except ValueError as error:
            raise ValueError(f"{detector}, mode {mode}: {error}") from None
        if not 0 <= efficiencies[-1] <= 1:
            raise ValueError(f"{detector}, mode {mode}: {described(value)} is outside [0, 1]")
    return efficiencies


def _dark_count(value: object, place: str) -> float:
    try:
        probability = as_fraction(value)
    except ValueError as error:
        raise ValueError(f"{place}{error}") from None
    if not 0 <= probability < 1:
        raise ValueError(f"{place}{described(value)} is outside [0, 1); it is a probability per round")
    return probability
