"""The triangular factor of the Schur system by QR, which keeps the digits that squaring would lose.

A laser has thousands of rows and scalars. But most scalars belong to a family, one for each of Alice's
states, and most rows see a single family. Each family is made triangular on its own rows. What joins the
families is a few hundred dense lines, which are then folded in, each from the first family that it meets.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from qkdcore._problem import Floats
from qkdcore._solver.symmetric import Indices

NO_FAMILY = -1
_PANEL = 32  # columns that LAPACK treats at once


@dataclass(frozen=True, eq=False)
class _Family:
    scalars: Indices
    own: slice  # the rows that no other family enters, in the order of the factor
    common: Indices  # the places of the other rows that it enters
    operators: Floats  # [scalar, its own rows and then those]


class Families:
    """The scalars' operators, with the rows in the order of the factor: family by family, then the rest."""

    def __init__(self, operators: csr_array, labels: Indices) -> None:
        members = [np.flatnonzero(labels == label) for label in np.unique(labels[labels != NO_FAMILY])]
        enters = np.zeros((len(members), operators.shape[1]), dtype=bool)
        for family, scalars in enumerate(members):
            enters[family, operators[scalars].indices] = True
        is_own = enters & (enters.sum(axis=0) == 1)
        self.order = np.concatenate([is_own.nonzero()[1], np.flatnonzero(~is_own.any(axis=0))])

        self.families, start = [], 0
        for scalars, entered, own in zip(members, enters, is_own, strict=True):
            stop, common = start + int(own.sum()), np.flatnonzero((entered & ~own)[self.order])
            rows = self.order[np.concatenate([np.arange(start, stop), common])]
            if stop > start:
                dense = operators[scalars][:, rows].toarray(order="F")
                self.families.append(_Family(scalars, slice(start, stop), common, dense))
            start = stop
        self.others = np.ones(len(labels), dtype=bool)
        for each in self.families:
            self.others[each.scalars] = False
        self.of_others = operators[self.others][:, self.order].toarray()

    def factor(self, dense: Floats, scales: Floats, diagonal: Floats) -> Floats:
        """R with RᵀR = YᵀY, for the rows in `order`. Y is `dense`, the scaled operators and the diagonal."""
        triangle = np.diag(diagonal[self.order]).T
        joining = [dense[:, self.order], self.of_others * scales[self.others, None]]
        for family in self.families:
            own, count = family.own, family.own.stop - family.own.start
            start = np.diag(np.pad(triangle.diagonal()[own], (0, len(family.common)))).T
            part = fold(start, family.operators * scales[family.scalars, None])[0]
            triangle[own, own], triangle[own, family.common] = part[:count, :count], part[:count, count:]
            joining.append(np.zeros((len(family.common), len(triangle))))
            joining[-1][:, family.common] = part[count:, count:]

        lines = np.concatenate(joining)
        first_entries = (lines != 0).argmax(axis=1)
        front, done = np.zeros((0, len(triangle))), 0
        for stop in sorted({*(family.own.stop for family in self.families), len(triangle)}):
            own, count = slice(done, stop), stop - done
            front = _below(front, lines[(done <= first_entries) & (first_entries < stop), done:])
            if len(front):
                triangle[own, own], reflectors, panels = fold(triangle[own, own], front[:, :count])
            front, done = front[:, count:], stop
            if front.size:
                triangle[own, stop:], front, _ = lapack.dtpmqrt(
                    0, reflectors, panels, triangle[own, stop:], front, trans="T", overwrite_b=True
                )
        return triangle


def fold(triangle: Floats, lines: Floats) -> tuple[Floats, Floats, Floats]:
    """The triangle of the QR factorization of a triangle above some lines, and Q in LAPACK's form."""
    folded, reflectors, panels, _ = lapack.dtpqrt(0, min(_PANEL, len(triangle)), triangle, lines)
    return folded, reflectors, panels


def _below(upper: Floats, lower: Floats) -> Floats:
    """Stacked, with the columns contiguous as LAPACK needs them."""
    stacked = np.empty((len(upper) + len(lower), lower.shape[1]), order="F")
    return np.concatenate([upper, lower], out=stacked)
