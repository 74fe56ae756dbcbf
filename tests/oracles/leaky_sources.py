"""A laser's pulses as explicit kets with side modes, and the best attack on them. It shares nothing with the
package.

A pulse's state is Σ_r |ket[r]⟩⟨ket[r]|, and Eve does not get r. Where all states are block diagonal, she
loses nothing by looking at the block first. Each such block is a `Light`.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import poisson

from tests.oracles.best_attacks import LN2, best_isometry, sandwiched

_MOST_WITH_SIDE_MODES = 2  # of more photons, Eve uses only their number and their state
_MOST_NEXT_PHOTONS = 2  # she counts the next pulses' photons up to this


class Light(NamedTuple):
    kets: np.ndarray  # [i, x, r, amplitude], not normalized
    shows_state: bool  # then Eve may also dictate Bob's clicks, which is more than light can do


def _marked(infidelity, phase):
    """A side mode. Its first amplitude is that of the unmarked state."""
    return np.array([np.sqrt(1 - infidelity), np.sqrt(infidelity) * phase] if infidelity else [1.0])


def _in_their_span(kets):
    _, weights, basis = np.linalg.svd(kets.reshape(-1, kets.shape[-1]), full_matrices=False)
    return kets @ basis[weights > 1e-9 * weights[0]].conj().T


@dataclass
class Laser:
    alice: object  # with the true states and means
    state_marks: np.ndarray  # [x]: the phase of a side mode
    intensity_marks: np.ndarray  # [i]: ±1
    state: float = 0.0
    intensity: float = 0.0
    trojan_photons: float = 0.0
    phase_randomness: float = 1.0  # in the other rounds the phase is 0
    coherent_photons: int = 2  # Eve keeps the coherence up to this number, and measures any higher one
    next_means: np.ndarray | None = None  # [i, x]: of the pulses that depend on this one

    def _side_modes(self, i, x, photons):
        """Each photon has a time mode for its state, and a colour for its intensity. The light that comes
        back out is one photon or none."""
        differs = not self.alice.makes_key[i]
        time = _marked(self.state, self.state_marks[x])
        colour = _marked(self.intensity, self.intensity_marks[i])
        colour = colour if differs else np.eye(len(colour))[0]
        returned = _marked(self.trojan_photons, self.state_marks[x] * self.intensity_marks[i])
        return reduce(np.kron, [*[time] * photons, *[colour] * max(photons, 1), returned])

    def _fock(self, photons):
        """[i, x, amplitude]: the part of each pulse with so many photons."""
        kets = [
            np.sqrt(numbers[photons]) * reduce(np.kron, [qubit] * photons, self._side_modes(i, x, photons))
            for (i, numbers), (x, qubit) in product(
                enumerate(self.alice.photon_numbers.values()), enumerate(self.alice.kets.values())
            )
        ]
        return np.reshape(kets, (*self.alice.sending.shape, -1)).astype(complex)

    def _partly_coherent(self, parts):
        """q × the mixture of the photon numbers, and 1 − q × their superposition."""
        q, kets = self.phase_randomness, []
        for pulse in np.ndindex(self.alice.sending.shape):
            mixture = block_diag(*(part[pulse] for part in parts))
            kets.append([*np.sqrt(q) * mixture, np.sqrt(1 - q) * mixture.sum(axis=0)])
        return np.reshape(kets, (*self.alice.sending.shape, len(parts) + 1, -1))

    def _own_lights(self):
        is_random, numbers = self.phase_randomness == 1, np.array(list(self.alice.photon_numbers.values()))
        few = [self._fock(photons) for photons in range((1 if is_random else self.coherent_photons) + 1)]
        for kets in [part[:, :, None] for part in few] if is_random else [self._partly_coherent(few)]:
            yield Light(kets, shows_state=False)
        for photons in range(len(few), numbers.shape[1]):
            bare = np.sqrt(numbers[:, photons, None, None])
            kets = self._fock(photons) if photons <= _MOST_WITH_SIDE_MODES else bare
            for state in np.eye(len(self.alice.kets)):
                yield Light((kets * state[:, None])[:, :, None], shows_state=True)

    def lights(self):
        counted = [np.ones(self.alice.sending.shape)]
        if self.next_means is not None:
            counted = [poisson.pmf(photons, self.next_means) for photons in range(_MOST_NEXT_PHOTONS + 1)]
            counted.append(1 - sum(counted))
        for (kets, shows_state), chances in product(self._own_lights(), counted):
            if kets.any():
                yield Light(_in_their_span(kets * np.sqrt(chances)[:, :, None, None]), shows_state)


def _best_on(light, game, rng, steps):
    """What the best attack on one block adds to Σ P̃ 2^(βs), for a key in the first basis."""
    kets, sending, inputs = light.kets, game.alice.sending, light.kets.shape[-1]
    blocks = game.dictating_blocks() if light.shows_state else game.blocks
    sent = np.einsum("ixra,ixrb->ixab", kets.conj(), kets)
    linears, key_maps = [], []
    making_key = np.flatnonzero(game.alice.makes_key * (not light.shows_state))
    bits = (np.sqrt(sending)[:, :, None, None] * kets)[making_key, :2].reshape(-1, 2 * kets.shape[2], inputs)
    for block in blocks:
        above_one = game.gains / game.charge_gain**block.is_stray - sending[:, :, None]
        linear = np.einsum("ixab,ixcd->acbd", sent, np.tensordot(above_one, block.povm, 1))
        linears.append(linear.reshape(inputs * block.povm.shape[1], -1))
        key_maps.append(np.kron(bits, game.kept_root(block, 0)[None]))
    stakes, weight = game.key_gains[making_key, 0] / game.order, np.einsum("ix,ixaa", sending, sent).real
    attack = best_isometry(rng, inputs, linears, key_maps, stakes, game.order, steps, weight)

    total = weight
    for isometry, linear, maps in zip(attack, linears, key_maps, strict=True):
        amplitudes = isometry.reshape(len(linear), -1)
        total += np.vdot(amplitudes, linear @ amplitudes).real
        for stake, kept in zip(stakes, maps @ amplitudes, strict=True):
            eves = [half.conj().T @ half for half in np.split(kept, 2)]
            total += stake * (sandwiched(eves, game.order) - np.trace(sum(eves)).real)
    return total


def best_excess(laser, game, rng, steps):
    """As `Game.excess`, for the best attack found on all of the laser's light."""
    known, total = [], 0.0
    for light in laser.lights():
        if light.shows_state and light.kets.shape[-1] == 1:
            known.append(np.tensordot(np.abs(light.kets[:, :, 0, 0]) ** 2, game.gains, 2))
        else:
            total += _best_on(light, game, rng, steps)
    total += game.best_clicks(np.array(known), np.array(known))
    return (total - 1) / (game.beta * LN2)
