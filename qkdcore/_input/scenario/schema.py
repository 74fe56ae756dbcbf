"""A scenario as pydantic models. The workflow's config is made of the same sections."""

import math
from typing import Annotated, Literal, Self

from pydantic import AliasChoices, BeforeValidator, Field, field_validator, model_validator

from qkdcore._input.counts.patterns import as_detector_order
from qkdcore._input.scenario.about_section import About
from qkdcore._input.scenario.device_checks import check_afterpulses, check_both_bases, check_time_off
from qkdcore._input.scenario.finite_section import FiniteSection
from qkdcore._input.scenario.free_keys import FreeRange, check_free_keys
from qkdcore._input.scenario.pair_checks import (
    NEEDS_ALICE,
    PAIR_KEYS,
    check_analysis,
    check_source_keys,
    check_station,
)
from qkdcore._input.scenario.polarization_section import alignment
from qkdcore._input.scenario.receiver_section import ReceiverSection
from qkdcore._input.scenario.source_section import IntensitySection, SourceSection
from qkdcore._input.scenario.validation import Section, validate
from qkdcore._input.scenario.values import (
    Angle,
    AnyCase,
    Integer,
    NonNegative,
    Number,
    OpenProbability,
    Probability,
    TablePath,
    as_fraction,
    as_number,
    as_number_or_text,
    as_range,
    as_whole,
    or_file,
)
from qkdcore._input.stations import receiver_key, speaking_of
from qkdcore._input.translation import KeyPairName, RenameMapping, scenario_in_our_names
from qkdcore._model.scenario import MAX_MEAN_PHOTONS

__all__ = [
    "ALICE_LOSS_KEYS",
    "LOSS_KEYS",
    "TEXT_KEYS",
    "About",
    "AnalysisSection",
    "AnyCase",
    "ChannelSection",
    "CountsSection",
    "FiniteSection",
    "Integer",
    "IntensitySection",
    "Number",
    "ReadingOptions",
    "ReceiverSection",
    "ScenarioModel",
    "Section",
    "SourceSection",
    "receiver_key",
    "validate",
]

LOSS_KEYS = ("transmission", "distance_km", "loss_db")
ALICE_LOSS_KEYS = tuple(f"alice_{key}" for key in LOSS_KEYS)
# Their values are words or paths, and never the names of a workflow's parameters.
TEXT_KEYS = frozenset(
    [
        "scheme",
        "efficiency_unit",
        "file",
        "key_pair",
        "key_bases",
        "pair_statistics",
        "rename",
        "detector_order",
        "method",
        "bounds",
        "solver",
        "minima",
        "sdp_solver",
    ]
)


class ChannelSection(Section):
    transmission: Annotated[float | str | None, or_file(as_fraction, 1)] = None
    distance_km: NonNegative | None = None
    loss_db_per_km: NonNegative = 0.2
    loss_db: Annotated[float | str | None, or_file(as_number, math.inf)] = None
    time_range: Annotated[list[float], BeforeValidator(lambda value: as_range(value))] | None = None
    misalignment_deg: Angle = 0.0
    signal_mode: Annotated[float | str, BeforeValidator(as_number_or_text)] | None = None
    depolarization: Probability = 0.0
    resend_probability: Probability = 0.0
    resend_photons: Annotated[int, Field(ge=1, le=10), BeforeValidator(as_whole)] = 2
    alice_transmission: Annotated[float | str | None, or_file(as_fraction, 1)] = None
    alice_distance_km: NonNegative | None = None
    alice_loss_db: Annotated[float | str | None, or_file(as_number, math.inf)] = None
    alice_signal_mode: Annotated[float | str, BeforeValidator(as_number_or_text)] | None = None

    @model_validator(mode="after")
    def _one_loss(self) -> Self:
        given = [key for key in LOSS_KEYS if getattr(self, key) is not None]
        # Beside loss_db, a transmission of 1 reads the same whether it is replaced or multiplied.
        if len(given) != 1 and (given, self.transmission) != (["transmission", "loss_db"], 1):
            surplus = f", not {' and '.join(given)} together" if given else ""
            raise ValueError(f"give exactly one of transmission, distance_km and loss_db{surplus}")
        if len(hers := self.alice_losses) > 1:
            raise ValueError(f"give one loss for Alice's arm, not {' and '.join(hers)} together")
        return self

    @property
    def alice_losses(self) -> list[str]:
        return [key for key in ALICE_LOSS_KEYS if getattr(self, key) is not None]

    @property
    def alice_arm(self) -> "ChannelSection":
        """As a section of its own. Without a loss, the source stands at her station."""
        loss = {key.removeprefix("alice_"): getattr(self, key) for key in self.alice_losses}
        shared = {"time_range": self.time_range, "loss_db_per_km": self.loss_db_per_km}
        return ChannelSection.model_validate(
            {"signal_mode": self.alice_signal_mode} | shared | (loss or {"loss_db": 0.0})
        )

    @property
    def curve_paths(self) -> list[str]:
        """Of both arms."""
        losses = (self.transmission, self.loss_db, self.alice_transmission, self.alice_loss_db)
        return [loss for loss in losses if isinstance(loss, str)]

    @property
    def curve_path(self) -> str | None:
        return next((loss for loss in (self.transmission, self.loss_db) if isinstance(loss, str)), None)


class ReadingOptions(Section):
    """How a table of counts is written."""

    key_pair: KeyPairName | None = None
    detector_order: Annotated[list[str], BeforeValidator(as_detector_order)] | None = None
    rename: RenameMapping | None = None


class CountsSection(ReadingOptions):
    file: TablePath
    failure_probability: OpenProbability = 1e-10


class AnalysisSection(Section):
    method: Annotated[Literal["flag_state", "cutoff"], AnyCase] = "flag_state"
    photons: Annotated[int, Field(ge=1), BeforeValidator(as_whole)] = 2
    bounds: Annotated[Literal["best", "paper"], AnyCase] = "best"
    solver: Annotated[Literal["newton", "frank_wolfe"], AnyCase] = "newton"
    error_correction_efficiency: Annotated[float, Field(ge=1), BeforeValidator(as_number)] = 1.0
    minima: Annotated[Literal["eigenvalue", "sdp"], AnyCase] = "eigenvalue"
    sdp_solver: Annotated[Literal["clarabel", "mosek"], AnyCase] = "clarabel"


class ScenarioModel(Section):
    source: SourceSection = Field(default_factory=SourceSection)
    alice: ReceiverSection | None = None
    receiver: ReceiverSection = Field(validation_alias=AliasChoices("receiver", "bob"))
    channel: ChannelSection | None = None
    counts: CountsSection | None = None
    analysis: AnalysisSection = Field(default_factory=AnalysisSection)
    finite: FiniteSection | None = None
    optimize: dict[str, FreeRange] = Field(default_factory=dict)
    about: About = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _use_our_names(cls, document: object) -> object:
        if not isinstance(document, dict):
            return document
        if "receiver" in document and "bob" in document:
            raise ValueError("bob is another name for receiver; give only one of the two")
        if "alice" in document and document["alice"] is None:
            raise ValueError(
                "alice: the section is empty; it needs a scheme and efficiencies, as receiver does"
            )
        return scenario_in_our_names(document)

    @field_validator("source", "analysis", "finite", "optimize", mode="before")
    @classmethod
    def _empty_is_default(cls, value: object) -> object:
        return {} if value is None else value

    @model_validator(mode="after")
    def _one_kind_of_data(self) -> Self:
        if (self.channel is None) == (self.counts is None):
            raise ValueError("give exactly one of channel (simulated) and counts (measured)")
        return self

    @model_validator(mode="after")
    def _pairs_have_two_stations(self) -> Self:
        source, channel = self.source, self.channel
        stated = sorted(source.model_dump(include=source.model_fields_set, exclude_none=True))
        if self.alice is None:
            keys = [f"source.{key}" for key in stated if key in PAIR_KEYS]
            keys += [
                f"channel.{key}"
                for key, value in channel or ()
                if key.startswith("alice_") and value is not None
            ]
            if keys:
                raise ValueError(f"{keys[0]} needs two stations: {NEEDS_ALICE}")
            return self
        check_source_keys(stated)
        check_analysis(self.analysis.method, self.analysis.bounds)
        if self.alice.key_pair and self.receiver.key_pair not in (None, self.alice.key_pair):
            raise ValueError("alice.key_pair: both stations must make the key from the same pair")
        if channel and channel.resend_probability:
            raise ValueError(
                "channel.resend_probability is not simulated for an entangled link; the proof covers every "
                "attack, and channel.depolarization gives a link its errors"
            )
        return self

    @model_validator(mode="after")
    def _pair_rate_is_known(self) -> Self:
        source = self.source
        if source.pair_rate_hz is not None and source.pairs_per_round is not None:
            raise ValueError("source: give pairs_per_round or pair_rate_hz, not both")
        if source.pair_rate_hz is not None and source.clock_rate_hz is None:
            raise ValueError(
                "source.pair_rate_hz needs source.clock_rate_hz, the number of rounds in a second: the rate "
                "of a pulsed pump, or for a continuous one 1 ÷ the length of a time slot"
            )
        if (mean := source.mean_pairs() or 0) > MAX_MEAN_PHOTONS:
            raise ValueError(
                f"source.pair_rate_hz: at this clock rate that is {mean:g} pairs in a round, more than the "
                f"limit of {MAX_MEAN_PHOTONS:g}"
            )
        if self.alice and self.channel and source.mean_pairs() is None:
            raise ValueError(
                "source.pairs_per_round: a simulated entangled link needs the mean number of pairs that the "
                "source emits in a round, such as 0.05; or give pair_rate_hz with clock_rate_hz"
            )
        return self

    @model_validator(mode="after")
    def _rounds_are_known(self) -> Self:
        channel, finite = self.channel, self.finite
        if not channel or not finite or finite.rounds or finite.key_rounds or finite.max_rounds:
            return self
        if not (channel.curve_paths and self.source.clock_rate_hz):
            raise ValueError(
                "finite.rounds: this key is required with a simulated channel, unless key_rounds is given, "
                "or the channel is a curve against time and source.clock_rate_hz is given"
            )
        return self

    @model_validator(mode="after")
    def _free_keys_exist(self) -> Self:
        schemes = {name: station.scheme for name, station in self.stations.items()}
        check_free_keys(
            self.optimize, self.source, schemes, self.finite is not None, self.channel is not None
        )
        return self

    @model_validator(mode="after")
    def _window_fits_the_clock(self) -> Self:
        for name, station in self.stations.items():
            window, clock = station.detection_window_ns, self.source.clock_rate_hz
            if window and clock and station.dark_count_hz and window * clock > 1e9 * (1 + 1e-3):
                raise ValueError(
                    f"{name}.detection_window_ns: {window:g} ns is longer than a round, which lasts "
                    f"{1e9 / clock:g} ns at source.clock_rate_hz; that would overstate the dark count"
                )
        return self

    @model_validator(mode="after")
    def _angles_start_at_the_key(self) -> Self:
        pair = self.receiver.key_pair
        sent, seen = self.source.states["H"].polarization(), self.receiver.as_receiver().optics[0]
        if (
            not self.alice
            and pair not in (None, "HV")
            and alignment(sent, seen) < seen.purity * math.cos(math.pi / 4)
        ):
            raise ValueError(
                f"source.states: angles count from Bob's first key detector, so with the key pair {pair} "
                "the ideal key states are at 0 and 90, and the check states at 45 and 135"
            )
        return self

    @model_validator(mode="after")
    def _proof_covers_the_devices(self) -> Self:
        source, receiver = self.source.as_source(), self.receiver.as_receiver()
        if self.alice:
            for name, station in self.stations.items():
                with speaking_of(name):
                    check_station(station.as_receiver(), source.both_bases, is_alice=name == "alice")
                    check_time_off(station.as_receiver(), source)
            return self
        if receiver.afterpulse_probability:
            check_afterpulses(receiver.layout)
        if source.both_bases:
            check_both_bases(source, receiver.layout, self.finite.test_fraction if self.finite else None)
        if receiver.unknown_optics and self.analysis.method == "cutoff":
            raise ValueError(
                "receiver.optics: unknown cannot go with analysis.method: cutoff, which needs to know what "
                "each output sees; drop the method, or state the optics"
            )
        check_time_off(receiver, source)
        return self

    @property
    def stations(self) -> dict[str, ReceiverSection]:
        return {"receiver": self.receiver} | ({"alice": self.alice} if self.alice else {})

    def table_paths(self) -> list[str]:
        """As they are written."""
        paths: list[object] = []
        for station in self.stations.values():
            paths += (
                [station.efficiency] if isinstance(station.efficiency, str) else station.efficiency.values()
            )
        others = (self.counts and self.counts.file, *(self.channel.curve_paths if self.channel else ()))
        return [path for path in (*paths, *others) if isinstance(path, str)]
