"""The blocks of Alice and Bob for one sent photon, with their key maps and features."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from qkdcore._analysis.devices import Alice, Bob
from qkdcore._analysis.minima import alice_terms
from qkdcore._analysis.povm import Povm, block_operators, dark_matrix
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._model.balls import Floats, Matrices
from qkdcore._model.witnesses import STRAY, Tail, witness_weights
from qkdcore._problem import Stack

_WHITENING_MARGIN = 1e-13


@dataclass(frozen=True, eq=False)
class PhotonBlocks:
    stacks: tuple[Stack, ...]  # the auxiliary one, if there is one, comes last
    whiteners: tuple[Matrices, ...]  # per other stack: [block, key basis, d, d]
    positions: tuple[list[int], ...]  # per stack, where its blocks stand in the certificate


def named_slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = accumulate(sizes.values())
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Features:
    """The numbers that a state of the blocks is judged by."""

    relaxation: Relaxation
    tails: tuple[Tail, ...]
    alice: Alice
    bob: Bob

    @property
    def independent_probes(self) -> Matrices:
        return np.concatenate([self.alice.probes[:3], self.alice.probes[4:]])

    @cached_property
    def places(self) -> dict[str, slice]:
        alice, bob, causes = self.alice, self.bob, self.bob.response.shape[1]
        return named_slices(
            {
                "causes": len(alice.sent) * causes,  # P(cause | x)
                "marginal": len(alice.probes),
                "balance": len(bob.balances) * len(alice.probes),
                "weight": len(self.tails),  # of what each tail counts
                "shown": len(self.tails),  # what the flags show of its witness, beyond its minimum
                "coupling": len(bob.couplings) * len(self.independent_probes),  # less a positive slack
                # With a state tolerance, P = P₀ + 2ϱc + ϱ²b for an auxiliary block [[P₀, c], [c, b]] ⪰ 0.
                "stated": len(alice.spreads) * causes,  # P₀ of the state, less that of the auxiliary block
                "spread": len(alice.spreads) * causes,  # P(cause | H) + P(cause | V) − b
            }
        )

    @property
    def count(self) -> int:
        return self.places["spread"].stop

    def _assemble(self, blocks: int, size: int, parts: dict[str, Matrices]) -> Matrices:
        features = np.zeros((blocks, self.count, size, size), self.alice.sent.dtype)
        for name, part in parts.items():
            features[:, self.places[name]] = part.reshape(len(part), -1, size, size)
        return features

    def _of_any_block(self, causes: Matrices) -> dict[str, Matrices]:
        """From Bob's operators [block, cause, d, d]."""
        given, checks = _products(self.alice.sent, causes), len(self.alice.spreads)
        parts = {
            "causes": given,
            "marginal": _products(self.alice.probes, np.eye(causes.shape[-1])[None, None]),
        }
        if checks:
            parts |= {
                "stated": given[:, 2:],
                "spread": np.repeat(given[:, :1] + given[:, 1:2], checks, axis=1),
            }
        return parts

    def of_photons(self, photons: int, causes: Matrices) -> Matrices:
        size, counted = 2 * causes.shape[-1], [photons > tail.above for tail in self.tails]
        weight = np.multiply.outer([counted], np.eye(size))
        return self._assemble(len(causes), size, self._of_any_block(causes) | {"weight": weight})

    def of_flags(self) -> Matrices:
        bob, flags, layout = self.bob, self.bob.flags, self.relaxation.optics.layout
        parts = self._of_any_block(np.eye(bob.response.shape[1])[flags.causes, :, None, None])
        parts["balance"] = np.multiply.outer(bob.balances.T, self.alice.probes)
        parts["coupling"] = np.multiply.outer(bob.couplings.T, self.independent_probes)
        features = self._assemble(len(flags.causes), 2, parts)
        for index, tail in enumerate(self.tails):
            counted = flags.counted_by(tail)
            features[counted, self.places["weight"].start + index] = np.eye(2)
            if tail.witness != STRAY:
                weights = witness_weights(layout, tail.witness, self.relaxation.style)[
                    :, flags.causes[counted]
                ]
                shown = (weights.T @ alice_terms(layout).reshape(-1, 4)).reshape(
                    -1, 2, 2
                ) - tail.minimum * np.eye(2)
                features[counted, self.places["shown"].start + index] = shown
        return features

    def auxiliary(self) -> Stack | None:
        """The slack of each inequality between flags, and a block for each cause of each uncertain state."""
        couplings, probes, places = len(self.bob.couplings), self.independent_probes, self.places
        causes = self.bob.response.shape[1]
        if not (count := couplings + len(self.alice.spreads) * causes):
            return None
        features, scaled_by = self._assemble(count, 2, {}), np.zeros((count, 2), dtype=np.intp)
        for row in range(couplings):
            start = places["coupling"].start + row * len(probes)
            features[row, start : start + len(probes)], scaled_by[row] = -probes, (start, start + 1)
        for cell, spread in enumerate(np.repeat(self.alice.spreads, causes)):
            scaled_by[couplings + cell] = own = places["stated"].start + cell, places["spread"].start + cell
            features[couplings + cell, own, [0, 1], [0, 1]] = -1
            features[couplings + cell, 2 * causes + cell] = [[0, spread], [spread, spread**2]]
        return Stack(np.zeros((count, 2 * len(self.alice.keys), 1, 2), features.dtype), features, scaled_by)


def build_blocks(
    features: Features, povm: Povm, weights: Floats, readout: Floats | None = None
) -> PhotonBlocks:
    """`weights` multiply each key basis's entropy. With a `readout`, the stacks hold its rows as features."""
    relaxation, bob, keys = features.relaxation, features.bob, features.alice.keys
    causes, early = (
        bob.response.shape[1],
        dark_matrix(relaxation.optics.layout, relaxation.witness_dark_count),
    )
    on_light = np.concatenate([np.eye(causes), bob.kept])[:, : len(early)] @ early
    runs = [
        (features.of_photons(photons, operators[:, :causes]), operators[:, causes:])
        for photons in range(relaxation.photons + 1)
        for operators in block_operators(povm, relaxation.optics.blocks(photons), on_light)
    ]
    if len(bob.flags.causes):
        runs.append((features.of_flags(), bob.earnings.T[:, :, None, None]))
    by_size, position = defaultdict(list), 0
    for operators, kept in runs:
        by_size[kept.shape[-1]].append(
            (operators, kept, np.arange(position, position := position + len(kept)))
        )

    stacks, whiteners, positions = [], [], []
    for d, parts in by_size.items():
        operators, kept, places = map(np.concatenate, zip(*parts, strict=True))
        whiteners.append(_whiten(kept).astype(keys.dtype))
        roots = np.sqrt(weights)[:, None, None] * whiteners[-1] @ kept
        kraus = keys[:, :, None, :, None] * roots[:, :, None, :, None, :]
        stacks.append(Stack(kraus.reshape(len(kept), -1, d, 2 * d), operators))
        positions.append(places.tolist())
    if auxiliary := features.auxiliary():
        stacks.append(auxiliary)
        positions.append(list(range(position, position + len(auxiliary.kraus))))
    if readout is not None:
        stacks = [_read_out(stack, readout) for stack in stacks]
    return PhotonBlocks(tuple(stacks), tuple(whiteners), tuple(positions))


def _read_out(stack: Stack, readout: Floats) -> Stack:
    blocks, features, size, _ = stack.operators.shape
    rows = (readout.T @ stack.operators.reshape(blocks, features, -1)).reshape(blocks, -1, size, size)
    scaled_by = None if stack.scaled_by is None else readout[stack.scaled_by].argmax(axis=-1)
    return Stack(stack.kraus, rows, scaled_by)


def _products(alice: Matrices, bob: Matrices) -> Matrices:
    """[block, a, b]: alice[a] ⊗ bob[block, b]."""
    joint = alice[:, None, :, None, :, None] * bob[:, None, :, None, :, None, :]
    return joint.reshape(*joint.shape[:3], 2 * bob.shape[-1], 2 * bob.shape[-1])


def _whiten(kept: Matrices) -> Matrices:
    """C with C kept C† just under 1, and zero on the basis states that are never kept."""
    diagonal, size = kept.diagonal(0, -2, -1).real, kept.shape[-1]
    scales = (diagonal > 1e-200) / np.sqrt(np.maximum(diagonal, 1e-200))
    unit = kept * scales[..., :, None] * scales[..., None, :]
    unit[..., range(size), range(size)] = 1 + _WHITENING_MARGIN
    root = np.linalg.inv(np.linalg.cholesky(unit)) if size > 1 else unit**-0.5
    return np.asarray(root * scales[..., None, :])
