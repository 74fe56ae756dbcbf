"""How far side channels move a pulse's ket, with all its modes, from the one that the proof refers to."""

import numpy as np
from flint import arb

from qkdcore._model.balls import balls
from qkdcore._model.photon_numbers import MORE, photon_number_range
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import Blur
from qkdcore._model.source import sending_probabilities


def _distance(infidelity: float) -> arb:
    """e(ε) = √(2 − 2√(1 − ε)), between two kets. Written so that no digits cancel."""
    return (2 * arb(infidelity) / (1 + (1 - arb(infidelity)).sqrt())).sqrt()


def state_distance(source: Source) -> arb:
    """e, between one photon and its qubit state. Light with a mean of μ photons is empty in 1 − μ or more."""
    return _distance(source.state_leak) + _distance(source.trojan_photons)


def intensity_blurs(source: Source) -> tuple[Blur, ...]:
    """The intensity that makes key defines the components. In any other, m photons are within e' √max(1, m)
    of those, with e' = e(intensity) + 2 e(Trojan). So its whole pulse is within r = e' √(Σ_m max(1, m)
    P(m))."""
    if not source.shows_intensity:
        return ()
    distance = _distance(source.intensity_leak) + 2 * _distance(source.trojan_photons)
    is_decoy = np.array([not each.makes_key for each in source.intensities])
    pulses = np.flatnonzero(is_decoy[:, None] & (sending_probabilities(source) > 0)).tolist()
    most = photon_number_range(source)[1].reshape(-1, MORE + 1)[pulses, :MORE]
    radii = np.array([distance * total.sqrt() for total in most.dot(balls(np.maximum(1, range(MORE))))])
    return (Blur("intensity_leak", pulses, radii, limited_by=[], is_normalized=True),)
