"""One assumption, and the words for a polarization that several of them use."""

from typing import NamedTuple

from qkdcore._model.polarization import NAMED, Polarization


class Item(NamedTuple):
    name: str
    brief: str
    text: str


def _polarization(polarization: Polarization) -> str:
    text = f"{polarization.angle_deg:g}°"
    if polarization.ellipticity_deg:
        text += f" with an ellipticity of {polarization.ellipticity_deg:g}°"
    if polarization.purity < 1:
        text += f" (passing {(1 - polarization.purity) / 2:.3g} of the opposite polarization)"
    return text


def placed(name: str, polarization: Polarization) -> str:
    return name if NAMED.get(name) == polarization else f"{name} at {_polarization(polarization)}"
