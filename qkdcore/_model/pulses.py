"""The sectors of a source that prepares its pulses: one for all that Eve cannot tell apart.

An empty pulse shows nothing, and so hides its key bit, unless a side channel shows x. One photon is a qubit.
Several photons show the state x, and past the last photon number that is told apart, the intensity i too.
They earn no key.
"""

import numpy as np
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, balls, is_exactly_zero, per_precision, ratio, smaller
from qkdcore._model.photon_numbers import MORE
from qkdcore._model.qubit import qubit_register
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import KEY_BITS, Alice, Register, Sector, empty_register
from qkdcore._model.side_channels import intensity_blurs
from qkdcore._model.source import making_key
from qkdcore._model.weights import component_weights


@per_precision
def describe_pulses(source: Source, is_real: bool, neighbours: int) -> Alice:
    least, most = component_weights(source, neighbours)
    pulses = np.arange(least[:, :, 0].size).reshape(least.shape[:2])  # [i, x]
    qubit, nothing = qubit_register(source, is_real), empty_register(balls([1.0]), len(source.key_bases))
    no_key = balls(np.zeros((len(source.key_bases), len(source.intensities))))

    def sector(m: int, own: NDArray[np.intp], register: Register = nothing, earns: bool = False) -> Sector:
        own = own.ravel()
        labels = own % len(register.operators)  # the state x, or else the one label 0
        weights = _key_weights(source, least[:, :, m]) if earns else no_key
        return Sector(
            m, register, own, labels, least[:, :, m].ravel()[own], most[:, :, m].ravel()[own], weights
        )

    empty = (
        [sector(0, of_state) for of_state in pulses.T]
        if source.shows_state
        else [sector(0, pulses, earns=True)]
    )
    others = [
        *empty,
        *(
            sector(m, of_state)
            for m in range(2, MORE)
            if not is_exactly_zero(most[:, :, m])
            for of_state in pulses.T
        ),
        *(sector(MORE, pulse) for pulse in pulses.reshape(-1, 1)),
    ]
    sectors = (
        sector(1, pulses, qubit, earns=True),
        *(each for each in others if not is_exactly_zero(each.most)),
    )
    return Alice(sectors, (1 - least.sum(axis=2)).ravel(), source.has_range, intensity_blurs(source))


def _key_weights(source: Source, least: Balls) -> Balls:
    """[key basis, i]: w(i, m) = P(i and the basis) × 2 min_x P(x | basis) P(m | i, x), if i makes key."""
    joint = least * [ratio(share) for share in source.state_shares]
    by_basis = joint.T[: KEY_BITS * len(source.key_bases)].reshape(-1, KEY_BITS, len(joint))
    return np.asarray(making_key(source) * KEY_BITS * smaller.reduce(by_basis, axis=1))
