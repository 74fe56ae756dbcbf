"""Devices that cannot exist, and combinations of keys that the proof does not cover."""

import math

import numpy as np

from qkdcore._errors import InputError
from qkdcore._input.scenario.polarization_section import alignment
from qkdcore._input.text import printable
from qkdcore._model.layout import Layout
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Receiver, Source

_ROUNDING = 1e-12  # a lossless receiver that is turned by some angle adds up to 1 only this well
_MARGIN = 1e-9


def refuse_excess_light(receiver: Receiver) -> None:
    """In each setting and mode, the outputs' operators must add up to at most 1."""
    layout = receiver.layout
    highest = np.array(receiver.modes) * (1 + receiver.efficiency_tolerance)
    if receiver.efficiency_errors:
        highest += np.array(receiver.efficiency_errors)
    weights = np.minimum(highest, 1)[:, layout.detector_of] * [
        float(each.share) / 2 for each in layout.outputs
    ]
    stokes = np.array([each.sees.stokes() for each in layout.outputs], dtype=float)
    for setting in layout.settings:
        own = weights * [each.setting == setting for each in layout.outputs]
        direction = own @ stokes
        detected = own.sum(axis=1) + np.linalg.norm(direction, axis=1)
        mode = int(detected.argmax())
        if detected[mode] > 1 + _ROUNDING:
            length = np.linalg.norm(direction[mode])
            worst = direction[mode] / length if length > _ROUNDING else np.zeros(3)
            raise InputError(_excess_light(receiver, setting, mode, own[mode] * (1 + stokes @ worst)))


def _excess_light(receiver: Receiver, setting: str, mode: int, parts: np.ndarray) -> str:
    outputs = zip(receiver.layout.outputs, parts, strict=True)
    listing = ", ".join(f"{output.name} {part:.4g}" for output, part in outputs if part > _ROUNDING)
    places = [f" in the setting {setting}"] if setting else []
    if len(receiver.modes) > 1:
        places.append(f" in {printable(receiver.label(mode))}")
    if receiver.efficiency_tolerance or receiver.efficiency_errors:
        places.append(" at the upper end of the efficiencies' ranges")
    return (
        f"receiver: it would detect more light than arrives{','.join(places)}. For one polarization, the "
        f"chances that its outputs detect a photon add up to {parts.sum():.13g} ({listing}). Check these "
        "outputs' shares and efficiencies; two analysers that are not orthogonal cannot both be lossless"
    )


def check_state_tolerance(key_states: tuple[Polarization, ...], tolerance_deg: float) -> None:
    """The overlap of the true key states is bounded by the stated one plus (1 + d)² − 1."""
    overlap = math.sqrt(max(1 + alignment(*key_states), 0) / 2)
    largest = math.degrees(2 * math.asin((math.sqrt(2 - overlap) - 1) / 2))
    if tolerance_deg and tolerance_deg >= largest - _MARGIN:
        raise ValueError(
            f"within a state_tolerance_deg of {tolerance_deg:g}, the proof cannot rule out that the key "
            f"states H and V coincide; for these states it must be below {largest:.4g}"
        )


def check_both_bases(source: Source, layout: Layout, test_fraction: float | None) -> None:
    """`test_fraction` is None for an asymptotic rate."""
    checks = [output for output in layout.outputs if not output.key]
    if len(source.states) != 4:
        problem = f"exactly four states, two in each basis, but there are {len(source.states)}"
    elif source.state_tolerance_deg:
        problem = "exact states, as the key of the second basis rests on them; drop state_tolerance_deg"
    elif len(checks) != 2 or checks[0].setting != checks[1].setting:
        listing = ", ".join(output.name for output in checks) or "none"
        problem = (
            f"exactly two outputs beside the key outputs, in one setting, but the receiver has {listing}"
        )
    elif not _tell_apart(checks[0].sees, checks[1].sees, source.polarizations[2:]):
        problem = (
            f"the outputs {checks[0].name} and {checks[1].name} to measure the states "
            f"{' and '.join(source.states[2:])}, so that each state favours another of the two"
        )
    elif test_fraction == 0:
        problem = "a finite.test_fraction above 0, as errors then show only in the disclosed sample"
    else:
        return
    raise ValueError(f"source.key_bases: both needs {problem}")


def _tell_apart(first: Polarization, second: Polarization, states: tuple[Polarization, ...]) -> bool:
    leanings = [alignment(first, state) - alignment(second, state) for state in states]
    return min(leanings) < -_MARGIN and max(leanings) > _MARGIN
