"""Whether a receiver, as stated or as a hint would change it, could exist."""

import numpy as np

from qkdcore._errors import InputError
from qkdcore._model.efficiencies import ROUNDING, detection_estimates, efficiency_range
from qkdcore._model.optics import brightness
from qkdcore._model.scenario import Receiver


def refuse_excess_light(receiver: Receiver) -> None:
    """In each setting and mode, the outputs' operators must add up to at most 1."""
    layout = receiver.layout
    if brightness(layout) <= 1:  # even at unit efficiency
        return
    for setting, detected in zip(layout.settings, detection_estimates(receiver), strict=True):
        mode = int(detected.argmax())
        if detected[mode] > 1 + ROUNDING - 1e-15:  # the checker, which is exact, must not refuse what passes
            shares = [float(each.share) / 2 * (each.setting == setting) for each in layout.outputs]
            halves = efficiency_range(receiver)[1][mode, layout.column_of] * shares
            stokes = np.array([each.sees.stokes() for each in layout.outputs], dtype=float)
            length = np.linalg.norm(direction := halves @ stokes)
            worst = direction / length if length > ROUNDING else np.zeros(3)
            raise InputError(_excess_light(receiver, setting, mode, halves * (1 + stokes @ worst)))


def _excess_light(receiver: Receiver, setting: str, mode: int, parts: np.ndarray) -> str:
    outputs = zip(receiver.layout.outputs, parts, strict=True)
    listing = ", ".join(f"{output.name} {part:.4g}" for output, part in outputs if part > ROUNDING)
    places = [f" in the setting {setting}"] if setting else []
    if len(receiver.modes) > 1:
        places.append(f" in {receiver.label(mode)}")
    if receiver.efficiency_tolerance or receiver.efficiency_errors:
        places.append(" at the upper end of the efficiencies' ranges")
    return (
        f"receiver: it would detect more light than arrives{','.join(places)}. For one polarization, the "
        f"chances that its outputs detect a photon add up to {parts.sum():.13g} ({listing}). Check these "
        "outputs' shares and efficiencies; two analysers that are not orthogonal cannot both be lossless"
    )
