"""What Alice's source and Bob's receiver must be like for a result to hold."""

from collections.abc import Iterator
from typing import NamedTuple

from qkdcore._model.layout import Layout
from qkdcore._model.polarization import NAMED, Polarization
from qkdcore._model.scenario import Intensity, Receiver, Source

_UNSTEERED = (
    " Within its tolerance an intensity may change from round to round, but only in a way that was fixed "
    "before the run: Eve cannot steer it."
)


class Item(NamedTuple):
    name: str
    brief: str
    text: str


def source_items(source: Source) -> Iterator[Item]:
    if source.is_single_photon:
        yield Item(
            "photon_numbers", "an ideal single-photon source", "Alice has an ideal single-photon source."
        )
    else:
        accuracy = "within their tolerances" if source.has_range else "exactly as stated"
        yield Item(
            "photon_numbers",
            f"random phases, and intensities {accuracy}",
            "Alice's pulses are mixtures of photon numbers, as those of a laser with a random phase are. "
            + " ".join(map(_intensity, source.intensities))
            + (_UNSTEERED if source.has_range else ""),
        )
    yield _states(source)
    yield _sending(source)
    yield Item(
        "source_isolation",
        "no side channel",
        "Alice's photons show the state and nothing else: their time, colour and shape do not depend on her "
        "choices. No pulse depends on her choices for another, and no light that Eve sends in comes back.",
    )
    if source.both_bases:
        first, second = (" and ".join(states) for states in source.bases.values())
        yield Item(
            "both_bases",
            "both bases make key",
            f"Rounds with {second} make key, as those with {first} do, if Bob measured in the same basis. "
            "Errors show only in the rounds that are disclosed.",
        )


def _intensity(intensity: Intensity) -> str:
    if means := intensity.mean_photons:
        shown = means if len(set(means)) > 1 else means[:1]
        photons = f"a mean of {'/'.join(f'{mean:g}' for mean in shown)} photons"
    else:
        shares = ", ".join(f"{p:g}" for p in intensity.photon_numbers or ())
        photons = f"0, 1, … photons in {shares} of the pulses"
    accuracy = f"within {100 * intensity.tolerance:g}%" if intensity.tolerance else "exactly"
    return f"The intensity {intensity.name} has {photons} ({accuracy})."


def _polarization(polarization: Polarization) -> str:
    text = f"{polarization.angle_deg:g}°"
    if polarization.ellipticity_deg:
        text += f" with an ellipticity of {polarization.ellipticity_deg:g}°"
    if polarization.purity < 1:
        text += f" (passing {(1 - polarization.purity) / 2:.3g} of the opposite polarization)"
    return text


def _placed(name: str, polarization: Polarization) -> str:
    return name if NAMED.get(name) == polarization else f"{name} at {_polarization(polarization)}"


def _states(source: Source) -> Item:
    listed = ", ".join(map(_placed, source.states, source.polarizations))
    if not (tolerance := source.state_tolerance_deg):
        return Item("states", "exact states", f"Her states are exactly {listed}.")
    return Item(
        "states",
        f"states within {tolerance:g}°",
        f"Her states lie within {tolerance:g}° of {listed}. Each is still a pure state of the same qubit, "
        "and the same for all intensities. It may change from round to round, but only in a way that was "
        "fixed before the run.",
    )


def _sending(source: Source) -> Item:
    def chances(intensity: Intensity) -> str:
        disclosed = "" if intensity.makes_key else ", all disclosed"
        return (
            f"{intensity.name} with probability {intensity.probability:.6g} (then the key basis with "
            f"{intensity.key_basis_probability:.6g}{disclosed})"
        )

    picks = f"the key basis with probability {source.intensities[0].key_basis_probability:.6g}"
    if not source.is_single_photon:
        picks = "; ".join(map(chances, source.intensities))
    within = "she sends the states equally often"
    if source.state_probabilities:
        shares = zip(source.states, source.state_shares, strict=True)
        within = "the states have the probabilities " + ", ".join(f"{x} {float(p):.9g}" for x, p in shares)
    return Item(
        "sending_probabilities", "exact probabilities", f"She picks {picks}. Within a basis, {within}."
    )


def receiver_items(receiver: Receiver, covers_mixtures: bool) -> Iterator[Item]:
    yield _efficiencies(receiver)
    yield _mode_range(receiver)
    yield _between_modes(covers_mixtures)
    yield Item(
        "independent_modes",
        "modes do not interfere",
        "Modes do not interfere in the receiver: light in a superposition of two of them clicks as their "
        "mixture would.",
    )
    yield _optics(receiver)
    if any(len(slots) > 1 for setting in receiver.layout.slots for slots in setting):
        yield Item(
            "time_slots",
            "no light outside the two time bins, and equally efficient slots",
            "No light reaches the receiver in the time bins before and after the two of a round, and rounds "
            "do not overlap. A detector with several time slots reports the first that clicks. In each "
            "mode its slots have the same efficiency, but for their stated shares.",
        )
    yield _dark_counts(receiver)
    yield Item(
        "every_click",
        "every click is logged, double clicks too",
        "Every round is in the table, and every click is logged. A round in which several detectors click is "
        "never dropped: if all of them are key outputs, it is kept, and gives Bob a random bit.",
    )
    yield _dead_time(receiver)
    yield _afterpulses(receiver)
    yield Item(
        "no_blinding",
        "no blinding",
        "Eve cannot change how the detectors respond, for instance by blinding or damaging them with bright "
        "light.",
    )
    yield Item(
        "no_back_flash",
        "no back-flash",
        "Nothing leaves the receiver that shows Bob's choice or which detector clicked: no back-flash, no "
        "reflected light, and no time stamp finer than the round.",
    )


def _efficiencies(receiver: Receiver) -> Item:
    margins = []
    if receiver.efficiency_tolerance:
        margins.append(f"{100 * receiver.efficiency_tolerance:g}%")
    if receiver.efficiency_errors:
        margins.append("its error bar")
    accuracy = f"within {' plus '.join(margins)} of" if margins else "exactly"
    brief, shared = f"each efficiency is {accuracy} its listed value", ""
    if any(sum(map(bool, by_setting)) > 1 for by_setting in zip(*receiver.layout.slots, strict=True)):
        brief += ", and the same in all of Bob's settings"
        shared = (
            " In each mode, a detector is equally efficient in all of Bob's settings, but for its outputs' "
            "stated shares. No tolerance or error bar covers a difference between the settings."
        )
    return Item(
        "efficiencies",
        brief,
        f"Every efficiency is {accuracy} its listed value. It is measured from the receiver's entrance, so "
        f"it includes how much a beam splitter's ratio departs, in that mode, from the stated one.{shared}",
    )


def _mode_range(receiver: Receiver) -> Item:
    blocked = (
        "A physical gate or filter must block all other light completely: Eve makes up for any finite "
        "extinction with brighter light. Discarding those clicks in software is not enough either, as the "
        "light still blinds a detector for the round."
    )
    if receiver.efficiency_range is None:
        return Item(
            "mode_range",
            "no light outside the listed modes reaches a detector",
            f"No detector responds to a mode outside the table. {blocked}",
        )
    window = "receiver.efficiency_range [{:g}, {:g}]".format(*receiver.efficiency_range)
    return Item(
        "efficiency_range",
        f"no detector can respond outside {window}",
        f"No detector responds to a mode outside {window}, from {receiver.label(0)} to "
        f"{receiver.label(len(receiver.modes) - 1)}. {blocked}",
    )


def _between_modes(covers_mixtures: bool) -> Item:
    if covers_mixtures:
        return Item(
            "between_modes",
            "efficiencies are linear between modes",
            "Between two listed modes, each efficiency lies on the straight line that joins them, within the "
            "tolerance. Every such mixture of the modes is covered.",
        )
    return Item(
        "between_modes",
        "no modes between the listed ones",
        "Only the listed modes are covered, and no mixture of them: see receiver.between_modes.",
    )


def _choice(layout: Layout) -> str:
    if len(layout.settings) > 1:
        settings = zip(layout.settings, layout.probabilities, strict=True)
        return "Bob picks his settings with exactly these probabilities: " + ", ".join(
            f"{name} {float(probability):g}" for name, probability in settings
        )
    shares = ", ".join(f"{output.name} {float(output.share):g}" for output in layout.outputs)
    return f"Before its polarizer, each output gets this share of the light: {shares}"


def _optics(receiver: Receiver) -> Item:
    layout = receiver.layout
    if receiver.unknown_optics:
        return Item(
            "optics",
            "any polarization optics, if each basis responds within its detectors' efficiencies",
            "Bob's polarization optics may be anything, and may differ from mode to mode. Each basis detects "
            "a photon of a given mode, whatever its polarization, with an efficiency between the least and "
            f"the greatest of its detectors' in that mode. {_choice(layout)}.",
        )
    seen = ", ".join(_placed(output.name, output.sees) for output in layout.outputs)
    return Item(
        "optics",
        "exact optics",
        f"Bob's polarization optics are exactly as stated, in every mode: his outputs see {seen}. "
        f"{_choice(layout)}.",
    )


def _dark_counts(receiver: Receiver) -> Item:
    stray = "Stray light is no dark count: it comes through the channel, so Eve can turn it off."
    if not any(receiver.dark_count):
        return Item("dark_counts", "no dark counts", "The detectors have no dark counts.")
    if receiver.has_dark_range:
        within = f"within {100 * receiver.dark_count_tolerance:g}%"
        return Item(
            "dark_counts",
            f"dark counts {within}",
            f"Dark counts are independent, stay {within} of the listed probabilities in every round, and are "
            f"otherwise outside Eve's control. {stray}",
        )
    return Item(
        "dark_counts",
        "exact dark counts",
        "Dark counts are independent, have exactly the listed probabilities, and are outside Eve's control. "
        "Stating too many raises the rate, so a data sheet's maximum is not the safe side: give their range "
        f"with receiver.dark_count_tolerance. {stray}",
    )


def _dead_time(receiver: Receiver) -> Item:
    if not receiver.hold_off_ns:
        return Item(
            "dead_time",
            "no dead time",
            "The detectors have no dead time: each is fully ready in every round, whatever clicked before. "
            "A hold-off of all detectors together is covered by receiver.hold_off_ns.",
        )
    return Item(
        "dead_time",
        f"all detectors are held off together for {receiver.hold_off_ns:g} ns",
        f"After a round with any click, the hardware turns all detectors off for {receiver.hold_off_ns:g} "
        "ns, in whole rounds and whatever clicked. This starts only when that round has ended, with all its "
        "time slots, but before the next. While they are off, light causes no avalanche: masking their "
        "outputs is not enough. The detectors are then as before. Held-off rounds stay in the "
        "table, as rounds without a click in their true rows. Detectors that go dead one by one are not "
        "covered, even if software discards the clicks in between.",
    )


def _afterpulses(receiver: Receiver) -> Item:
    if not (probability := receiver.afterpulse_probability):
        return Item(
            "afterpulses",
            "no afterpulses",
            "The detectors have no afterpulses. An afterpulse shows which detector clicked before, so it is "
            "no dark count: receiver.afterpulse_probability covers it.",
        )
    return Item(
        "afterpulses",
        f"afterpulses follow at most {100 * probability:g}% of the clicks",
        f"Each click leaves, with a probability of at most {probability:g}, a charge that may fire a "
        "detector once, in a later round. The hardware records every avalanche as a click, and holds no "
        "charge when the run starts. Whether a charge fires in a round does not depend on Bob's setting in "
        "it, so every detector must be on in every setting.",
    )
