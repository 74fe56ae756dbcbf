"""Alice's register for the pulses of one photon: a qubit.

For exact states it is half of a maximally entangled pair, and A_x = 2 |x⟩⟨x|ᵀ. For states that are only
nearly known it is the key bit itself, which selects one of the two *true* key states.
"""

import numpy as np
from flint import arb

from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, adjugate, balls, conjugate, traces
from qkdcore._model.polarization import QUBIT
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import KEY_BITS, Blur, Register
from qkdcore._model.side_channels import state_distance

# 2 |x⟩⟨x| for H, V, D, A and R. Their values fix an operator on a qubit; only a complex one needs the last.
_PROBES = np.array(
    [[[2, 0], [0, 0]], [[0, 0], [0, 2]], [[1, 1], [1, 1]], [[1, -1], [-1, 1]], [[1, -1j], [1j, 1]]]
)


def qubit_register(source: Source, is_real: bool) -> Register:
    probes = _PROBES[:-1].real.astype(float) if is_real else _PROBES
    kets = np.array([state.ket() for state in source.polarizations])
    if source.has_uncertain_states:
        return _in_true_frame(source, kets, probes)
    operators = np.array([QUBIT * state.operator().T for state in source.polarizations])
    key_maps = kets[: KEY_BITS * len(source.key_bases)].reshape(-1, KEY_BITS, 1, QUBIT)
    of_identity = balls(np.ones(len(probes)))  # her marginal is 1 ÷ 2
    return Register(operators, key_maps, probes, (of_identity, of_identity))


def _in_true_frame(source: Source, kets: Balls, probes: Balls) -> Register:
    """Each true ket is within d = 2 sin(δ ÷ 2) of the stated one, so an overlap is off by ω = (1 + d)² − 1.

    A stated check state is a₀ |H⟩ + a₁ |V⟩. The true one is that combination of the true key states, and a
    rest whose two coefficients have a norm of at most ϱ = d (1 + |a₀| + |a₁|) ÷ √u. Here u = 1 − |⟨H|V⟩| − ω
    is the least eigenvalue that the Gram matrix of the true key states can have.

    A side channel moves each ket by up to e more. The overlap is then off by (1 + d + e)² − 1, and a check
    state lies within r = e (1 + |a₀| + |a₁|) (1 + d √(2 ÷ u)) of the combination that its qubit state would
    be.
    """
    distance = 2 * (arb(source.state_tolerance_deg) / 360).sin_pi()
    overlap_error = (1 + distance) ** 2 - 1
    key, checks = kets[:KEY_BITS], kets[KEY_BITS:]
    gram = key @ conjugate(key).T
    least_eigenvalue = 1 - abs(gram[0, 1]) - overlap_error
    if not least_eigenvalue > 0:
        raise CertificationError("the key states may coincide within their tolerance")
    coefficients = checks @ adjugate(key) / (key[0, 0] * key[1, 1] - key[0, 1] * key[1, 0])
    moved_kets = 1 + abs(coefficients).sum(axis=1)
    spreads = moved_kets * (distance / least_eigenvalue.sqrt())
    leak = state_distance(source)
    radii = moved_kets * (leak * (1 + distance * (2 / least_eigenvalue).sqrt()))
    key_labels, check_labels = list(range(KEY_BITS)), list(range(KEY_BITS, len(kets)))
    blurs = []  # only the last one ends in a true state, and so is normalized
    if source.state_tolerance_deg:
        blurs.append(Blur("state", check_labels, spreads, key_labels, is_normalized=not source.shows_state))
    if source.shows_state:
        blurs.append(Blur("state_leak", check_labels, radii, [], is_normalized=True))

    # Her marginal is half the Gram matrix. Its diagonal is exact, and the first two probes read that.
    stated = traces(balls(probes), gram[None] / 2)[:, 0]
    stated[:KEY_BITS] = arb(1)
    leeway = balls(np.arange(len(probes)) >= KEY_BITS) * ((1 + distance + leak) ** 2 - 1)
    amplitudes = np.concatenate([balls(np.eye(KEY_BITS)), coefficients])
    operators = KEY_BITS * conjugate(amplitudes)[:, :, None] * amplitudes[:, None]
    key_maps = balls(np.eye(KEY_BITS)).reshape(1, KEY_BITS, 1, KEY_BITS)
    return Register(operators, key_maps, probes, (stated - leeway, stated + leeway), tuple(blurs))
