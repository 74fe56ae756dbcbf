"""Bob's POVM, built by adding one photon at a time and OR-ing the clicks.

No step subtracts, so small probabilities keep their digits and impossible patterns are exactly zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import groupby
from math import prod

import numpy as np

from qkdcore._model.balls import Floats
from qkdcore._model.cover import Block, Optics
from qkdcore._model.operators import PROJECTORS
from qkdcore._model.scenario import OUTCOMES, Column, Scheme

_BATCH_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Povm:
    """The operators of each mode alone, without dark counts; `block_operators` joins the modes."""

    optics: Optics
    # Per photon number n: [mode, setting, click pattern, n + 1, n + 1], in the Fock basis by V photons.
    per_mode: tuple[Floats, ...]

    @property
    def depth(self) -> int:
        return len(self.per_mode) - 1


@cache
def _union(patterns: int) -> Floats:
    """[p, q, r]: 1 where the clicks q and r together are p."""
    masks = np.arange(patterns)
    return (masks[:, None, None] == masks[:, None] | masks).astype(float)


def _join(left: Floats, right: Floats, union: Floats) -> Floats:
    """Σ_qr union[p, q, r] left[q] ⊗ right[r], over the leading axes [block, setting]."""
    *batch, patterns, a, _ = left.shape
    b, results = right.shape[-1], union.shape[-3]
    mixed = union @ right.reshape(*batch, 1, patterns, b * b)
    joined = left.reshape(*batch, 1, patterns, a * a).mT @ mixed
    return joined.reshape(*batch, results, a, a, b, b).swapaxes(-3, -2).reshape(*batch, results, a * b, a * b)


def _one_photon(optics: Optics) -> Floats:
    z = optics.key_basis_probability
    if optics.scheme == "active":
        paths = PROJECTORS.reshape(2, 2, 2, 2)
    else:
        paths = (PROJECTORS * np.array([z, z, 1 - z, 1 - z])[:, None, None])[None]
    detectors = paths.shape[1]
    efficiency = np.array([[float(e) for e in column] for column in optics.modes]).reshape(-1, detectors)
    result = np.zeros((len(efficiency), len(paths), 2**detectors, 2, 2))
    result[:, :, 0] = np.einsum("md,sdij->msij", 1 - efficiency, paths)
    result[:, :, 1 << np.arange(detectors)] = efficiency[:, None, :, None, None] * paths
    return result


@cache
def _split_off_photon(photons: int) -> Floats:
    """The isometry from n photons in a mode to (n − 1 photons) ⊗ (one photon)."""
    isometry = np.zeros((photons, 2, photons + 1))
    for vertical in range(photons):
        isometry[vertical, 0, vertical] = np.sqrt((photons - vertical) / photons)
        isometry[vertical, 1, vertical + 1] = np.sqrt((vertical + 1) / photons)
    return isometry.reshape(2 * photons, photons + 1)


def build_povm(optics: Optics, depth: int) -> Povm:
    """The operators for up to `depth` photons in each mode."""
    single = _one_photon(optics)
    vacuum = np.zeros((*single.shape[:3], 1, 1))
    vacuum[:, :, 0] = 1
    per_mode = [vacuum, single]
    for photons in range(2, depth + 1):
        split = _split_off_photon(photons)
        per_mode.append(split.T @ _join(per_mode[-1], single, _union(single.shape[2])) @ split)
    return Povm(optics, tuple(per_mode))


@cache
def dark_matrix(scheme: Scheme, dark_count: Column) -> Floats:
    """[o, o']: the probability that dark counts turn outcome o' into o."""
    matrix: Floats = np.eye(2 if scheme == "active" else 1)
    for dark in reversed(dark_count):
        matrix = np.kron(matrix, [[1 - dark, 0], [dark, 1]]).astype(float)
    return matrix


def block_dimension(block: Block) -> int:
    """Of Bob's part."""
    return prod(count + 1 for _, count in block)


def block_operators(povm: Povm, blocks: Sequence[Block], weights: Floats) -> Iterator[Floats]:
    """Σ_o weights[i, o] × (the operator of outcome o), as [block, i, d, d], in runs of one shape."""
    z, outcomes = povm.optics.key_basis_probability, len(OUTCOMES[povm.optics.scheme])
    settings = np.array([z, 1 - z] if povm.optics.scheme == "active" else [1.0])
    patterns = outcomes // len(settings)
    weighted = weights.reshape(-1, len(settings), patterns).swapaxes(0, 1) * settings[:, None, None]
    union = _union(patterns)
    last_union = (weighted @ union.reshape(patterns, -1)).reshape(len(settings), -1, patterns, patterns)

    for shape, run in groupby(blocks, key=lambda block: tuple(count for _, count in block)):
        members = list(run)
        if not shape:
            yield weighted[:, :, 0].sum(axis=0).reshape(1, -1, 1, 1)
            continue
        modes = np.array(members)[:, :, 0]
        batch = max(1, _BATCH_ENTRIES // (patterns**2 * block_dimension(members[0]) ** 2))
        for start in range(0, len(members), batch):
            *others, last = (povm.per_mode[n][modes[start : start + batch, i]] for i, n in enumerate(shape))
            if others:
                yield _join(reduce(lambda a, b: _join(a, b, union), others), last, last_union).sum(axis=1)
            else:
                yield np.einsum("sip,bspjk->bijk", weighted, last)


def with_alice(per_state: Floats) -> Floats:
    """From Bob's operators [block, x, d, d] to Σ_x 2|x><x| ⊗ operator, the observable Σ_x P(… | x)."""
    blocks, _, d, _ = per_state.shape
    joint = 2 * PROJECTORS.reshape(4, 4).T @ per_state.reshape(blocks, 4, d * d)
    return joint.reshape(blocks, 2, 2, d, d).swapaxes(2, 3).reshape(blocks, 2 * d, 2 * d)
