"""The modes that an analysis puts in place of the receiver's own.

Eve can imitate a mode whose column of efficiencies is a convex mixture of other columns and the zero
column. Each cover below is built so that it contains, in this sense, every column that the table, its
tolerance and its error bars allow; one of vertices contains their mixtures too.
Entries are exact fractions; the scan's extremes are found with outward rounding.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Literal

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._model.balls import Floats, eigenvalues
from qkdcore._model.efficiencies import boxes, dimming, efficiency_range, peak_efficiency
from qkdcore._model.optics import ExactColumn, Optics, brightness, click_operators, is_too_bright
from qkdcore._model.scenario import Receiver


@dataclass(frozen=True)
class Cover:
    # listed   the table's own columns
    # corners  the corners of each column's box of tolerance
    # faces    per detector, the corners of a box around the columns in which it is the brightest
    # arms     for unknown optics: columns that set the two arms as far apart as the table allows
    modes: Literal["listed", "corners", "faces", "arms"]
    # The loss that Eve is given: none; all but that of the table's brightest entry; what the detectors of a
    # mode have in common; or all of it, which needs a receiver with one setting.
    loss: Literal["none", "peak", "common", "all"] = "none"
    # From this many photons on, one box takes the place of all boxes: looser, but with fewer corners.
    one_box_from: Literal[1, 2] | None = None

    @property
    def has_vertices(self) -> bool:
        """Whether its modes also stand for their mixtures, and so for modes that are not listed."""
        return self.modes != "listed"

    @property
    def keeps_photons(self) -> bool:
        """Whether its photon numbers are those that arrive."""
        return self.loss == "none"


class NoSuchCover(InputError):
    """This receiver cannot be covered in this way."""


def cover_receiver(receiver: Receiver, cover: Cover) -> Optics:
    """Optics that give Eve at least her power over the receiver.

    The photon number is measured first, so a lone photon may have other vertices than several have.
    """
    layout = receiver.layout
    lone = _columns(receiver, cover, one_box=False) if cover.one_box_from == 2 else ()
    columns = lone + _columns(receiver, cover, one_box=cover.one_box_from is not None)
    optics = Optics(layout, columns, cover.has_vertices, len(lone))
    if cover.loss == "all" or (cover.modes == "arms" and len(layout.settings) == 1):
        return _without_loss(optics)
    return replace(optics, modes=_at_their_brightness(receiver, cover, columns))


def _columns(receiver: Receiver, cover: Cover, one_box: bool) -> tuple[ExactColumn, ...]:
    if cover.modes == "arms":
        return _arm_columns(receiver)
    if cover.modes == "faces":
        return _corners(_ratio_boxes(receiver, one_box))
    if cover.modes == "corners":
        responding = [box for box in boxes(receiver) if any(high for _, high in box)]
        if one_box and responding:
            responding = [[(min(min(ends)), max(map(max, ends))) for ends in zip(*responding, strict=True)]]
        return _corners(responding)
    return tuple(tuple(map(Fraction, column)) for column in receiver.modes if any(column))


def _at_their_brightness(
    receiver: Receiver, cover: Cover, columns: tuple[ExactColumn, ...]
) -> tuple[ExactColumn, ...]:
    """No true column is brighter than a mixture of these, and none of these has Σ_d E(d) above 1.

    `safe` is an efficiency that any detector may have. Eve is given a mode's common loss by scaling its
    column up to that, as she can apply the loss herself.
    """
    layout, dimmed = receiver.layout, dimming(receiver)
    safe = 1 / brightness(layout)
    if cover.modes == "arms":  # its optics are ideal
        return columns
    if cover.modes == "faces":
        peak = peak_efficiency(receiver) * dimmed  # a true column is at most this times a mixture of them
        scale = peak if cover.loss == "peak" else max(peak, safe)
        columns = tuple(_scaled(column, scale) for column in columns)
    else:
        columns = tuple(_scaled(column, dimmed) for column in columns)
        if cover.loss == "common":
            columns = tuple(_scaled(c, max(Fraction(1), safe / max(c))) for c in columns if any(c))
    # A box around several modes has corners that none of them has.
    if cover.has_vertices and any(is_too_bright(layout, column) for column in columns):
        raise NoSuchCover(
            "At the upper end of its efficiencies, this receiver could detect more light than arrives. "
            "Check the outputs' shares and polarizations, or narrow the efficiencies' tolerance."
        )
    return columns


def _scaled(column: ExactColumn, factor: Fraction) -> ExactColumn:
    return tuple(entry * factor for entry in column)


def _without_loss(optics: Optics) -> Optics:
    """A mode whose column is any positive combination of these, with its loss given to Eve, is an isometry
    into these modes with their loss given to Eve. So their own brightness does not matter."""
    if len(optics.layout.settings) > 1:
        raise NoSuchCover("Only a receiver with one setting can be made lossless.")
    with ctx.workprec(128):
        for column in optics.modes:
            low, high = eigenvalues(click_operators(optics.layout, column).sum(axis=0))
            if not low > 1e-9 * high:
                raise NoSuchCover("In one mode the receiver is blind to a polarization.")
    return replace(optics, lossless=True)


def _arm_columns(receiver: Receiver) -> tuple[ExactColumn, ...]:
    """For unknown optics, where each arm responds to any photon with between the least and the greatest
    efficiency of its detectors. On ideal optics, these columns set the arms as far apart as that can."""
    layout, (low, high) = receiver.layout, efficiency_range(receiver)
    key = sorted(
        {column for column, output in zip(layout.column_of, layout.outputs, strict=True) if output.key}
    )
    every = list(range(len(layout.columns)))
    check = [column for column in every if column not in key]

    def least_ratio(dim: list[int], bright: list[int]) -> Fraction:
        """Over the modes in which the one arm responds at all. A ratio above 1e6 is taken as that."""
        least, most = low[:, dim].min(axis=1), high[:, bright].max(axis=1)
        with np.errstate(all="ignore"):
            ratios = np.where(least == most, 1.0, np.nextafter(least / most, 0))[most > 0]
        return Fraction(ratios.min(initial=1e6))

    if len(layout.settings) > 1:  # each setting detects a photon with between r and 1
        return ((Fraction(1), *[min(Fraction(1), least_ratio(every, every))] * (len(every) - 1)),)
    return tuple(
        tuple(ratio if d in dim else Fraction(1) for d in every)
        for dim, ratio in ((key, least_ratio(key, check)), (check, least_ratio(check, key)))
    )


def _corners(of: Iterable[Iterable[tuple[float | Fraction, float | Fraction]]]) -> tuple[ExactColumn, ...]:
    return tuple(sorted({tuple(Fraction(e) for e in corner) for box in of for corner in product(*box)}))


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


def efficiency_ratios(receiver: Receiver) -> list[tuple[NDArray[np.intp], Floats, Floats]]:
    """Per detector: the modes in which it can be the brightest, and bounds on every η ÷ its η there."""
    low, high = efficiency_range(receiver)
    least_peak = low.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):  # a quotient that overflows or is undefined gives way to 1
        upper = np.fmin(1, np.nextafter(high / least_peak, 2)) * (high > 0)
        brightest = [own.nonzero()[0] for own in ((high >= least_peak) & (high > 0)).T]
        return [
            (modes, np.nextafter(low[modes] / high[modes, detector, None], 0), upper[modes])
            for detector, modes in enumerate(brightest)
        ]
