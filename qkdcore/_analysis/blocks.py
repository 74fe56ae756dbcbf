"""The blocks of Alice's quantum registers and Bob's light, with their key maps and features."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


class Quantum(NamedTuple):
    """A sector in which Alice keeps a quantum register."""

    register: Register  # in doubles
    threshold: int  # Bob's
    constraints: tuple[Constraints, ...]


@dataclass(frozen=True, eq=False)
class Features:
    """The numbers that a state of the blocks is judged by."""

    relaxation: Relaxation
    tails: tuple[Tail, ...]
    sectors: tuple[Quantum, ...]
    bob: Bob
    blurs: tuple[Blur, ...]  # the register's, and then those of the pulses

    @property
    def register(self) -> Register:
        """Of the first sector. Only a source with a single one has blurs, or lets one arm vouch."""
        return self.sectors[0].register

    @property
    def independent_probes(self) -> Matrices:
        return independent_probes(self.register)

    @cached_property
    def groups(self) -> dict[str, list[Constraints]]:
        """By name, for one sector after the other."""
        return {
            same[0].name: list(same)
            for same in zip(*(each.constraints for each in self.sectors), strict=True)
        }

    @cached_property
    def places(self) -> dict[str, slice]:
        causes, couplings = self.bob.causes, len(self.bob.couplings)
        return named_slices(
            {
                "causes": len(self.register.operators) * causes,  # Y(cause | label), before any blur
                **{name: sum(len(each.least) for each in same) for name, same in self.groups.items()},
                "couplings": couplings * len(self.independent_probes),  # less a positive slack
                **{blur.name: len(blur.targets) * causes * BLUR_FEATURES for blur in self.blurs},
            }
        )

    @property
    def count(self) -> int:
        return max(place.stop for place in self.places.values())

    def _assemble(self, blocks: int, size: int, parts: dict[str, Matrices], sector: int = 0) -> Matrices:
        features = np.zeros((blocks, self.count, size, size), self.register.probes.dtype)
        for name, part in parts.items():
            if part.size:
                part = part.reshape(len(part), -1, size, size)
                start = self.places[name].start + sum(
                    len(each.least) for each in self.groups.get(name, ())[:sector]
                )
                features[:, start : start + part.shape[1]] = part
        return features

    def of_photons(self, sector: int, photons: int, causes: Matrices) -> Matrices:
        """From Bob's operators [block, cause, d, d]."""
        (register, _, constraints), identity = self.sectors[sector], np.eye(causes.shape[-1])[None, None]
        parts = {each.name: _products(operators_of(each)[0][photons], identity) for each in constraints}
        parts["causes"] = _products(register.operators, causes)
        return self._assemble(len(causes), register.dimension * causes.shape[-1], parts, sector)

    def of_flags(self, sector: int) -> Matrices:
        (register, _, constraints), bob = self.sectors[sector], self.bob
        parts = {each.name: operators_of(each)[1] for each in constraints}
        parts["causes"] = _products(register.operators, np.eye(bob.causes)[bob.flags.causes, :, None, None])
        if len(bob.couplings):
            parts["couplings"] = np.multiply.outer(bob.couplings.T, self.independent_probes)
        return self._assemble(len(bob.flags.causes), register.dimension, parts, sector)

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
    relaxation, bob = features.relaxation, features.bob
    causes, early = bob.causes, dark_matrix(relaxation.optics.layout, relaxation.witness_dark_count)
    on_light = np.concatenate([np.eye(causes), bob.kept])[:, : len(early)] @ early
    of_bob = [
        (photons, operators[:, :causes], operators[:, causes:])
        for photons in range(relaxation.photons + 1)
        for operators in block_operators(povm, relaxation.optics.blocks(photons), on_light)
    ]
    by_size, position = defaultdict(list), 0
    for index, (register, threshold, _) in enumerate(features.sectors):
        runs = [(features.of_photons(index, n, own), kept) for n, own, kept in of_bob if n <= threshold]
        if len(bob.flags.causes):
            runs.append((features.of_flags(index), bob.earnings.T[:, :, None, None]))
        for operators, kept in runs:
            key_maps = np.broadcast_to(register.key_maps, (len(kept), *register.key_maps.shape))
            places = np.arange(position, position := position + len(kept))
            by_size[kept.shape[-1], register.key_maps.shape].append((operators, kept, key_maps, places))

    stacks, whiteners, positions = [], [], []
    for parts in by_size.values():
        operators, kept, key_maps, places = map(np.concatenate, zip(*parts, strict=True))
        whiteners.append(_whiten(kept).astype(key_maps.dtype))
        roots = np.sqrt(weights)[:, None, None] * whiteners[-1] @ kept
        kraus = key_maps[:, :, :, :, None, :, None] * roots[:, :, None, None, :, None, :]  # K ⊗ root
        stacks.append(
            Stack(kraus.reshape(len(kept), len(weights) * KEY_BITS, -1, operators.shape[-1]), operators)
        )
        positions.append(places.tolist())
    auxiliary = defaultdict(list)
    for operators, rows in zip(features.auxiliary(), scaled_by, strict=True):
        auxiliary[operators.shape[-1]].append(
            (operators, rows, np.arange(position, position := position + len(rows)))
        )
    for size, alike in auxiliary.items():
        operators, rows, places = map(np.concatenate, zip(*alike, strict=True))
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
