"""The `source` section of a scenario, and the Source that it describes."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from qkdcore._input import names
from qkdcore._input.scenario.device_checks import check_state_tolerance
from qkdcore._input.scenario.leak_checks import attenuation_obstacle, check_memory, check_patterning
from qkdcore._input.scenario.polarization_section import StateSection, alignment, with_own_direction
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
    as_whole,
    described,
    distinct_names,
    read_each,
    require_sum_of_one,
)
from qkdcore._input.tables.cells import looks_numeric
from qkdcore._input.text import quoted
from qkdcore._model.pairs import Pairs
from qkdcore._model.polarization import NAMED
from qkdcore._model.scenario import (
    MAX_INTENSITIES,
    MAX_MEAN_PHOTONS,
    MAX_MEMORY_ROUNDS,
    MAX_SENT_PHOTONS,
    MAX_STATES,
    Intensity,
    Receiver,
    Source,
    single_photons,
)

_PARALLEL = 1 - 1e-15  # of the product of two Stokes vectors
_PHASE_ENCODING = (
    "With phase encoding, a state's angle is half its phase: the phases 0, π, π/2 and 3π/2 are "
    "{H: 0, V: 90, D: 45, A: 135}"
)


class IntensitySection(Section):
    mean_photons: float | dict[str, float] | None = None
    photon_numbers: Annotated[list[Probability], Field(max_length=MAX_SENT_PHOTONS + 1)] | None = None
    probability: Annotated[float, Field(gt=0, le=1), BeforeValidator(as_fraction)] | None = None
    tolerance: float | list[float] = 0.0
    key_basis_probability: Probability | None = None
    makes_key: Flag = True

    @field_validator("mean_photons", mode="before")
    @classmethod
    def _check_means(cls, value: object) -> object:
        if isinstance(value, dict):
            return read_each(_by_state(value), _mean)
        return None if value is None else _mean(value)

    @field_validator("tolerance", mode="before")
    @classmethod
    def _check_tolerances(cls, value: object) -> object:
        if isinstance(value, list):
            entries = {f"entry {place}": each for place, each in enumerate(value, start=1)}
            return list(read_each(entries, _tolerance).values())
        return _tolerance(value)

    @field_validator("photon_numbers")
    @classmethod
    def _check_distribution(cls, weights: list[float] | None) -> list[float] | None:
        if weights is not None:
            require_sum_of_one(weights, "P(0), P(1), …")
        return weights

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if (self.mean_photons is None) == (self.photon_numbers is None):
            raise ValueError("give exactly one of mean_photons (a laser) and photon_numbers")
        return self

    @model_validator(mode="after")
    def _a_tolerance_for_each_number(self) -> Self:
        """P(0) may be left out, unless the list begins as if it were not."""
        if not isinstance(self.tolerance, list):
            return self
        if self.photon_numbers is None:
            raise ValueError(
                "a list of tolerances goes with photon_numbers; a laser has one tolerance, that of its mean"
            )
        given, numbers = len(self.tolerance), len(self.photon_numbers)
        if given != numbers and not (given == numbers - 1 > 0 and self.tolerance[0]):
            raise ValueError(
                f"tolerance needs one entry for each of the {numbers} photon_numbers, but has {given}. Begin "
                "with 0 for P(0), which takes up what the others leave, as in [0, 0.02, 0.3]"
            )
        return self

    def number_tolerances(self) -> tuple[float, ...]:
        """Of P(1), P(2), …, if each has its own."""
        if not isinstance(self.tolerance, list) or not self.photon_numbers:
            return ()
        return tuple(self.tolerance[len(self.tolerance) - len(self.photon_numbers) + 1 :])


class SideChannelsSection(Section):
    state: Probability = 0.0
    intensity: Probability = 0.0
    trojan_photons: Annotated[float, Field(ge=0, le=1), BeforeValidator(as_number)] = 0.0


@cache
def _lettered_states() -> dict[str, StateSection]:
    return {name: StateSection.model_validate(name) for name in names.LETTERED_STATES}


class SourceSection(Section):
    """After validation, values per state are keyed by the states' names, with the key states first."""

    key_basis_probability: OpenProbability = 0.5
    states: dict[str, StateSection] = Field(default_factory=lambda: dict(_lettered_states()))
    state_probabilities: dict[str, float] | None = None
    state_tolerance_deg: NonNegative = 0.0
    key_bases: Annotated[Literal["one", "both"], AnyCase] = "one"
    clock_rate_hz: Positive | None = None
    intensities: dict[str, IntensitySection] | None = None
    attenuation_db: NonNegative = 0.0
    side_channels: SideChannelsSection = Field(default_factory=SideChannelsSection)
    phase_randomness: Probability = 1.0
    patterning: BelowOne = 0.0
    memory_rounds: Annotated[int, Field(ge=0, le=MAX_MEMORY_ROUNDS), BeforeValidator(as_whole)] | None = None
    pairs_per_round: Annotated[float, Field(ge=0, le=MAX_MEAN_PHOTONS), BeforeValidator(as_number)] | None = (
        None
    )
    pair_rate_hz: NonNegative | None = None
    pair_statistics: Annotated[Literal["poisson", "thermal"], AnyCase] = "poisson"

    @field_validator("states", mode="before")
    @classmethod
    def _name_states(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError(f"expected angles, as {{H: 0, V: 90, D: 45, A: 135}}, got {described(value)}")
        if not {"H", "V"} <= {names.state_name(str(name)) for name in value}:
            raise ValueError(
                "the two states that make the key must be named H and V, whatever carries the qubit. "
                f"{_PHASE_ENCODING}. With time bins, H is the early bin and V the late one"
            )
        if not 3 <= len(value) <= MAX_STATES:
            raise ValueError(
                f"expected H, V and 1 to {MAX_STATES - 2} states that check them, got {len(value) - 2}"
            )
        states = _by_state(value)
        for name in states.keys() - NAMED.keys():
            _check_own_name(name)
        return {name: with_own_direction(name, state) for name, state in states.items()}

    @field_validator("states")
    @classmethod
    def _key_states_differ(cls, states: dict[str, StateSection]) -> dict[str, StateSection]:
        if unpolarized := [name for name, state in states.items() if not state.length]:
            raise ValueError(f"the Stokes vector of {unpolarized[0]} has no direction")
        if alignment(states["H"].polarization(), states["V"].polarization()) > _PARALLEL:
            raise ValueError(
                "H and V are the same polarization; the angles are a polarizer's, in degrees, "
                f"so orthogonal states are 90 apart. {_PHASE_ENCODING}"
            )
        return states

    @model_validator(mode="after")
    def _tolerance_keeps_them_apart(self) -> Self:
        if tolerance := self.state_tolerance_deg:
            check_state_tolerance(tuple(self.states[name].polarization() for name in "HV"), tolerance)
        return self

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
        return dict(zip(distinct_names(value), value.values(), strict=True))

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
                require_sum_of_one([given[state] for state in basis], what)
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
        require_sum_of_one([each.probability for each in intensities], "the intensities' probabilities")
        if not any(each.makes_key and each.key_basis_probability for each in intensities):
            raise ValueError(
                "no intensity can make key: one needs makes_key: true and a key_basis_probability above 0"
            )
        return self

    @model_validator(mode="after")
    def _check_flaws(self) -> Self:
        source = self.as_source()
        check_memory(source, self.memory_rounds is not None)
        if self.patterning:
            check_patterning(source)
        if self.attenuation_db and (obstacle := attenuation_obstacle(source)):
            raise ValueError(f"attenuation_db cannot be used, as {obstacle}")
        return self

    def mean_pairs(self) -> float | None:
        """In a round, however it is stated."""
        if self.pair_rate_hz is not None and self.clock_rate_hz:
            return self.pair_rate_hz / self.clock_rate_hz
        return self.pairs_per_round

    def as_pairs(self, station: Receiver) -> Pairs:
        return Pairs(
            clock_rate_hz=self.clock_rate_hz,
            both_bases=self.key_bases == "both",
            station=station,
            pairs_per_round=self.mean_pairs() or 0.0,
            is_thermal=self.pair_statistics == "thermal",
        )

    def as_source(self) -> Source:
        intensities = single_photons(self.key_basis_probability).intensities
        if self.intensities:
            intensities = tuple(self._intensity(*named) for named in self.intensities.items())
        states = [state.polarization() for state in self.states.values()]
        own_names, ellipticities = tuple(self.states), tuple(state.ellipticity_deg for state in states)
        return Source(
            intensities,
            tuple(state.angle_deg for state in states),
            self.clock_rate_hz,
            names=() if own_names == names.LETTERED_STATES[: len(states)] else own_names,
            ellipticities=ellipticities if any(ellipticities) else (),
            state_probabilities=self._state_probabilities(),
            state_tolerance_deg=self.state_tolerance_deg,
            both_bases=self.key_bases == "both",
            state_leak=self.side_channels.state,
            intensity_leak=self.side_channels.intensity,
            trojan_photons=self.side_channels.trojan_photons,
            phase_randomness=self.phase_randomness,
            patterning=self.patterning,
            memory_rounds=self.memory_rounds or 0,
            attenuation_db=self.attenuation_db,
        )

    def _intensity(self, name: str, section: IntensitySection) -> Intensity:
        means, own_basis = section.mean_photons, section.key_basis_probability
        if isinstance(means, float):
            means = dict.fromkeys(self.states, means)
        return Intensity(
            name=name,
            probability=section.probability or 1.0,
            key_basis_probability=self.key_basis_probability if own_basis is None else own_basis,
            mean_photons=tuple(means[state] for state in self.states) if means else None,
            photon_numbers=tuple(section.photon_numbers) if section.photon_numbers else None,
            tolerance=0.0 if isinstance(section.tolerance, list) else section.tolerance,
            number_tolerances=section.number_tolerances(),
            makes_key=section.makes_key,
            has_own_basis=own_basis is not None,
        )


def state_key(written: object) -> str:
    """The name under which a scenario's state is known."""
    return names.polarization_name(as_name(written)) or as_name(written)


def _by_state(values: dict[Any, object]) -> dict[str, object]:
    """Those named by a polarization come first."""
    found: dict[str, object] = {}
    for key, value in values.items():
        if (state := state_key(key)) in found:
            raise ValueError(f"the state {state} is given twice")
        found[state] = value
    return {state: found[state] for state in (*NAMED, *distinct_names(found)) if state in found}


def _check_own_name(name: str) -> None:
    if looks_numeric(name) or not any(map(str.isalpha, name)):
        raise ValueError(f"a table could take the name {quoted(name)} for a number; use a word, as plus")
    if names.basis_name(name) or names.is_column_word(name):
        raise ValueError(f"{quoted(name)} cannot name a state, as it means a basis or a column in a table")


def _state_probability(value: object) -> float:
    probability = as_fraction(value)
    if not 0 < probability <= 1:
        raise ValueError(f"{described(value)} is outside (0, 1]")
    return probability


def _tolerance(value: object) -> float:
    tolerance = as_fraction(value)
    if not 0 <= tolerance <= 1:
        raise ValueError(f"{described(value)} is outside [0, 1]; a tolerance is relative, so 5% is 0.05")
    return tolerance


def _mean(value: object) -> float:
    mean = as_number(value)
    if not 0 <= mean <= MAX_MEAN_PHOTONS:
        raise ValueError(f"{described(value)} is outside [0, {MAX_MEAN_PHOTONS:g}] photons a pulse")
    return mean
