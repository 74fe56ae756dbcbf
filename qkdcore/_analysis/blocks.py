"""The blocks of Alice and Bob for one sent photon, with their key maps and features.

The features are, in order: P(o | x) for each of Alice's states, before dark counts (but for the paper's
flags); her marginal and Bob's basis balance for each ideal state; and for each tail the weight above it and
what the flags show beyond its minimum.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qkdcore._analysis.povm import Povm, block_operators, dark_matrix
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._model.balls import Floats
from qkdcore._model.operators import PROJECTORS
from qkdcore._model.scenario import KEPT_OUTCOMES, OUTCOMES, Receiver, Scenario
from qkdcore._model.source import key_states, state_projectors
from qkdcore._model.witnesses import Style, Tail, has_flags, witness_weights
from qkdcore._problem import Stack

_WHITENING_MARGIN = 1e-13


@dataclass(frozen=True, eq=False)
class PhotonBlocks:
    stacks: tuple[Stack, ...]
    whiteners: tuple[Floats, ...]  # per stack
    positions: tuple[list[int], ...]  # per stack, where its blocks stand in the certificate


def late_dark_matrix(receiver: Receiver, style: Style) -> Floats:
    """The least dark counts, unless the features include them already."""
    share = 0.0 if style == "paper" else 1 - receiver.dark_count_tolerance
    return dark_matrix(receiver.scheme, tuple(dark * share for dark in receiver.dark_count))


def kept_chances(receiver: Receiver, style: Style) -> Floats:
    return np.asarray(late_dark_matrix(receiver, style)[list(KEPT_OUTCOMES)].sum(axis=0))


def build_blocks(
    scenario: Scenario,
    relaxation: Relaxation,
    povm: Povm,
    tails: tuple[Tail, ...],
    weight: float,
    readout: Floats | None = None,
) -> PhotonBlocks:
    """`weight` multiplies the entropy. With a `readout`, the stacks hold its rows and not the features."""
    pieces, position = defaultdict(list), 0
    for photons, operators in _bob_operators(scenario.receiver, relaxation, povm):
        count, _, d, _ = operators.shape
        pieces[d].append((operators, _tail_features(relaxation, tails, photons, count, d), position))
        position += count

    key, sent = key_states(scenario.source).astype(float), state_projectors(scenario.source).astype(float)
    stacks, whiteners, positions = [], [], []
    for d, parts in pieces.items():
        bob = np.concatenate([operators for operators, _, _ in parts])
        outcomes, sums, kept = bob[:, :-3], bob[:, -3:-1], bob[:, -1]
        on_tails = np.concatenate([features for _, features, _ in parts])
        features = np.concatenate([_given(sent, outcomes), _given(PROJECTORS, sums), on_tails], axis=1)
        if readout is not None:
            features = (readout.T @ features.reshape(len(bob), -1, 4 * d * d)).reshape(
                len(bob), -1, 2 * d, 2 * d
            )
        whitener = _whiten(kept)
        root = np.sqrt(weight) * whitener @ kept
        kraus = (key[:, None, :, None] * root[:, None, :, None, :]).reshape(len(bob), 2, d, 2 * d)
        stacks.append(Stack(kraus, features))
        whiteners.append(whitener)
        positions.append([start + i for operators, _, start in parts for i in range(len(operators))])
    return PhotonBlocks(tuple(stacks), tuple(whiteners), tuple(positions))


def _given(projectors: Floats, bob: Floats) -> Floats:
    """2 |x⟩⟨x| ⊗ M for each state and each of Bob's operators."""
    joint = 2 * projectors[:, None, :, None, :, None] * bob[:, None, :, None, :, None, :]
    return joint.reshape(len(bob), -1, 2 * bob.shape[-1], 2 * bob.shape[-1])


def _bob_operators(receiver: Receiver, relaxation: Relaxation, povm: Povm) -> list[tuple[int, Floats]]:
    """Runs of blocks in order: their photon number, and [block, (outcomes, 1, balance, kept), d, d]."""
    outcomes = len(OUTCOMES[receiver.scheme])
    balance = ((np.arange(outcomes) < 4) - receiver.key_basis_probability) * (receiver.scheme == "active")
    on_flags = np.vstack(
        [np.eye(outcomes), np.ones(outcomes), balance, kept_chances(receiver, relaxation.style)]
    )
    on_photons = on_flags @ dark_matrix(receiver.scheme, relaxation.witness_dark_count)
    on_photons[-2] = 0  # exactly, as photons cannot choose Bob's basis
    runs = [
        (photons, operators)
        for photons in range(relaxation.photons + 1)
        for operators in block_operators(povm, relaxation.optics.blocks(photons), on_photons)
    ]
    if has_flags(receiver, relaxation.style):
        runs.append((relaxation.photons + 1, on_flags.T[:, :, None, None]))
    return runs


def _tail_features(
    relaxation: Relaxation, tails: tuple[Tail, ...], photons: int, count: int, d: int
) -> Floats:
    features = np.zeros((count, 2, len(tails), 2 * d, 2 * d))
    for index, tail in enumerate(tails):
        features[:, 0, index] = (photons > tail.above) * np.eye(2 * d)
        if photons > relaxation.photons:
            weights = witness_weights(relaxation.optics.scheme, tail.witness, relaxation.witness_bias)
            features[:, 1, index] = np.tensordot(weights.T, 2 * PROJECTORS, 1) - tail.minimum * np.eye(2)
    return features.reshape(count, -1, 2 * d, 2 * d)


def _whiten(kept: Floats) -> Floats:
    """C with C kept Cᵀ just under 1, and zero on the basis states that are never kept."""
    diagonal = np.einsum("bii->bi", kept)
    scales = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(diagonal.shape), where=diagonal > 1e-200)
    unit = kept * scales[:, :, None] * scales[:, None, :]
    np.einsum("bii->bi", unit)[:] = 1 + _WHITENING_MARGIN
    return np.linalg.inv(np.linalg.cholesky(unit)) * scales[:, None, :]
