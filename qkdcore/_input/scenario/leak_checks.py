"""Flaws of a source that the proof does not cover together, each with the way on."""

from decimal import ROUND_CEILING, Context

from qkdcore._errors import InputError
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import Source


def check_memory(source: Source, states_memory: bool) -> None:
    if source.phase_randomness < 1 and not states_memory:
        raise ValueError(
            "a phase_randomness below 1 needs memory_rounds: the number of earlier pulses on which a pulse's "
            "phase can depend. It is at least 1 if light is left in the laser from the pulse before, and 0 "
            "only if the phases are independent"
        )


def check_patterning(source: Source) -> None:
    if listed := [each.name for each in source.intensities if each.mean_photons is None]:
        what = (
            "this source lists no intensities, and so sends single photons"
            if source.is_single_photon
            else f"the intensity {quoted(listed[0])} is given by photon_numbers"
        )
        raise ValueError(
            f"patterning is proved only for a laser, with mean_photons, but {what}. In its place, cover the "
            "change of a pulse with its intensity's tolerance, state what the next pulses show of a round's "
            "choices under side_channels, and give memory_rounds"
        )
    if not source.memory_rounds:
        raise ValueError(
            "patterning needs memory_rounds of at least 1: the number of earlier pulses on whose choices a "
            "pulse's mean can depend"
        )
    if source.phase_randomness < 1:
        raise ValueError(
            "patterning cannot go with a phase_randomness below 1, as its proof needs the next pulses' "
            f"phases to be random. {_in_place_of_patterning(source)}"
        )


def _in_place_of_patterning(source: Source) -> str:
    """Coherent states of one phase and the means a and b have an infidelity of at most (√a − √b)²."""
    change = source.patterning
    tolerances = {each.name: each.tolerance + change + each.tolerance * change for each in source.intensities}
    greatest = max(max(each.mean_photons or ()) * (1 + each.tolerance) for each in source.intensities)
    photons = source.memory_rounds * greatest
    intensity = photons * change**2 / (1 - change)  # at least photons × (√(1 + δ) − √(1 − δ))²
    state = intensity / 4  # at least photons × (1 − √(1 − δ))², as it is measured from the middle
    widened = ", ".join(
        f"{printable(each.name)}: {_rounded_up(tolerances[each.name])}"
        for each in source.intensities
        if any(each.mean_photons or ())
    )
    return (
        f"Leave it out, and widen each intensity's tolerance ({widened}). If the modulator leaves the phase "
        f"alone, also add {{state: {_rounded_up(state)}, intensity: {_rounded_up(intensity)}}} to "
        "side_channels, for what the next pulses show. Only one intensity may then make key"
    )


def _rounded_up(value: float) -> str:
    return f"{float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(value))):g}"


def attenuation_obstacle(source: Source) -> str | None:
    """Why this source can have no attenuator, if it cannot."""
    if source.is_single_photon:
        return (
            "it needs an intensity with photon_numbers, such as dot: {photon_numbers: [0, 1]}; "
            "a loss after Alice's station belongs to the channel"
        )
    if any(each.mean_photons is not None for each in source.intensities):
        return (
            "it is for a source that is given by photon_numbers alone; "
            "a laser's mean_photons is stated behind the attenuator"
        )
    return None


def refuse_several_key_intensities(source: Source) -> None:
    making_key = [printable(each.name) for each in source.intensities if each.makes_key]
    if source.shows_intensity and len(making_key) > 1:
        key = "intensity" if source.intensity_leak else "trojan_photons"
        raise InputError(
            f"source.side_channels.{key} tells Eve something of a pulse's intensity, so only one intensity "
            f"may make key, but {', '.join(making_key)} do. Give all but one of them makes_key: false, or "
            "let `qkdcore optimize` arrange it"
        )
