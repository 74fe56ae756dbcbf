"""The `receiver` section of a scenario."""

import math
from typing import Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.layout import Unit
from qkdcore._input.names import LETTERED_DETECTORS, LETTERED_STATES, state_name, states_percent
from qkdcore._input.scenario.outputs_section import (
    OutputSection,
    Share,
    as_outputs,
    check_outputs,
    named_outputs,
    named_settings,
)
from qkdcore._input.scenario.polarization_section import AnalyserSection, with_own_direction
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import (
    AnyCase,
    BelowOne,
    Flag,
    NonNegative,
    OpenProbability,
    Positive,
    Probability,
    as_fraction,
    as_name,
    as_number,
    as_path,
    as_range,
    as_whole,
    described,
    read_each,
    require_sum_of_one,
    tidy_choice,
)
from qkdcore._input.tables.cells import has_percent_sign, looks_numeric
from qkdcore._input.text import quoted
from qkdcore._input.translation import KeyPairName, RenameMapping
from qkdcore._model.polarization import NAMED
from qkdcore._model.scenario import MAX_MODES, Column, Receiver, Scheme

UNKNOWN = "unknown"
# The keys that only some schemes have.
SCHEMES_OF = {
    **dict.fromkeys(("key_basis_probability", "optics", "key_pair"), tuple(LETTERED_DETECTORS)),
    "swap_detectors": ("active",),
    **dict.fromkeys(("monitor_share", "monitor_ports"), ("time_bin",)),
    **dict.fromkeys(("settings", "outputs"), ("custom",)),
}
_INSTEAD = {
    ("time_bin", "key_basis_probability"): "; monitor_share is the share of the light that checks the key",
    ("time_bin", "optics"): "; for other optics, write its outputs out under scheme: custom",
    ("custom", "key_basis_probability"): "; use the outputs' shares, or the settings' probabilities",
    ("custom", "swap_detectors"): "; write the exchanged outputs out, in settings of their own",
    ("custom", "optics"): "; each output says what it `sees`",
}
_ONE_DETECTOR = (
    ". If one detector sees two outputs in two time slots, as is common with phase encoding, use scheme: "
    "custom, and list the slots as two outputs with the same `detector`"
)


class ReceiverSection(Section):
    """After validation, values per detector are keyed by the detectors' own names, in their order."""

    scheme: Annotated[Scheme, AnyCase]
    key_pair: KeyPairName | None = None
    rename: RenameMapping | None = None
    optics: dict[str, AnalyserSection] | None = None  # after validation, none stated stands for unknown ones
    swap_detectors: Flag = False
    monitor_share: OpenProbability = 0.1
    monitor_ports: Annotated[int, Field(ge=1, le=2), BeforeValidator(as_whole)] = 1
    settings: Annotated[dict[str, Share], BeforeValidator(named_settings)] | None = None
    outputs: Annotated[dict[str, OutputSection], BeforeValidator(named_outputs)] | None = None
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
    hold_off_ns: NonNegative = 0.0
    dead_time_ns: NonNegative = 0.0
    afterpulse_probability: BelowOne = 0.0

    @model_validator(mode="before")
    @classmethod
    def _keys_of_the_scheme(cls, section: object) -> object:
        if not isinstance(section, dict):
            return section
        scheme = tidy_choice(section.get("scheme"))
        for key, schemes in SCHEMES_OF.items():
            if section.get(key) is None or scheme in schemes or scheme not in get_args(Scheme):
                continue
            if key == "swap_detectors" and section[key] is False:
                continue
            if key == "optics" and tidy_choice(section[key]) == UNKNOWN:
                raise ValueError(
                    f"optics: unknown is proved only for the active and passive schemes, not for {scheme}"
                )
            instead = _INSTEAD.get((str(scheme), key), "")
            raise ValueError(f"{key} belongs to the scheme {' or '.join(schemes)}, not to {scheme}{instead}")
        if scheme == "custom" and section.get("outputs") is None:
            raise ValueError(
                "scheme: custom needs `outputs`, each as `early: {sees: H, share: 0.9, key: true}`"
            )
        return section

    @field_validator("optics", mode="before")
    @classmethod
    def _name_analysers(cls, value: object) -> object:
        if tidy_choice(value) == UNKNOWN:
            return {}
        if value is None or value == {}:
            return None
        if not isinstance(value, dict):
            raise ValueError(
                f"expected unknown, or what H, V, D and A see, as {{V: 91}}, got {described(value)}"
            )
        found = {}
        for key, sees in value.items():
            name = state_name(str(key))
            if name is None:
                raise ValueError(f"unknown output {quoted(key)}; optics are stated for H, V, D and A")
            if name in found:
                raise ValueError(f"the output {name} is given twice")
            found[name] = with_own_direction(name, sees)
        return found

    @field_validator("settings")
    @classmethod
    def _check_settings(cls, settings: dict[str, float] | None) -> object:
        if settings:
            require_sum_of_one(settings.values(), "the settings' probabilities")
        return settings

    @field_validator("outputs")
    @classmethod
    def _check_outputs(cls, outputs: dict[str, OutputSection] | None, info: ValidationInfo) -> object:
        if outputs and "settings" in info.data:
            check_outputs(as_outputs(outputs), info.data["settings"] or {})
        return outputs

    @field_validator("efficiency", mode="before")
    @classmethod
    def _check_efficiency(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str):
            return as_path(value)
        if not isinstance(value, dict):
            raise ValueError(
                f"expected a list or a file per detector, or the path of a table, got {described(value)}"
            )
        if (detectors := _detectors(info.data)) is None:
            return {}
        written = dict(_by_detector(value, detectors))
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
        if (detectors := _detectors(info.data)) is None:
            return 0.0
        if isinstance(value, list):
            if len(value) != len(detectors.names):
                raise ValueError(f"expected one value for each of {detectors}, got {len(value)}")
            value = dict(zip(detectors.names, value, strict=True))
        return read_each(dict(_by_detector(value, detectors, is_dark=True)), read)

    @model_validator(mode="after")
    def _check_dark_rate(self) -> Self:
        if self.dark_count_hz is not None:
            if any(self._per_detector(self.dark_count)):
                raise ValueError("give dark_count (per round) or dark_count_hz, not both")
            if self.detection_window_ns is None:
                raise ValueError("dark_count_hz needs detection_window_ns, the time for which a gate is open")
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
        return tuple(value.values()) if isinstance(value, dict) else (value,) * len(self.detectors.names)

    @property
    def detectors(self) -> Detectors:
        return Detectors.of(self.as_receiver())

    def as_receiver(self) -> Receiver:
        """All but its efficiencies and dark counts."""
        stated = {name: analyser.sees() for name, analyser in (self.optics or {}).items()}
        return Receiver(
            scheme=self.scheme,
            modes=(),
            dark_count=(),
            efficiency_tolerance=self.efficiency_tolerance,
            key_basis_probability=self.key_basis_probability,
            dark_count_tolerance=self.dark_count_tolerance,
            optics=tuple(stated.get(name, NAMED[name]) for name in LETTERED_STATES),
            unknown_optics=self.optics == {},
            monitor_share=self.monitor_share,
            monitor_ports=self.monitor_ports,
            outputs=as_outputs(self.outputs or {}),
            settings=tuple((self.settings or {}).items()),
            hold_off_ns=self.hold_off_ns,
            dead_time_ns=self.dead_time_ns,
            swap_detectors=self.swap_detectors,
            afterpulse_probability=self.afterpulse_probability,
        )


def _detectors(validated: dict[str, Any]) -> Detectors | None:
    """None if a key that they depend on has an error of its own to report."""
    if not {"scheme", "monitor_ports", "outputs", "swap_detectors"} <= validated.keys():
        return None
    outputs = as_outputs(validated["outputs"] or {})
    ports, swaps = validated["monitor_ports"], validated["swap_detectors"]
    return Detectors.of(
        Receiver(validated["scheme"], (), (), monitor_ports=ports, outputs=outputs, swap_detectors=swaps)
    )


def _by_detector(
    values: dict[Any, object], detectors: Detectors, is_dark: bool = False
) -> list[tuple[str, object]]:
    found: dict[str, object] = {}
    for written, value in values.items():
        key = as_name(written)
        name = detectors.named(key)
        if name is None:
            slots = _ONE_DETECTOR if len(values) == 1 and detectors.are_lettered else ""
            raise ValueError(
                f"unknown detector {quoted(key)}; the {detectors.scheme} scheme has {detectors}. "
                f"To keep your own names, {detectors.rename_advice}{slots}"
            )
        if name not in detectors.columns:
            raise ValueError(detectors.foreign(name))
        if is_dark and name not in detectors.names:
            raise ValueError(
                f"{name} is an output, but dark counts are stated for each detector: with the "
                f"{detectors.scheme} scheme, for {detectors}"
            )
        if states_percent(key):
            raise ValueError(f"{quoted(key)}: put the percent sign on each value, not on the name")
        if name in found:
            raise ValueError(f"detector {name} is given twice")
        found[name] = value
    if missing := detectors.missing(found):
        raise ValueError(missing)
    return [(name, found[name]) for name in detectors.columns if name in found]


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
