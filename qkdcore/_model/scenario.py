"""A scenario as plain immutable values, with every file already read.

The base classes add only labels and notes for the reports. The trusted code reads none of those.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from qkdcore._model import presets
from qkdcore._model.layout import SEVERAL, SIFTED_CLICKS, Layout, Output
from qkdcore._model.polarization import Polarization
from qkdcore._remarks import CountsRemarks, FiniteRemarks, IntensityRemarks, ReceiverRemarks, ScenarioRemarks

Scheme = Literal["active", "passive", "time_bin", "custom"]
Column = tuple[float, ...]
Row = tuple[str, str]  # an intensity's name, and a state or a basis

MAX_MODES = 100_000
MAX_INTENSITIES = 8
MAX_STATES = 8
MAX_MOMENTS = 10_000  # of a channel that changes in time
MAX_SENT_PHOTONS = 12  # pulses of more photons are not told apart
MAX_MEAN_PHOTONS = 100.0
MAX_MEMORY_ROUNDS = 1000
MAX_NEIGHBOURS = 10**6
MAX_ROUNDS = 10**18
ALICE_STATES = ("H", "V", "D", "A")
IDEAL_ANGLES = (0.0, 90.0, 45.0, 135.0)
SINGLE = "single"  # the one intensity of a single-photon source


@dataclass(frozen=True)
class Intensity(IntensityRemarks):
    """One intensity of Alice's source. Exactly one of `mean_photons` and `photon_numbers` is set."""

    name: str = SINGLE
    probability: float = 1.0  # above 0; those of a source add up to 1 within 1e-6, and are then normalized
    key_basis_probability: float = 0.5  # in [0, 1]
    mean_photons: Column | None = None  # of a Poisson distribution, for each of the source's states
    photon_numbers: Column | None = (0.0, 1.0)  # P(0), P(1), … up to MAX_SENT_PHOTONS; normalized likewise
    tolerance: float = 0.0  # relative, in [0, 1]: on the mean, or on each of P(1), P(2), …
    makes_key: bool = True
    # In place of `tolerance`, one for each of P(1), P(2), … in `photon_numbers`; or none.
    number_tolerances: Column = ()


@dataclass(frozen=True)
class Source:
    intensities: tuple[Intensity, ...] = (Intensity(),)  # with distinct names
    angles: Column = IDEAL_ANGLES  # of 3 to MAX_STATES states, in degrees; the first two make the key
    clock_rate_hz: float | None = None
    names: tuple[str, ...] = ()  # of the states; none stands for H, V, D and, if there is a fourth, A
    ellipticities: Column = ()  # of the states, in degrees; none stands for zeros
    # Of each state among the two key states, or among the others; none stands for equal ones.
    state_probabilities: Column = ()
    state_tolerance_deg: float = 0.0
    both_bases: bool = False  # whether the third and the fourth state make key too
    state_leak: float = 0.0  # ε: one photon's infidelity with its qubit state, times one state of all else
    intensity_leak: float = 0.0  # ε: the infidelity, for each photon, between the key's intensity and another
    trojan_photons: float = 0.0  # the mean number of injected photons that come back out in a round
    phase_randomness: float = 1.0  # q: a pulse's phase has a density of at least q ÷ 2π
    patterning: float = 0.0  # δ: the relative change of a pulse's mean with the choices before it
    memory_rounds: int = 0  # l: a pulse depends on no more than so many rounds before it
    attenuation_db: float = 0.0  # between a source that is given by its `photon_numbers` and the channel

    @property
    def states(self) -> tuple[str, ...]:
        return self.names or ALICE_STATES[: len(self.angles)]

    @cached_property
    def polarizations(self) -> tuple[Polarization, ...]:
        return tuple(map(Polarization, self.angles, self.ellipticities or (0.0,) * len(self.angles)))

    @property
    def bases(self) -> dict[str, tuple[str, ...]]:
        """The states of the key basis Z, and all others as the check basis X."""
        return {"Z": self.states[:2], "X": self.states[2:]}

    @property
    def key_bases(self) -> tuple[str, ...]:
        return ("Z", "X") if self.both_bases else ("Z",)

    def basis_of(self, label: str) -> str:
        """Of a row's label, which is a state or a basis."""
        return "Z" if label in ("Z", *self.states[:2]) else "X"

    def states_in(self, label: str) -> tuple[str, ...]:
        """Those that a row with this label counts."""
        return self.bases.get(label, (label,))

    @property
    def is_real(self) -> bool:
        return not any(self.ellipticities)

    @cached_property
    def state_shares(self) -> tuple[Fraction, ...]:
        """[x]: the exact probability of a state, given its basis."""
        weights = [Fraction(p) for p in self.state_probabilities or (1.0,) * len(self.angles)]
        return tuple(weight / sum(basis) for basis in (weights[:2], weights[2:]) for weight in basis)

    @cached_property
    def is_single_photon(self) -> bool:
        """Whether this is the source of a scenario that lists no intensities."""
        return self.intensities == single_photons(self.intensities[0].key_basis_probability).intensities

    @property
    def has_uncertain_states(self) -> bool:
        return bool(self.state_tolerance_deg) or self.shows_state

    @property
    def shows_state(self) -> bool:
        """Whether a side channel says anything about x."""
        return bool(self.state_leak or self.trojan_photons)

    @property
    def shows_intensity(self) -> bool:
        return bool(self.intensity_leak or self.trojan_photons) and len(self.intensities) > 1

    @property
    def has_range(self) -> bool:
        """Whether the weight of any photon number is known only to lie in a range."""
        has_tolerance = any(each.tolerance or any(each.number_tolerances) for each in self.intensities)
        return has_tolerance or bool(self.patterning) or self.phase_randomness < 1

    def rows(self, coarse: bool = False) -> tuple[Row, ...]:
        """The rows of a table of counts: whatever is sent with a positive probability, by state or by
        basis."""
        return tuple(
            (intensity.name, label)
            for intensity in self.intensities
            for basis, states in self.bases.items()
            if intensity.key_basis_probability != (0 if basis == "Z" else 1)
            for label in ([basis] if coarse else states)
        )


def single_photons(key_basis_probability: float = 0.5) -> Source:
    return Source((Intensity(key_basis_probability=key_basis_probability),))


@dataclass(frozen=True)
class Receiver(ReceiverRemarks):
    scheme: Scheme
    modes: tuple[Column, ...]  # per mode, the efficiencies in the order of layout.columns
    dark_count: Column  # per detector, in [0, 1)
    efficiency_tolerance: float = 0.0  # relative, in [0, 1)
    key_basis_probability: float = 0.5  # in (0, 1)
    dark_count_tolerance: float = 0.0  # relative, in [0, 1]
    efficiency_errors: tuple[Column, ...] = ()  # like `modes`, or none: absolute, on top of the tolerance
    between_modes: bool = False  # whether every mixture of the listed modes must be covered too
    optics: tuple[Polarization, ...] = presets.IDEAL_OPTICS  # active and passive: what H, V, D and A see
    unknown_optics: bool = False  # active and passive; `optics` is then ideal, and serves only a simulation
    monitor_share: float = 0.1  # time_bin
    monitor_ports: int = 1  # time_bin: 1 or 2
    outputs: tuple[Output, ...] = ()  # custom
    settings: tuple[tuple[str, float], ...] = ()  # custom, if there are several: name and probability
    hold_off_ns: float = 0.0  # above 0, it needs the source's clock rate
    afterpulse_probability: float = 0.0  # in [0, 1)
    dead_time_ns: float = 0.0  # of each detector alone; above 0, it needs the clock rate, and no hold-off
    swap_detectors: bool = False  # active: Bob exchanges his two detectors at random
    own_columns: tuple[str, ...] = ()  # the outputs whose efficiency is not that of their detector's column
    is_station: bool = False  # of an entangled link
    is_vetoed: bool = False  # by the clicks of the other station, which has a hold-off or a dead time

    @cached_property
    def layout(self) -> Layout:
        if self.scheme == "custom":
            layout = presets.custom(self.outputs, self.settings)
        elif self.scheme == "time_bin":
            layout = presets.time_bin(self.monitor_share, self.monitor_ports)
        else:
            preset = {"active": presets.active, "passive": presets.passive}[self.scheme]
            layout = preset(self.key_basis_probability, self.optics)
        if self.swap_detectors:
            layout = presets.swapping(layout)
        if self.own_columns or self.is_station:
            layout = replace(layout, own_columns=self.own_columns, is_station=self.is_station)
        return layout

    @property
    def is_uncertain(self) -> bool:
        """Whether the receiver may have modes that are not listed."""
        return bool(self.efficiency_tolerance or self.efficiency_errors or self.between_modes)

    @property
    def has_dark_range(self) -> bool:
        return bool(self.dark_count_tolerance) and any(self.dark_count)


@dataclass(frozen=True)
class Channel:
    """Simulated observations. Exactly one of `transmission`, `distance_km`, `loss_db` and `curve` is set."""

    transmission: float | None = None
    distance_km: float | None = None
    loss_db_per_km: float = 0.2
    depolarization: float = 0.0
    resend_probability: float = 0.0
    resend_photons: int = 2
    loss_db: float | None = None
    misalignment_deg: float = 0.0
    signal_mode: int | None = None  # an index into the receiver's modes; None spreads the signal evenly
    curve: tuple[tuple[float, float], ...] = ()  # in time: each moment's duration in seconds and transmission
    alice: "Channel | None" = None  # of an entangled link: her arm, with only its loss and its signal's mode


@dataclass(frozen=True)
class Counts(CountsRemarks):
    """Measured observations."""

    outcomes: tuple[str, ...]  # one of layout.table_forms
    clicks: tuple[tuple[int, ...], ...]  # per row, a count for each of `outcomes`
    sent: tuple[int, ...]  # per row, all its rounds: at least 1, and at least its clicks and its `key`
    key_basis_rounds: tuple[int, ...] | None = None  # per row, if known: those of Bob's key setting
    failure_probability: float = 1e-10
    rows: tuple[Row, ...] = single_photons().rows()  # the source's own, in its order
    key: tuple[int, ...] | None = None  # per row, undisclosed key rounds; these are not among `clicks`
    pools_cells: bool = True  # whether the sums that a sifted table would show get intervals too
    # With a dead time: per station and key basis, the key rounds that are followed; with afterpulses too, the
    # clicks in vetoed rounds.
    followed: tuple[int, ...] | None = None
    vetoed_clicks: int | None = None
    # Of pairs: only coincidences and singles were counted, and the multiple clicks are those of a fitted
    # link. Every result is then only a forecast.
    has_simulated_multiples: bool = False
    # A sifted table as saved, if it listed the states. It is only tested for its fit, and never stored.
    by_state: "Counts | None" = field(default=None, compare=False)

    @property
    def is_sifted(self) -> bool:
        return self.outcomes[:2] == SIFTED_CLICKS

    @property
    def is_coarse(self) -> bool:
        """Whether a row pools several of Alice's states, or of her outcomes."""
        return self.is_sifted or SEVERAL in self.outcomes


@dataclass(frozen=True)
class Finite(FiniteRemarks):
    rounds: int  # from 1 to MAX_ROUNDS
    secrecy: float = 1e-10  # in (0, 1)
    correctness: float = 1e-15  # in (0, 1)
    test_fraction: float = 0.0  # in [0, 1)
    max_rounds: int | None = None  # if set, a run may stop at any multiple of `frame_rounds` up to this
    frame_rounds: int = 1
    key_rounds: int | None = None  # if set, `rounds` is what gives this many on average


@dataclass(frozen=True)
class Analysis:
    method: Literal["flag_state", "cutoff"] = "flag_state"
    photons: int = 2
    bounds: Literal["best", "paper"] = "best"  # has no effect on a cut-off
    solver: Literal["newton", "frank_wolfe"] = "newton"
    error_correction_efficiency: float = 1.0  # at least 1
    minima: Literal["eigenvalue", "sdp"] = "eigenvalue"
    sdp_solver: Literal["clarabel", "mosek"] = "clarabel"  # behind frank_wolfe and minima: sdp


@dataclass(frozen=True)
class Scenario(ScenarioRemarks):
    receiver: Receiver
    data: Channel | Counts
    analysis: Analysis = Analysis()
    source: Source = Source()
    finite: Finite | None = None  # None asks for the asymptotic rate

    @cached_property
    def is_real(self) -> bool:
        return self.receiver.layout.is_real and self.source.is_real

    @cached_property
    def is_ideal(self) -> bool:
        """Whether this is the paper's case: the asymptotic rate of single photons in the four ideal
        states, on one of its two receivers, with known dark counts and a full table."""
        source, receiver = self.source, self.receiver
        return (
            source.is_single_photon
            and source == Source(source.intensities, clock_rate_hz=source.clock_rate_hz)
            and receiver.scheme in ("active", "passive")
            and receiver.optics == presets.IDEAL_OPTICS
            and not (receiver.unknown_optics or receiver.has_dark_range)
            and not (receiver.hold_off_ns or receiver.dead_time_ns or receiver.afterpulse_probability)
            and not (receiver.swap_detectors or receiver.own_columns)
            and not (isinstance(self.data, Counts) and self.data.is_sifted)
            and self.finite is None
        )
