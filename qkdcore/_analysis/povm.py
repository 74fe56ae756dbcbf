"""Bob's POVM, built by adding one photon at a time and OR-ing the clicks.

No step subtracts, so small probabilities keep their digits and impossible patterns are exactly zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from itertools import groupby
from math import prod

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._model.balls import Floats, Matrices, balls, midpoints
from qkdcore._model.layout import Layout
from qkdcore._model.operators import dark_response
from qkdcore._model.optics import Block, Optics, per_setting
from qkdcore._model.scenario import Column

_BATCH_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Povm:
    """The operators of each mode alone, without dark counts; `block_operators` joins the modes."""

    optics: Optics
    # Per photon number n: [mode, setting, click pattern, n + 1, n + 1], in the Fock basis by V photons.
    per_mode: tuple[Matrices, ...]

    @property
    def depth(self) -> int:
        return len(self.per_mode) - 1


@lru_cache(maxsize=16)
def _places(layout: Layout) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """[o]: its setting, and its pattern, which is its place among that setting's outcomes."""
    settings = np.array([outcome.setting for outcome in layout.outcomes])
    return settings, np.arange(len(settings)) - np.searchsorted(settings, settings)


@lru_cache(maxsize=16)
def _in_settings(layout: Layout) -> Floats:
    """[setting, o, pattern]: the setting's probability, where that pattern there is the outcome o."""
    settings, patterns = _places(layout)
    chances = np.zeros((len(layout.settings), len(settings), patterns.max() + 1))
    chances[settings, range(len(settings)), patterns] = np.array(layout.probabilities, dtype=float)[settings]
    return chances


@lru_cache(maxsize=16)
def _union(layout: Layout) -> Floats:
    """[setting, p, q, r]: 1 where the clicks q and r together are seen as p."""
    return _union_of_slots(tuple(tuple(map(len, setting)) for setting in layout.slots))


@cache
def _union_of_slots(settings: tuple[tuple[int, ...], ...]) -> Floats:
    def detector(slots: int) -> Matrices:
        times = np.array([np.inf, *range(slots)])  # of the first click
        return np.asarray(times[:, None, None] == np.minimum.outer(times, times), dtype=float)

    unions = [reduce(lambda a, b: np.kron(a, b), map(detector, reversed(setting))) for setting in settings]
    most = max(map(len, unions))
    return np.array([np.pad(union, (0, most - len(union))) for union in unions])


def _join(left: Matrices, right: Matrices, union: Floats) -> Matrices:
    """Σ_qr union[p, q, r] left[q] ⊗ right[r], over the leading axes [block, setting]."""
    *batch, patterns, a, _ = left.shape
    b, results = right.shape[-1], union.shape[-3]
    mixed = union @ right.reshape(*batch, 1, patterns, b * b)
    joined = left.reshape(*batch, 1, patterns, a * a).mT @ mixed
    return joined.reshape(*batch, results, a, a, b, b).swapaxes(-3, -2).reshape(*batch, results, a * b, a * b)


def _one_photon(optics: Optics) -> Matrices:
    layout, (settings, patterns) = optics.layout, _places(optics.layout)
    outcome_of = {outcome.clicks: o for o, outcome in enumerate(layout.outcomes)}
    single = [outcome_of[output,] for output in range(len(layout.outputs))]
    result = np.zeros(
        (len(optics.modes), *_union(layout).shape[:2], 2, 2), float if layout.is_real else complex
    )
    with ctx.workprec(192):
        clicks = np.array([optics.clicks(mode) for mode in range(len(optics.modes))])
        clicks = clicks.reshape(len(result), len(single), 2, 2)
        silent = balls(np.eye(2)) - np.array(per_setting(layout, clicks.swapaxes(0, 1)))
        result[:, settings[single], patterns[single]] = midpoints(clicks)
        result[:, :, 0] = midpoints(silent).swapaxes(0, 1)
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
    single, union = _one_photon(optics), _union(optics.layout)
    vacuum = np.zeros((*single.shape[:3], 1, 1))
    vacuum[:, :, 0] = 1
    per_mode = [vacuum, single]
    for photons in range(2, depth + 1):
        split = _split_off_photon(photons)
        per_mode.append(split.T @ _join(per_mode[-1], single, union) @ split)
    return Povm(optics, tuple(per_mode))


@lru_cache(maxsize=64)
def dark_matrix(layout: Layout, dark_count: Column) -> Floats:
    """[o, o']: the probability that dark counts turn outcome o' into o."""
    with ctx.workprec(128):
        return midpoints(dark_response(layout, dark_count))


def block_dimension(block: Block) -> int:
    """Of Bob's part."""
    return prod(count + 1 for _, count in block)


def block_operators(povm: Povm, blocks: Sequence[Block], weights: Floats) -> Iterator[Matrices]:
    """Σ_o weights[i, o] × (the operator of outcome o), as [block, i, d, d], in runs of one shape."""
    layout, union = povm.optics.layout, _union(povm.optics.layout)
    patterns, weighted = union.shape[1], weights @ _in_settings(layout)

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
                last_union = (weighted @ union.reshape(len(union), patterns, -1)).reshape(*weighted.shape, -1)
                yield _join(reduce(lambda a, b: _join(a, b, union), others), last, last_union).sum(axis=1)
            else:
                size = last.shape[-1]
                yield (
                    (weighted @ last.reshape(*last.shape[:3], -1))
                    .sum(axis=1)
                    .reshape(len(last), -1, size, size)
                )


def with_alice(alice: Matrices, bob: Matrices) -> Matrices:
    """Σ_j alice[j] ⊗ bob[block, j]."""
    blocks, terms, d, _ = bob.shape
    joint = alice.reshape(terms, 4).T @ bob.reshape(blocks, terms, d * d)
    return joint.reshape(blocks, 2, 2, d, d).swapaxes(2, 3).reshape(blocks, 2 * d, 2 * d)
