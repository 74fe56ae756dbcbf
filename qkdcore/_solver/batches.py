"""Small groups of blocks, joined into one batch of equal blocks.

A step costs some hundred NumPy calls for each batch, whatever its size. Small blocks are therefore cheaper
side by side on the diagonal of a larger one. No row and no entropy gains from the entries between them, so
the optimum stays. Dimensions that are left over are spare: no row sees them, and a price drives them to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qkdcore._problem import Floats
from qkdcore._solver.symmetric import adjoint, packing_for

_CALLS = 2600  # what a batch's calls cost, in units in which a block of size n costs n³


class Seat(NamedTuple):
    """Where a block starts in a batch."""

    block: int
    output: int
    column: int


@dataclass(frozen=True, eq=False)
class Batch:
    members: tuple[tuple[int, int, list[Seat]], ...]  # each group's index, its rank, and its blocks' seats
    kraus: Floats
    operators: Floats
    spare: Floats | None  # [block, packed]: the projector on the spare dimensions


@dataclass(eq=False)
class _Seating:
    size: int
    capacity: tuple[int, int]  # the outputs and columns of a block
    taken: list[tuple[int, int]]  # likewise, for each block so far
    seats: dict[int, list[Seat]]  # per group

    def first_fit(self, count: int, outputs: int, rank: int) -> tuple[list[Seat], list[tuple[int, int]]]:
        """Seats for `count` further blocks, and what would then be taken."""
        seats: list[Seat] = []
        taken, block = self.taken.copy(), 0
        while len(seats) < count:
            if block == len(taken):
                taken.append((0, 0))
            output, column = taken[block]
            if output + outputs <= self.capacity[0] and column + rank <= self.capacity[1]:
                seats.append(Seat(block, output, column))
                taken[block] = output + outputs, column + rank
            else:
                block += 1
        return seats, taken


def batch_groups(krauses: Sequence[Floats], operators: Sequence[Floats]) -> list[Batch]:
    shapes = [kraus.shape for kraus in krauses]
    sizes = [max(keys * outputs, rank) for _, keys, outputs, rank in shapes]
    order = sorted(range(len(shapes)), key=sizes.__getitem__, reverse=True)
    seatings: list[_Seating] = []
    for place, group in enumerate(order):
        (count, _, outputs, rank), size = shapes[group], sizes[group]
        if seatings and (last := seatings[-1]).size ** 3 < _CALLS:
            seats, taken = last.first_fit(count, outputs, rank)
            if (len(taken) - len(last.taken)) * last.size**3 < _CALLS + count * size**3:
                last.seats[group], last.taken = seats, taken
                continue
        capacity = max(shapes[g][2] for g in order[place:]), max(shapes[g][3] for g in order[place:])
        seats = [Seat(block, 0, 0) for block in range(count)]
        seatings.append(_Seating(size, capacity, [(outputs, rank)] * count, {group: seats}))
    return [_join(seating, krauses, operators) for seating in seatings]


def _join(seating: _Seating, krauses: Sequence[Floats], operators: Sequence[Floats]) -> Batch:
    members = tuple((group, krauses[group].shape[-1], seats) for group, seats in seating.seats.items())
    first = members[0][0]
    if len(members) == 1:
        return Batch(members, krauses[first], operators[first], None)
    outputs, columns = zip(*seating.taken, strict=True)
    kraus = np.zeros(
        (len(columns), krauses[first].shape[1], max(outputs), max(columns)), krauses[first].dtype
    )
    packing = packing_for(kraus)
    joined = np.zeros((len(kraus), packing.length, operators[first].shape[-1]))
    for group, rank, seats in members:
        for (block, output, column), own, rows in zip(seats, krauses[group], operators[group], strict=True):
            kraus[block, :, output : output + own.shape[1], column : column + rank] = own
            joined[block, packing.diagonal_block(column, rank)] = rows
    spare = packing.identity * (packing.rows >= np.array(columns)[:, None])
    return Batch(members, kraus, joined, spare if spare.any() else None)


def group_factors(batches: Sequence[Batch], factors: Sequence[Floats]) -> tuple[Floats, ...]:
    """From each batch's F to each group's."""
    found = {}
    for batch, factor in zip(batches, factors, strict=True):
        for group, rank, seats in batch.members:
            rows = np.array([factor[seat.block, seat.column : seat.column + rank] for seat in seats])
            found[group] = (
                rows if rank == rows.shape[2] else adjoint(np.asarray(np.linalg.qr(adjoint(rows), mode="r")))
            )
    return tuple(found[group] for group in sorted(found))
