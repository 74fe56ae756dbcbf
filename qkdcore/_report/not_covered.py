"""The known attacks and faults against which a result says nothing."""

from collections.abc import Iterator

from qkdcore._model.scenario import Scenario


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
    yield (
        "Side channels of the source: a phase that is not random, pulses that depend on earlier ones, a "
        "spectrum or timing that shows the state, and light that Eve sends into the source."
    )
    if not source.state_tolerance_deg:
        yield "Any error in Alice's states. The key source.state_tolerance_deg covers one."
    if not receiver.unknown_optics:
        remedy = (
            ""
            if receiver.scheme in ("time_bin", "custom")
            else " The key receiver.optics: unknown covers it."
        )
        yield f"Any error in what Bob's outputs see.{remedy}"
    yield (
        "Light in a mode that the efficiency table lacks, such as another arrival time, angle or wavelength, "
        "even if a filter dims it or software discards its clicks; and modes that interfere in the receiver."
    )
    if len(receiver.layout.settings) > 1:
        yield "A detector whose efficiency in some mode depends on Bob's setting."
    yield "Detectors that bright light blinds or damages, and light that a click sends back to Eve."
    if receiver.hold_off_ns:
        yield "Detectors that go dead one by one. Only a hold-off of all detectors together is covered."
    else:
        yield "Dead time. The key receiver.hold_off_ns covers a hold-off of all detectors together."
    if not receiver.afterpulse_probability:
        yield "Afterpulses. The key receiver.afterpulse_probability covers them."
    yield "Faults in the random numbers, the authentication, the error correction or the hashing."
