"""An entangled link. Its source is not trusted, and Alice has a receiver of her own, her *station*.

She chooses nothing. Her outcomes take the place of the states x, and every P(o | i, x) stands for the joint
probability of her outcome x and Bob's o. So all of them together add up to 1, and not those of each x.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from qkdcore._model.layout import SEVERAL, Outcome
from qkdcore._model.polarization import NAMED, Polarization
from qkdcore._model.scenario import Intensity, Receiver, Row, Scenario, Source

MAX_PAIR_SIMULATIONS = 20_000  # Alice's modes × Bob's × the moments of the channel
PAIRS = "pairs"  # the name of the one intensity
SILENT = "none"  # the row of the rounds in which Alice has no click, whatever her setting


@dataclass(frozen=True)
class Pairs(Source):
    """Of a source's fields, only `clock_rate_hz` and `both_bases` may be set."""

    intensities: tuple[Intensity, ...] = (Intensity(PAIRS),)
    station: Receiver = field(kw_only=True)
    pairs_per_round: float = field(default=0.0, kw_only=True)  # only for a simulation
    is_thermal: bool = field(default=False, kw_only=True)  # or else the number of pairs is Poisson

    @cached_property
    def order(self) -> tuple[int, ...]:
        """[x]: its place among her layout's outcomes. The key's two single clicks lead, then the other
        ones."""
        outcomes = self.station.layout.outcomes
        return tuple(
            sorted(range(len(outcomes)), key=lambda o: {"key": 0, "check": 1}.get(outcomes[o].arm, 2))
        )

    @cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        """[x]"""
        return tuple(self.station.layout.outcomes[o] for o in self.order)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(outcome.name for outcome in self.outcomes)

    @cached_property
    def polarizations(self) -> tuple[Polarization, ...]:
        """[x]: what a single click leaves Bob of (|HH⟩ + |VV⟩) ÷ √2. This serves only to name errors."""
        outputs = self.station.layout.outputs
        seen = (
            outputs[each.clicks[0]].sees if len(each.clicks) == 1 else replace(NAMED["H"], purity=0.0)
            for each in self.outcomes
        )
        return tuple(replace(each, ellipticity_deg=-each.ellipticity_deg) for each in seen)

    @property
    def bases(self) -> dict[str, tuple[str, ...]]:
        return {"Z": self.station.layout.names_in("key"), "X": self.station.layout.names_in("check")}

    def basis_of(self, label: str) -> str:
        """Only a single click has one."""
        return next((basis for basis, clicks in self.bases.items() if label in clicks), "")

    def states_in(self, label: str) -> tuple[str, ...]:
        layout = self.station.layout
        return {SILENT: layout.names_in("none"), SEVERAL: layout.names_in("both", SEVERAL)}.get(
            label, (label,)
        )

    @property
    def is_real(self) -> bool:
        return self.station.layout.is_real

    @cached_property
    def state_shares(self) -> tuple[Fraction, ...]:
        """Joint probabilities add up as they are."""
        return (Fraction(1),) * len(self.outcomes)

    def rows(self, coarse: bool = False) -> tuple[Row, ...]:
        """Her single clicks, her other patterns one by one or as one row, and no click."""
        several = (SEVERAL,) if coarse else self.states_in(SEVERAL)
        return tuple((PAIRS, label) for label in (*self.bases["Z"], *self.bases["X"], *several, SILENT))


def stations_of(receiver: Receiver, source: Source) -> tuple[Receiver, ...]:
    """Bob's receiver, and then Alice's if she has one."""
    return (receiver, source.station) if isinstance(source, Pairs) else (receiver,)


def as_stations(alice: Receiver, bob: Receiver) -> tuple[Receiver, Receiver]:
    """A click on a side that has a hold-off or a dead time vetoes the next rounds on the other side too."""

    def beside(own: Receiver, other: Receiver) -> Receiver:
        return replace(own, is_station=True, is_vetoed=bool(other.hold_off_ns or other.dead_time_ns))

    return beside(alice, bob), beside(bob, alice)


def has_dead_time(scenario: Scenario) -> bool:
    return any(station.dead_time_ns for station in stations_of(scenario.receiver, scenario.source))
