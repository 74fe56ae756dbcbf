"""The `source` section of a scenario, and the Source that it describes."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from qkdcore._input.names import folded, state_name
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import (
    Angle,
    Flag,
    OpenProbability,
    Positive,
    Probability,
    as_fraction,
    as_number,
    described,
    read_each,
)
from qkdcore._input.text import quoted
from qkdcore._model.scenario import (
    ALICE_STATES,
    IDEAL_ANGLES,
    MAX_INTENSITIES,
    MAX_MEAN_PHOTONS,
    MAX_SENT_PHOTONS,
    Intensity,
    Source,
    single_photons,
)

MAX_NAME_LENGTH = 60
_SUM_SLACK = 1e-6 + 1e-15  # three times 0.333333 must pass, despite rounding
_PARALLEL_DEGREES = 1e-6


class IntensitySection(Section):
    mean_photons: float | dict[str, float] | None = None
    photon_numbers: Annotated[list[Probability], Field(max_length=MAX_SENT_PHOTONS + 1)] | None = None
    probability: Annotated[float, Field(gt=0, le=1), BeforeValidator(as_fraction)] | None = None
    tolerance: Probability = 0.0
    key_basis_probability: Probability | None = None
    makes_key: Flag = True

    @field_validator("mean_photons", mode="before")
    @classmethod
    def _check_means(cls, value: object) -> object:
        if isinstance(value, dict):
            return read_each(_by_state(value), _mean)
        return None if value is None else _mean(value)

    @field_validator("photon_numbers")
    @classmethod
    def _check_distribution(cls, weights: list[float] | None) -> list[float] | None:
        if weights is not None:
            _require_sum_of_one(weights, "P(0), P(1), …")
        return weights

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if (self.mean_photons is None) == (self.photon_numbers is None):
            raise ValueError("give exactly one of mean_photons (a laser) and photon_numbers")
        return self


class SourceSection(Section):
    """After validation, values per state are keyed by H, V, D and A, in that order."""

    key_basis_probability: OpenProbability = 0.5
    states: dict[str, Angle] = Field(
        default_factory=lambda: dict(zip(ALICE_STATES, IDEAL_ANGLES, strict=True))
    )
    state_probabilities: dict[str, float] | None = None
    clock_rate_hz: Positive | None = None
    intensities: dict[str, IntensitySection] | None = None

    @field_validator("states", mode="before")
    @classmethod
    def _name_states(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError(f"expected angles, as {{H: 0, V: 90, D: 45, A: 135}}, got {described(value)}")
        angles = _by_state(value)
        if missing := [state for state in ALICE_STATES[:3] if state not in angles]:
            raise ValueError(f"missing state {', '.join(missing)}; only A may be left out")
        return angles

    @field_validator("states")
    @classmethod
    def _key_states_differ(cls, angles: dict[str, float]) -> dict[str, float]:
        if abs(math.remainder(angles["V"] - angles["H"], 180)) < _PARALLEL_DEGREES:
            raise ValueError(
                "H and V are the same polarization; the angles are a polarizer's, in degrees, "
                "so orthogonal states are 90 apart"
            )
        return angles

    @field_validator("state_probabilities", mode="before")
    @classmethod
    def _name_probabilities(cls, value: object) -> object:
        if value is None:
            return None
        if not isinstance(value, dict):
            raise ValueError(f"expected probabilities, as {{H: 0.499, V: 0.501}}, got {described(value)}")
        return read_each(_by_state(value), _state_probability)

    @field_validator("intensities", mode="before")
    @classmethod
    def _name_intensities(cls, value: object) -> object:
        if value is None:
            return None
        if not isinstance(value, dict):
            example = "signal: {mean_photons: 0.5, probability: 0.7}"
            raise ValueError(f"expected a name for each intensity, as `{example}`, got {described(value)}")
        if not 1 <= len(value) <= MAX_INTENSITIES:
            raise ValueError(f"expected 1 to {MAX_INTENSITIES} intensities, got {len(value)}")
        if IntensitySection.model_fields.keys() & {k for k, v in value.items() if not isinstance(v, dict)}:
            raise ValueError("each intensity needs a name, as in `signal: {mean_photons: 0.5}`")
        seen: dict[str, str] = {}
        for name in map(str, value):
            if not name.strip() or not name.isprintable() or len(name) > MAX_NAME_LENGTH:
                raise ValueError(
                    f"{quoted(name)} is no name: use 1 to {MAX_NAME_LENGTH} printable characters"
                )
            if folded(name) in seen:
                raise ValueError(f"a table could not tell {quoted(seen[folded(name)])} from {quoted(name)}")
            seen[folded(name)] = name
        return {str(name): intensity for name, intensity in value.items()}

    @model_validator(mode="after")
    def _check_state_probabilities(self) -> Self:
        given = self.state_probabilities or {}
        if unsent := [state for state in given if state not in self.states]:
            raise ValueError(f"state_probabilities has {', '.join(unsent)}, which is not among the states")
        for basis in self._bases():
            if missing := [state for state in basis if state not in given]:
                if len(missing) < len(basis):
                    raise ValueError(f"state_probabilities lacks {', '.join(missing)}: give a whole basis")
            else:
                what = f"state_probabilities are those within a basis, but {' and '.join(basis)}"
                _require_sum_of_one([given[state] for state in basis], what)
        return self

    def _bases(self) -> tuple[list[str], list[str]]:
        return list(self.states)[:2], list(self.states)[2:]

    def _state_probabilities(self) -> tuple[float, ...]:
        """None where all are even, so that stating the default changes nothing."""
        given = self.state_probabilities or {}
        bases = [[given.get(state, 1 / len(basis)) for state in basis] for basis in self._bases()]
        return () if all(len(set(basis)) == 1 for basis in bases) else (*bases[0], *bases[1])

    @model_validator(mode="after")
    def _check_intensities(self) -> Self:
        if self.intensities is None:
            return self
        for name, intensity in self.intensities.items():
            if intensity.probability is None and len(self.intensities) > 1:
                raise ValueError(f"the intensity {quoted(name)} needs a probability, as there are several")
            if isinstance(means := intensity.mean_photons, dict) and means.keys() != self.states.keys():
                raise ValueError(
                    f"the intensity {quoted(name)} has mean_photons for {', '.join(means) or 'no state'}, "
                    f"but the states are {', '.join(self.states)}"
                )
        intensities = self.as_source().intensities
        _require_sum_of_one([each.probability for each in intensities], "the intensities' probabilities")
        if not any(each.makes_key and each.key_basis_probability for each in intensities):
            raise ValueError(
                "no intensity can make key: one needs makes_key: true and a key_basis_probability above 0"
            )
        return self

    def as_source(self) -> Source:
        intensities = single_photons(self.key_basis_probability).intensities
        if self.intensities:
            intensities = tuple(self._intensity(*named) for named in self.intensities.items())
        return Source(
            intensities,
            tuple(self.states.values()),
            self.clock_rate_hz,
            state_probabilities=self._state_probabilities(),
        )

    def _intensity(self, name: str, section: IntensitySection) -> Intensity:
        means, own_basis = section.mean_photons, section.key_basis_probability
        if isinstance(means, float):
            means = dict.fromkeys(self.states, means)
        return Intensity(
            name=name,
            probability=section.probability or 1.0,
            key_basis_probability=self.key_basis_probability if own_basis is None else own_basis,
            mean_photons=tuple(means.values()) if means else None,
            photon_numbers=tuple(section.photon_numbers) if section.photon_numbers else None,
            tolerance=section.tolerance,
            makes_key=section.makes_key,
            has_own_basis=own_basis is not None,
        )


def _by_state(values: dict[Any, object]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in values.items():
        state = state_name(str(key))
        if state not in ALICE_STATES:
            raise ValueError(f"unknown state {quoted(key)}; H and V make the key, and D and A check it")
        if state in found:
            raise ValueError(f"the state {state} is given twice")
        found[state] = value
    return {state: found[state] for state in ALICE_STATES if state in found}


def _state_probability(value: object) -> float:
    probability = as_fraction(value)
    if not 0 < probability <= 1:
        raise ValueError(f"{described(value)} is outside (0, 1]")
    return probability


def _mean(value: object) -> float:
    mean = as_number(value)
    if not 0 <= mean <= MAX_MEAN_PHOTONS:
        raise ValueError(f"{described(value)} is outside [0, {MAX_MEAN_PHOTONS:g}] photons a pulse")
    return mean


def _require_sum_of_one(probabilities: list[float], what: str) -> None:
    total = math.fsum(probabilities)
    if abs(total - 1) > _SUM_SLACK:
        raise ValueError(f"{what} add up to {total:.9g}, and must add up to 1 within 1e-6")
