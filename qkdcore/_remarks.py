"""What a scenario carries for the readers, the optimizer and the reports. No proof reads any of it.

The model's values inherit these fields, so that they travel with them and yet stay out of the trusted code.
"""

from dataclasses import dataclass, field
from functools import cached_property

from qkdcore._model.layout import Layout


@dataclass(frozen=True, kw_only=True)
class IntensityRemarks:
    # Whether it states its own basis probability, which a change of the source's then leaves alone.
    has_own_basis: bool = field(default=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class ReceiverRemarks:
    mode_labels: tuple[str, ...] = field(default=(), compare=False)  # one per mode, or none
    detector_labels: tuple[str, ...] = field(default=(), compare=False)  # a lab's own names, or none
    efficiency_range: tuple[float, float] | None = None  # the window that curves were cut to, on their axis

    @cached_property
    def layout(self) -> Layout:
        raise NotImplementedError  # the receiver has it

    @property
    def detector_names(self) -> tuple[str, ...]:
        """As results show them."""
        return self.detector_labels or self.layout.detectors

    @property
    def column_names(self) -> tuple[str, ...]:
        """Of the efficiencies, as results show them."""
        return self.layout.columns if self.layout.own_columns else self.detector_names

    def label(self, mode: int) -> str:
        return self.mode_labels[mode] if self.mode_labels else f"mode {mode + 1}"


@dataclass(frozen=True, kw_only=True)
class CountsRemarks:
    # If a time window was applied in software: the clicks outside it. Results then carry a warning.
    outside_window: int | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class FiniteRemarks:
    # Whether `max_rounds` was stated. With `key_rounds` it otherwise follows from `rounds`.
    has_own_max: bool = field(default=True, compare=False)


@dataclass(frozen=True)
class FreeKey:
    """A parameter that an optimization may change."""

    key: str  # as in a scenario file, such as source.intensities.signal.mean_photons
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class ScenarioRemarks:
    about: tuple[tuple[str, str], ...] = ()  # headings and free text, such as serial numbers
    free: tuple[FreeKey, ...] = field(default=(), compare=False)  # none: the default ones
    notes: tuple[str, ...] = field(default=(), compare=False)  # what the readers want the user to know
    warnings: tuple[str, ...] = field(default=(), compare=False)  # those of `notes` that bear on a result
