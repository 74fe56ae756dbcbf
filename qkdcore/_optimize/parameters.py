"""A scenario with one parameter read or changed, by the parameter's key in a scenario file."""

from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Intensity, Scenario


class Parameter(NamedTuple):
    section: str  # source, alice, receiver or finite
    name: str
    intensity: str | None = None  # in the source; none stands for all that have no value of their own

    @classmethod
    def parse(cls, key: str) -> "Parameter":
        section, _, rest = key.partition(".")
        path, _, name = rest.rpartition(".")  # an intensity's name may hold dots
        return cls(section, name, path.removeprefix("intensities.") if path else None)

    @property
    def key(self) -> str:
        return (
            f"{self.section}.{'' if self.intensity is None else f'intensities.{self.intensity}.'}{self.name}"
        )

    @property
    def _is_of_intensities(self) -> bool:
        return self.section == "source" and self.name not in ("attenuation_db", "pairs_per_round")

    def _reaches(self, intensity: Intensity) -> bool:
        return intensity.name == self.intensity or (self.intensity is None and not intensity.has_own_basis)

    def _holders(self, scenario: Scenario) -> list[Any]:
        if self._is_of_intensities:
            return list(filter(self._reaches, scenario.source.intensities))
        if self.section == "alice":
            return [scenario.source.station] if isinstance(scenario.source, Pairs) else []
        return [getattr(scenario, self.section)]

    def applies_to(self, scenario: Scenario) -> bool:
        if self.section == "source" and isinstance(scenario.source, Pairs) != (
            self.name == "pairs_per_round"
        ):
            return False
        if self.name == "attenuation_db":
            source = scenario.source
            return not (source.is_single_photon or any(each.mean_photons for each in source.intensities))
        return any(holder and getattr(holder, self.name) is not None for holder in self._holders(scenario))

    def read(self, scenario: Scenario) -> float:
        """Of a value for each state or detector, the mean."""
        value = getattr(self._holders(scenario)[0], self.name)
        return (
            float(value) if isinstance(value, float) else value[0] if len(set(value)) == 1 else fmean(value)
        )

    def write(self, scenario: Scenario, value: float) -> Scenario:
        """Values for each state or detector keep their ratios."""

        def changed(holder: Any) -> Any:
            old = getattr(holder, self.name)
            if isinstance(old, tuple):
                new = (
                    (value,) * len(old)
                    if len(set(old)) == 1
                    else tuple(each * value / fmean(old) for each in old)
                )
                return replace(holder, **{self.name: new})
            own = {"has_own_basis": True} if self.name == "key_basis_probability" and self.intensity else {}
            return replace(holder, **{self.name: value}, **own)

        if self.section == "alice":
            assert isinstance(scenario.source, Pairs)
            return replace(
                scenario, source=replace(scenario.source, station=changed(scenario.source.station))
            )
        if not self._is_of_intensities:
            return replace(scenario, **{self.section: changed(getattr(scenario, self.section))})
        intensities = tuple(
            changed(each) if self._reaches(each) else each for each in scenario.source.intensities
        )
        return replace(scenario, source=replace(scenario.source, intensities=intensities))
