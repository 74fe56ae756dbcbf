"""How a polarization is written: as a name, an angle, or a mapping."""

import math
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from qkdcore._input.names import polarization_name
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import Angle, NonNegative, Number, as_number, described
from qkdcore._model.polarization import NAMED, Polarization

_ROUNDING = 1e-3  # a Stokes vector whose length is this near to 1 may be a unit vector with few digits
_FORMS = (
    "one of H, V, D, A, R and L, an angle in degrees, "
    "{angle_deg: 88, ellipticity_deg: 2} or {stokes: [1, 0, 0]}"
)


class StateSection(Section):
    angle_deg: Angle | None = None
    ellipticity_deg: Angle | None = None
    stokes: Annotated[list[Number], Field(min_length=3, max_length=3)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: object) -> object:
        if isinstance(value, dict):
            return value
        if isinstance(value, str) and (name := polarization_name(value)):
            return _long_form(name)
        if isinstance(value, list) or (isinstance(value, str) and value[:1].isalpha()):
            raise ValueError(f"expected {_FORMS}, got {described(value)}")
        return {"angle_deg": as_number(value)}

    @field_validator("stokes", mode="before")
    @classmethod
    def _three_components(cls, value: object) -> object:
        if isinstance(value, list) and len(value) == 4:
            raise ValueError("expected three numbers: S1, S2 and S3, each divided by the intensity S0")
        return value

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if (self.stokes is None) == (self.angle_deg is None) or (self.stokes and self.ellipticity_deg):
            raise ValueError("give either angle_deg, with or without ellipticity_deg, or stokes")
        return self

    @property
    def length(self) -> float:
        """Of the Stokes vector."""
        return math.hypot(*self.stokes) if self.stokes else 1.0

    @property
    def is_mixed(self) -> bool:
        return self.length < 1 - _ROUNDING

    def polarization(self, purity: float = 1.0) -> Polarization:
        if self.stokes:
            linear, diagonal, circular = self.stokes
            return Polarization.along((linear, diagonal, circular), purity)
        return Polarization(self.angle_deg or 0.0, self.ellipticity_deg or 0.0, purity)


class AnalyserSection(StateSection):
    """What an output sees. Unlike a state, it may leak."""

    extinction_db: NonNegative | None = None

    @model_validator(mode="after")
    def _one_leak(self) -> Self:
        if self.length > 1 + _ROUNDING:
            raise ValueError(
                f"this Stokes vector has the length {self.length:.4g}, and no polarizer's is above 1; "
                "divide it by the intensity S0"
            )
        if self.is_mixed and self.extinction_db is not None:
            raise ValueError(
                f"the leak is given twice, as extinction_db and as the Stokes vector's length of "
                f"{self.length:.4g}; drop extinction_db, or give the vector the length 1"
            )
        return self

    def sees(self) -> Polarization:
        if self.extinction_db is None:
            return self.polarization(min(self.length, 1.0))
        leak = 10 ** (-self.extinction_db / 10)
        return self.polarization((1 - leak) / (1 + leak))


def with_own_direction(name: str, value: object) -> object:
    """Under one of H, V, D and A, a mapping such as {extinction_db: 25} keeps that letter's angle."""
    if isinstance(value, dict) and name in NAMED and not value.keys() & {"angle_deg", "stokes"}:
        return _long_form(name) | value
    return value


def alignment(first: Polarization, second: Polarization) -> float:
    """The product of two Stokes vectors: 1 for the same pure state, and −1 for orthogonal ones."""
    return float(first.stokes().dot(second.stokes()))


def _long_form(name: str) -> dict[str, float]:
    return {"angle_deg": NAMED[name].angle_deg, "ellipticity_deg": NAMED[name].ellipticity_deg}
