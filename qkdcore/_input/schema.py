"""The sections of a scenario as pydantic models, and validation that speaks in key paths."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from qkdcore._errors import InputError
from qkdcore._input.documents import NUMBER
from qkdcore._input.names import detector_name, foreign_detector, states_percent
from qkdcore._input.plain import plain_copy
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import DETECTORS, MAX_MODES, Scheme

_MAX_REPORTED = 8

Model = TypeVar("Model", bound=BaseModel)


def _described(value: object) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**30):
        return str(value)
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a mapping"
    return f"a value of type {type(value).__name__}"


def _number(value: object) -> float:
    # Text is accepted because PyYAML, and so Snakemake, hand over 1e-10 as text.
    if isinstance(value, str):
        if not NUMBER.fullmatch(value.strip()):
            hint = ""
            if re.fullmatch(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)? ?%?", value):
                hint = "; write a decimal point and no thousands separator"
            elif re.fullmatch(r"[-+]?0[\d.]+", value):
                hint = "; leave out the leading zero, which can mean octal"
            raise ValueError(f"expected a number, got {quoted(value)}{hint}")
    elif isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError(f"expected a number, got {_described(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, got {number}")
    return number + 0.0  # -0.0 becomes 0.0


def _fraction(value: object) -> float:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        digits = value.rstrip()[:-1].strip()
        return float(Decimal(repr(_number(digits))).scaleb(-2))
    return _number(value)


def _whole(value: object) -> int:
    number = _number(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {number}")
    return value if isinstance(value, int) else int(number)


def _choice(value: object) -> object:
    return re.sub(r"[-\s]", "_", value.strip().lower()) if isinstance(value, str) else value


def _path(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected the path of a table, got {_described(value)}")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_whole)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Probability = Annotated[float, Field(ge=0, le=1), BeforeValidator(_fraction)]
OpenProbability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_fraction)]
BelowOne = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_fraction)]
TablePath = Annotated[str, BeforeValidator(_path)]
AnyCase = BeforeValidator(_choice)


class Section(BaseModel):
    """Base of every section: immutable, with unknown keys forbidden."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SourceSection(Section):
    key_basis_probability: OpenProbability = 0.5


class ReceiverSection(Section):
    """After validation, values per detector are keyed by the detectors' own names, in their order."""

    scheme: Annotated[Scheme, AnyCase]
    efficiency: str | dict[str, list[float]]
    efficiency_tolerance: BelowOne = 0.0
    dark_count: float | list[float] | dict[str, float] = 0.0
    key_basis_probability: OpenProbability = 0.5

    @field_validator("efficiency", mode="before")
    @classmethod
    def _check_efficiency(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str):
            return _path(value)
        if not isinstance(value, dict):
            raise ValueError(f"expected a list per detector or the path of a table, got {_described(value)}")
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


class ChannelSection(Section):
    transmission: Probability | None = None
    distance_km: NonNegative | None = None
    loss_db_per_km: NonNegative = 0.2
    depolarization: Probability = 0.0
    resend_probability: Probability = 0.0
    resend_photons: Annotated[int, Field(ge=1, le=10), BeforeValidator(_whole)] = 2

    @model_validator(mode="after")
    def _one_loss(self) -> Self:
        if (self.transmission is None) == (self.distance_km is None):
            raise ValueError("give exactly one of transmission and distance_km")
        return self


class CountsSection(Section):
    file: TablePath
    failure_probability: OpenProbability = 1e-10


class AnalysisSection(Section):
    method: Annotated[Literal["flag_state", "cutoff"], AnyCase] = "flag_state"
    photons: Annotated[int, Field(ge=1), BeforeValidator(_whole)] = 2
    bounds: Annotated[Literal["best", "paper"], AnyCase] = "best"
    solver: Annotated[Literal["newton", "frank_wolfe"], AnyCase] = "newton"
    error_correction_efficiency: Annotated[float, Field(ge=1), BeforeValidator(_number)] = 1.0
    minima: Annotated[Literal["eigenvalue", "sdp"], AnyCase] = "eigenvalue"
    sdp_solver: Annotated[Literal["clarabel", "mosek"], AnyCase] = "clarabel"


class ScenarioModel(Section):
    source: SourceSection = Field(default_factory=SourceSection)
    receiver: ReceiverSection
    channel: ChannelSection | None = None
    counts: CountsSection | None = None
    analysis: AnalysisSection = Field(default_factory=AnalysisSection)

    @field_validator("source", "analysis", mode="before")
    @classmethod
    def _empty_is_default(cls, value: object) -> object:
        return {} if value is None else value

    @model_validator(mode="after")
    def _one_kind_of_data(self) -> Self:
        if (self.channel is None) == (self.counts is None):
            raise ValueError("give exactly one of channel (simulated) and counts (measured)")
        return self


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
            efficiencies.append(_fraction(value))
        except ValueError as error:
            raise ValueError(f"{detector}, mode {mode}: {error}") from None
        if not 0 <= efficiencies[-1] <= 1:
            raise ValueError(f"{detector}, mode {mode}: {_described(value)} is outside [0, 1]")
    return efficiencies


def _dark_count(value: object, place: str) -> float:
    try:
        probability = _fraction(value)
    except ValueError as error:
        raise ValueError(f"{place}{error}") from None
    if not 0 <= probability < 1:
        raise ValueError(f"{place}{_described(value)} is outside [0, 1); it is a probability per round")
    return probability


def validate(model: type[Model], data: object, source: str | None = None, at: str = "") -> Model:
    """`data` as a `model`, or one InputError with a line for each fault.

    `source` is the file that `data` came from, and `at` the key path at which it stands there.
    """
    source = printable(source, 1000) if source else None
    try:
        return model.model_validate(plain_copy(data, source or at or "input"))
    except ValidationError as error:
        faults = error.errors(include_url=False)
    lines = [
        ": ".join(filter(None, (source, _key_path(at, fault["loc"]), _explain(model, fault))))
        for fault in sorted(faults, key=lambda fault: fault["type"] != "extra_forbidden")[:_MAX_REPORTED]
    ]
    if len(faults) > _MAX_REPORTED:
        lines.append(f"and {len(faults) - _MAX_REPORTED} more")
    raise InputError("\n".join(lines))


def _key_path(start: str, location: tuple[int | str, ...]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step, 60)}" for step in location)
    return (start + "".join(steps)).removeprefix(".")


def _explain(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    kind = fault["type"]
    if kind == "extra_forbidden":
        return "unknown key" + _suggestion(model, fault["loc"])
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return printable(fault["ctx"]["error"], 1000)
    if kind in ("model_type", "dict_type"):
        return f"expected a section of `key: value` lines, got {_described(fault['input'])}"
    message = printable(fault["msg"]).replace("Input should", "should")
    return f"{message}, got {_described(fault['input'])}"


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    arguments = get_args(annotation)
    if not arguments and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in arguments:
        yield from _models_in(argument)


def _fields(models: list[type[BaseModel]]) -> dict[str, list[type[BaseModel]]]:
    """Each key of the models, with the models that it can hold."""
    return {
        field.alias or name: list(_models_in(field.annotation))
        for model in models
        for name, field in model.model_fields.items()
    }


def _suggestion(root: type[BaseModel], location: tuple[int | str, ...]) -> str:
    known = parent = _fields([root])
    for step in location[:-1]:
        # Other steps are list indices, keys of free mappings and members of unions.
        if isinstance(step, str) and known.get(step):
            parent, known = known, _fields(known[step])
    key = str(location[-1])[:100].strip().lower()
    if key not in known:
        if homes := [section for section, models in (parent | known).items() if key in _fields(models)]:
            return f"; it belongs under {' or '.join(homes)}"
        if key in parent:
            return "; it is indented too far"
    nearest = difflib.get_close_matches(key, known, n=1) or [name for name in known if key and key in name]
    return f'; did you mean "{nearest[0]}"?' if nearest else f"; the known keys are {', '.join(known)}"
