"""Alice's qubit, through which her states enter the state ρ of Alice and Bob for one sent photon.

For exact states it is half of a maximally entangled pair, and P(o | x) = 2 Tr[(|x⟩⟨x|ᵀ ⊗ M_o) ρ].
For states within a tolerance it is the key bit itself, which selects one of the two *true* key states.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, Matrices, adjugate, balls, conjugate, per_precision
from qkdcore._model.scenario import Source

# 2 |x⟩⟨x| for H, V, D, A and R. Their values fix a 2 × 2 operator; the last is needed only for a complex one.
_PROBES = np.array(
    [[[2, 0], [0, 0]], [[0, 0], [0, 2]], [[1, 1], [1, 1]], [[1, -1], [-1, 1]], [[1, -1j], [1j, 1]]]
)


def probes(is_real: bool) -> Matrices:
    return _PROBES[:4].real.copy() if is_real else _PROBES


@dataclass(frozen=True, eq=False)
class Frame:
    probes: Matrices
    sent: Balls  # [x]: the operator A with P₀(o | x) = Tr[(A ⊗ M_o) ρ]
    keys: Balls  # [key basis]: K, whose rows are the states that carry the bits 0 and 1
    marginal: tuple[Balls, Balls]  # [probe]: the least and the greatest Tr(probe ρ)
    # [check state]: ϱ, with |√P(o | x) − √P₀(o | x)| ≤ ϱ √(P(o | H) + P(o | V)). Empty for exact states.
    spreads: Balls


@per_precision
def alice_frame(source: Source, is_real: bool) -> Frame:
    basis = probes(is_real)
    ones = balls(np.ones(len(basis)))
    kets = np.array([state.ket() for state in source.polarizations])
    if not source.state_tolerance_deg:
        sent = np.array([2 * state.operator().T for state in source.polarizations])
        keys = kets[: 2 * len(source.key_bases)].reshape(-1, 2, 2)
        return Frame(basis, sent, keys, (ones, ones), balls([]))

    distance = 2 * (arb(source.state_tolerance_deg) / 360).sin_pi()  # between a true ket and the stated one
    key, overlap_error = kets[:2], (1 + distance) ** 2 - 1
    gram = key @ conjugate(key).T
    least_eigenvalue = 1 - abs(gram[0, 1]) - overlap_error  # of the true key states' Gram matrix
    if not least_eigenvalue > 0:
        raise CertificationError("the key states may coincide within their tolerance")
    # Each stated state as a₀ |H⟩ + a₁ |V⟩.
    mixed = kets[2:] @ adjugate(key) / (key[0, 0] * key[1, 1] - key[0, 1] * key[1, 0])
    amplitudes = np.concatenate([balls(np.eye(2)), mixed])
    spreads = np.array([distance * (1 + abs(a) + abs(b)) for a, b in mixed]) / least_eigenvalue.sqrt()

    stated = np.array([(probe @ gram).trace().real / 2 for probe in balls(basis)])
    leeway = balls(np.arange(len(ones)) >= 2) * overlap_error
    stated[:2] = ones[:2]
    sent = 2 * conjugate(amplitudes)[:, :, None] * amplitudes[:, None]
    return Frame(basis, sent, balls(np.eye(2)[None]), (stated - leeway, stated + leeway), spreads)
