"""The known attacks and faults against which a result says nothing."""

from collections.abc import Iterator

from qkdcore._caveats.receiver_assumptions import shares_across_settings
from qkdcore._caveats.sides import named_sides
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Receiver, Scenario, Source

_UNLISTED_MODES = (
    "Light in a mode that the efficiency table lacks, such as another arrival time, angle or wavelength, "
    "even if a filter dims it or software discards its clicks; and modes that interfere in the receiver."
)
_BLINDING = "Detectors that bright light blinds or damages, and light that a click sends back to Eve."


def not_covered(scenario: Scenario) -> Iterator[str]:
    source, receiver = scenario.source, scenario.receiver
    yield (
        "Devices that differ from the numbers on this page. The check proves what follows from them, and "
        "cannot prove that they were measured rightly."
    )
    if scenario.finite is None:
        yield "The finite size of a real run. A key length needs a plan, made with the section “finite”."
    if scenario.analysis.method == "cutoff":
        yield f"Light of more than {scenario.analysis.photons} photons, which Eve is free to send."
    if isinstance(source, Pairs):
        yield from _of_stations(scenario)
    else:
        yield from _of_source(source)
        yield from _of_receiver(receiver)
    yield "Faults in the random numbers, the authentication, the error correction or the hashing."


def _of_stations(scenario: Scenario) -> Iterator[str]:
    yield "Any error in what either station's outputs see."
    yield _UNLISTED_MODES
    yield (
        "Light at the edge of a round, which one detector counts in it and another in the next; a window "
        "that slides with the clicks; and a delay that is fitted to the run's own coincidences."
    )
    yield _BLINDING
    for side in named_sides(scenario):
        if shares_across_settings(side.receiver.layout):
            yield (
                f"A detector whose efficiency in some mode depends on {side.person}'s setting. A column for "
                f"each output in {side.section}.efficiency covers it."
            )
        if side.receiver.dead_time_ns:
            yield (
                f"A detector of {side.person}'s that light keeps dead without a click, or that recovers "
                "later than stated."
            )
        elif not side.receiver.hold_off_ns:
            yield (
                f"Dead time at {side.person}'s station. The keys {side.section}.hold_off_ns and "
                f"{side.section}.dead_time_ns cover it."
            )
    yield "Afterpulses, at either station."


def _of_source(source: Source) -> Iterator[str]:
    if not source.trojan_photons:
        yield (
            "Trojan light that comes back out of the source. The key source.side_channels.trojan_photons "
            "covers it."
        )
    yield (
        "Light that seeds Alice's laser, shows its phase or damages her isolation, and any other way to "
        "steer her source."
    )
    if not source.state_leak:
        yield (
            "A spectrum, timing or shape that shows the state. The key source.side_channels.state covers it."
        )
    if len(source.intensities) > 1 and not source.intensity_leak:
        yield (
            "A spectrum, timing or shape that shows the intensity. The key source.side_channels.intensity "
            "covers it."
        )
    if source.phase_randomness == 1 and not source.is_single_photon:
        yield "A phase that is not fully random. The key source.phase_randomness covers it."
    if source.memory_rounds:
        yield (
            "Pulses that depend on rounds further back than source.memory_rounds, or that show more of "
            "earlier choices than the stated patterning and side channels allow."
        )
    else:
        yield (
            "Pulses that depend on earlier ones. The keys source.patterning and source.memory_rounds cover "
            "them."
        )
    if not source.state_tolerance_deg:
        yield "Any error in Alice's states. The key source.state_tolerance_deg covers one."


def _of_receiver(receiver: Receiver) -> Iterator[str]:
    if not receiver.unknown_optics:
        remedy = (
            ""
            if receiver.scheme in ("time_bin", "custom")
            else " The key receiver.optics: unknown covers it."
        )
        yield f"Any error in what Bob's outputs see.{remedy}"
    yield _UNLISTED_MODES
    if shares_across_settings(receiver.layout):
        yield (
            "A detector whose efficiency in some mode depends on Bob's setting. A column for each output in "
            "receiver.efficiency covers it."
        )
    yield _BLINDING
    if receiver.dead_time_ns:
        yield "A detector that light keeps dead without a click, or that recovers later than stated."
    elif receiver.hold_off_ns:
        yield "Detectors that go dead one by one. This result is for a hold-off of all detectors together."
    else:
        yield (
            "Dead time. The key receiver.hold_off_ns covers a hold-off of all detectors together, and "
            "receiver.dead_time_ns a passive receiver's detectors that go dead one by one."
        )
    if not receiver.afterpulse_probability:
        yield "Afterpulses. The key receiver.afterpulse_probability covers them."
