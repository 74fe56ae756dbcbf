"""The modes that an analysis puts in place of the receiver's own.

Eve can imitate a mode whose column of efficiencies is a convex mixture of other columns and the zero
column. Each cover below is built so that it contains, in this sense, every column that the table, its
tolerance and its error bars allow; one of vertices contains their mixtures too.
Entries are exact fractions; the scan's extremes are found with outward rounding.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from itertools import combinations_with_replacement, groupby, product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qkdcore._model.scenario import Receiver, Scheme

Cover = Literal[
    "listed", "rescaled", "corners", "faces", "box", "peak", "boxed_corners", "boxed_faces", "span"
]
ExactColumn = tuple[Fraction, ...]
Block = tuple[tuple[int, int], ...]  # its tensor factors, each (mode, photons in it)


@dataclass(frozen=True)
class Optics:
    """A receiver without its dark counts."""

    scheme: Scheme
    modes: tuple[ExactColumn, ...]
    key_basis_probability: float
    # A vertex stands for any number of modes, so photons in it need not be in a symmetric state.
    vertices: bool = False
    # If there are any, the first so many vertices are for a lone photon, and the rest for several.
    lone_modes: int = 0

    @property
    def shared_modes(self) -> int:
        """How many modes several photons can occupy."""
        return len(self.modes) - self.lone_modes

    def blocks(self, photons: int) -> tuple[Block, ...]:
        """Every way to put `photons` photons into the modes, blocks of one shape together."""
        if photons == 1 and self.lone_modes:
            return _blocks(range(self.lone_modes), photons, self.vertices)
        return _blocks(range(self.lone_modes, len(self.modes)), photons, self.vertices)

    def dimmest_modes(self, photons: int) -> tuple[int, ...]:
        """The vertices that suffice to minimize an event which brighter detectors only make likelier."""
        # One photon takes both sets, as its minimum may have to hold for several photons too.
        first = self.lone_modes if photons > 1 else 0
        return tuple(first + index for index in _dimmest(self.modes[first:]))


@lru_cache(maxsize=8)
def _dimmest(modes: tuple[ExactColumn, ...]) -> tuple[int, ...]:
    return tuple(
        index
        for index, column in enumerate(modes)
        if not any(other != column and all(map(Fraction.__le__, other, column)) for other in modes)
    )


@cache
def _blocks(modes: range, photons: int, vertices: bool) -> tuple[Block, ...]:
    by_shape = defaultdict(list)
    for occupied in combinations_with_replacement(modes, photons):
        if vertices:
            factors = [(mode, 1) for mode in occupied]
        else:
            factors = [(mode, len(list(run))) for mode, run in groupby(occupied)]
        factors.sort(key=lambda factor: -factor[1])
        by_shape[tuple(count for _, count in factors)].append(tuple(factors))
    return tuple(block for shape in sorted(by_shape) for block in by_shape[shape])


def has_vertices(cover: Cover) -> bool:
    return cover not in ("listed", "rescaled")


def keeps_photons(cover: Cover) -> bool:
    """Whether its photon numbers are those that arrive, with no loss handed to Eve."""
    return cover in ("listed", "corners", "boxed_corners", "span")


def cover_receiver(receiver: Receiver, cover: Cover) -> Optics:
    """Optics that give Eve at least her power over the receiver. Only vertices cover unlisted modes."""
    if cover in ("boxed_corners", "boxed_faces"):
        # The photon number is measured first, so each may have its own cover, if neither loses a photon.
        lone, shared = (
            cover_receiver(receiver, part).modes
            for part in (("corners", "span") if cover == "boxed_corners" else ("faces", "box"))
        )
        return Optics(receiver.scheme, lone + shared, receiver.key_basis_probability, True, len(lone))
    if cover in ("faces", "box", "peak"):
        modes = _corners(_ratio_boxes(receiver, shared=cover == "box"))
    elif cover in ("corners", "span"):
        boxes = [box for box in _boxes(receiver) if any(high for _, high in box)]
        if cover == "span" and boxes:  # one box around them all
            boxes = [[(min(min(ends)), max(map(max, ends))) for ends in zip(*boxes, strict=True)]]
        modes = _corners(boxes)
    else:
        modes = tuple(tuple(map(Fraction, column)) for column in receiver.modes if any(column))
    if cover == "rescaled":
        modes = tuple(tuple(entry / max(column) for entry in column) for column in modes)
    if cover == "peak":  # the faces, no brighter than the table's brightest entry
        _, peak = _interval(
            receiver, max(map(max, receiver.modes)), max(map(max, receiver.efficiency_errors), default=0)
        )
        modes = tuple(tuple(entry * peak for entry in column) for column in modes)
    return Optics(receiver.scheme, modes, receiver.key_basis_probability, has_vertices(cover))


def _interval(receiver: Receiver, listed: float, error: float) -> tuple[Fraction, Fraction]:
    radius = Fraction(listed) * Fraction(receiver.efficiency_tolerance) + Fraction(error)
    return max(Fraction(0), Fraction(listed) - radius), min(Fraction(1), Fraction(listed) + radius)


def _boxes(receiver: Receiver) -> list[list[tuple[Fraction, Fraction]]]:
    """Per mode and detector, the least and the greatest efficiency."""
    errors = receiver.efficiency_errors or [[0.0] * len(column) for column in receiver.modes]
    return [
        [_interval(receiver, *entry) for entry in zip(*columns, strict=True)]
        for columns in zip(receiver.modes, errors, strict=True)
    ]


def _corners(boxes: Iterable[Iterable[tuple[float | Fraction, float | Fraction]]]) -> tuple[ExactColumn, ...]:
    return tuple(sorted({tuple(Fraction(e) for e in corner) for box in boxes for corner in product(*box)}))


def _ratio_boxes(receiver: Receiver, shared: bool) -> list[list[tuple[float, float]]]:
    """Per detector, a box around the columns in which it is the brightest, each divided by that entry."""
    faces = {
        brightest: (low.min(axis=0), high.max(axis=0))
        for brightest, (modes, low, high) in enumerate(efficiency_ratios(receiver))
        if len(modes)
    }
    if shared and faces:  # looser, but the faces then share their corners
        lows, highs = zip(*faces.values(), strict=True)
        faces = dict.fromkeys(faces, (np.min(lows, axis=0), np.max(highs, axis=0)))
    return [
        [(1.0, 1.0) if d == brightest else (float(low[d]), float(high[d])) for d in range(len(low))]
        for brightest, (low, high) in faces.items()
    ]


def efficiency_ratios(
    receiver: Receiver,
) -> list[tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]]:
    """Per detector: the modes in which it can be the brightest, and bounds on every η ÷ its η there."""
    listed = np.array(receiver.modes, dtype=float)
    low = high = listed
    if tolerance := receiver.efficiency_tolerance:
        low = np.nextafter(listed * np.nextafter(1 - tolerance, 0), 0)
        high = np.minimum(1, np.nextafter(listed * np.nextafter(1 + tolerance, 2), 2)) * (listed > 0)
    if receiver.efficiency_errors:
        errors = np.array(receiver.efficiency_errors, dtype=float)
        low = np.maximum(0, np.nextafter(low - errors, -1))
        high = np.minimum(1, np.nextafter(high + errors, 2)) * (high + errors > 0)
    least_peak = low.max(axis=1, keepdims=True)
    result = []
    for detector in range(listed.shape[1]):
        modes = np.flatnonzero((high[:, detector] >= least_peak[:, 0]) & (high[:, detector] > 0))
        with np.errstate(all="ignore"):  # a quotient that overflows or is undefined gives way to 1
            lower = np.nextafter(low[modes] / high[modes, detector, None], 0)
            upper = np.fmin(1, np.nextafter(high[modes] / least_peak[modes], 2)) * (high[modes] > 0)
        result.append((modes, lower, upper))
    return result
