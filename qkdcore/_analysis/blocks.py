"""The blocks of Alice's quantum register and Bob's light, with their key maps and features."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qkdcore._analysis.devices import Bob, independent_probes, operators_of
from qkdcore._analysis.povm import Povm, block_operators, dark_matrix
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.rows import BLUR_FEATURES, REFERENCE, SHIFT, SPREAD, named_slices
from qkdcore._model.balls import Floats, Matrices
from qkdcore._model.constraints import Constraints
from qkdcore._model.sectors import KEY_BITS, Blur, Register
from qkdcore._model.witnesses import Tail
from qkdcore._problem import Stack

_WHITENING_MARGIN = 1e-13


@dataclass(frozen=True, eq=False)
class PhotonBlocks:
    stacks: tuple[Stack, ...]  # the auxiliary ones come last
    whiteners: tuple[Matrices, ...]  # per other stack: [block, key basis, d, d]
    positions: tuple[list[int], ...]  # per stack, where its blocks stand in the certificate


@dataclass(frozen=True, eq=False)
class Features:
    """The numbers that a state of the blocks is judged by."""

    relaxation: Relaxation
    tails: tuple[Tail, ...]
    register: Register  # in doubles
    bob: Bob
    constraints: tuple[Constraints, ...]
    blurs: tuple[Blur, ...]  # the register's, and then those of the pulses

    @property
    def independent_probes(self) -> Matrices:
        return independent_probes(self.register)

    @cached_property
    def places(self) -> dict[str, slice]:
        causes, couplings = self.bob.causes, len(self.bob.couplings)
        return named_slices(
            {
                "causes": len(self.register.operators) * causes,  # Y(cause | label), before any blur
                **{group.name: len(group.least) for group in self.constraints},
                "couplings": couplings * len(self.independent_probes),  # less a positive slack
                **{blur.name: len(blur.targets) * causes * BLUR_FEATURES for blur in self.blurs},
            }
        )

    @property
    def count(self) -> int:
        return max(place.stop for place in self.places.values())

    def _assemble(self, blocks: int, size: int, parts: dict[str, Matrices]) -> Matrices:
        features = np.zeros((blocks, self.count, size, size), self.register.probes.dtype)
        for name, part in parts.items():
            if part.size:
                features[:, self.places[name]] = part.reshape(len(part), -1, size, size)
        return features

    def of_photons(self, photons: int, causes: Matrices) -> Matrices:
        """From Bob's operators [block, cause, d, d]."""
        identity = np.eye(causes.shape[-1])[None, None]
        parts = {each.name: _products(operators_of(each)[0][photons], identity) for each in self.constraints}
        parts["causes"] = _products(self.register.operators, causes)
        return self._assemble(len(causes), self.register.dimension * causes.shape[-1], parts)

    def of_flags(self) -> Matrices:
        bob = self.bob
        parts = {each.name: operators_of(each)[1] for each in self.constraints}
        parts["causes"] = _products(
            self.register.operators, np.eye(bob.causes)[bob.flags.causes, :, None, None]
        )
        if len(bob.couplings):
            parts["couplings"] = np.multiply.outer(bob.couplings.T, self.independent_probes)
        return self._assemble(len(bob.flags.causes), self.register.dimension, parts)

    def auxiliary(self) -> list[Matrices]:
        """The slack of each inequality between flags, and a block for each cause of each blurred target."""
        stacks = []
        if couplings := len(self.bob.couplings):
            slacks = np.multiply.outer(np.eye(couplings), -self.independent_probes)
            stacks.append(self._assemble(couplings, self.register.dimension, {"couplings": slacks}))
        for blur in self.blurs:
            radii = np.repeat(blur.radii, self.bob.causes)
            own = np.zeros((len(radii), BLUR_FEATURES, 2, 2))
            own[:, REFERENCE, 0, 0] = own[:, SPREAD, 1, 1] = 1
            own[:, SHIFT, 0, 1], own[:, SHIFT, 1, 0], own[:, SHIFT, 1, 1] = radii, radii, radii**2
            apart = np.eye(len(radii))[:, :, None, None, None] * own
            stacks.append(self._assemble(len(radii), 2, {blur.name: apart}))
        return stacks


def build_blocks(
    features: Features, povm: Povm, weights: Floats, scaled_by: list[NDArray[np.intp]], readout: Floats | None
) -> PhotonBlocks:
    """`weights` multiply each key basis's entropy, and `scaled_by` is that of each auxiliary stack. With a
    `readout`, the stacks hold its rows as features."""
    relaxation, bob, key_maps = features.relaxation, features.bob, features.register.key_maps
    causes, early = bob.causes, dark_matrix(relaxation.optics.layout, relaxation.witness_dark_count)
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
    for parts in by_size.values():
        operators, kept, places = map(np.concatenate, zip(*parts, strict=True))
        whiteners.append(_whiten(kept).astype(key_maps.dtype))
        roots = np.sqrt(weights)[:, None, None] * whiteners[-1] @ kept
        kraus = key_maps[:, :, :, None, :, None] * roots[:, :, None, None, :, None, :]  # K ⊗ root
        stacks.append(
            Stack(kraus.reshape(len(kept), len(weights) * KEY_BITS, -1, operators.shape[-1]), operators)
        )
        positions.append(places.tolist())
    by_size.clear()
    for operators, rows in zip(features.auxiliary(), scaled_by, strict=True):
        by_size[operators.shape[-1]].append(
            (operators, rows, np.arange(position, position := position + len(rows)))
        )
    for size, parts in by_size.items():
        operators, rows, places = map(np.concatenate, zip(*parts, strict=True))
        no_entropy = np.zeros((len(rows), len(weights) * KEY_BITS, 1, size), operators.dtype)
        stacks.append(Stack(no_entropy, operators, rows))
        positions.append(places.tolist())
    if readout is not None:
        stacks = [_read_out(stack, readout) for stack in stacks]
    return PhotonBlocks(tuple(stacks), tuple(whiteners), tuple(positions))


def _read_out(stack: Stack, readout: Floats) -> Stack:
    blocks, features, size, _ = stack.operators.shape
    rows = (readout.T @ stack.operators.reshape(blocks, features, -1)).reshape(blocks, -1, size, size)
    return Stack(stack.kraus, rows, stack.scaled_by)


def _products(alice: Matrices, bob: Matrices) -> Matrices:
    """[block, a, b]: alice[a] ⊗ bob[block, b]."""
    joint = alice[:, None, :, None, :, None] * bob[:, None, :, None, :, None, :]
    size = alice.shape[-1] * bob.shape[-1]
    return joint.reshape(*joint.shape[:3], size, size)


def _whiten(kept: Matrices) -> Matrices:
    """C with C kept C† just under 1, and zero on the basis states that are never kept."""
    diagonal, size = kept.diagonal(0, -2, -1).real, kept.shape[-1]
    scales = (diagonal > 1e-200) / np.sqrt(np.maximum(diagonal, 1e-200))
    unit = kept * scales[..., :, None] * scales[..., None, :]
    unit[..., range(size), range(size)] = 1 + _WHITENING_MARGIN
    root = np.linalg.inv(np.linalg.cholesky(unit))
    return np.asarray(root * scales[..., None, :])
