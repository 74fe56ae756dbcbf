"""Small groups of blocks, padded to one size.

A step costs some hundred NumPy calls for each group, whatever its size. A few small blocks are therefore
cheaper as larger ones, with spare dimensions that no row sees and that a price drives to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdcore._problem import Floats
from qkdcore._solver.symmetric import adjoint, packing_for

_CALLS = 2600  # what a group's calls cost, in units in which a block of size n costs n³


@dataclass(frozen=True, eq=False)
class Batch:
    members: tuple[tuple[int, int, int], ...]  # each group's index, its blocks and their rank
    kraus: Floats
    operators: Floats
    spare: Floats | None  # [block, n, 1]: 1 on the spare dimensions


def batch_groups(krauses: Sequence[Floats], operators: Sequence[Floats]) -> list[Batch]:
    def size(group: int) -> int:
        _, keys, outputs, rank = krauses[group].shape
        return int(max(keys * outputs, rank))

    plans: list[list[int]] = []
    for group in sorted(range(len(krauses)), key=size, reverse=True):
        if (
            plans
            and len(krauses[group]) * (size(plans[-1][0]) ** 3 - size(group) ** 3)
            < _CALLS
            > size(plans[-1][0]) ** 3
        ):
            plans[-1].append(group)
        else:
            plans.append([group])
    return [_pad(plan, krauses, operators) for plan in plans]


def _pad(plan: list[int], krauses: Sequence[Floats], operators: Sequence[Floats]) -> Batch:
    members = tuple((group, len(krauses[group]), krauses[group].shape[-1]) for group in plan)
    if len(plan) == 1:
        return Batch(members, krauses[plan[0]], operators[plan[0]], None)
    _, keys, outputs, rank = np.max([krauses[group].shape for group in plan], axis=0).tolist()
    count, start = sum(blocks for _, blocks, _ in members), 0
    kraus, spare = np.zeros((count, keys, outputs, rank), dtype=krauses[0].dtype), np.ones((count, rank, 1))
    padded = np.zeros((count, packing_for(kraus).length, operators[plan[0]].shape[-1]))
    for group, blocks, own in members:
        part = slice(start, start := start + blocks)
        kraus[part, :, : krauses[group].shape[2], :own], spare[part, :own] = krauses[group], 0
        padded[part, packing_for(kraus).columns < own] = operators[group]
    return Batch(members, kraus, padded, spare)


def group_factors(batches: Sequence[Batch], factors: Sequence[Floats]) -> tuple[Floats, ...]:
    """From each batch's F to each group's, without the spare dimensions."""
    found = {}
    for batch, factor in zip(batches, factors, strict=True):
        start = 0
        for group, blocks, rank in batch.members:
            rows = factor[start : (start := start + blocks), :rank]
            found[group] = (
                rows if rank == rows.shape[2] else adjoint(np.asarray(np.linalg.qr(adjoint(rows), mode="r")))
            )
    return tuple(found[group] for group in sorted(found))
