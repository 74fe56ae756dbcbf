"""The modes that an analysis puts in place of the receiver's own.

Eve can imitate a mode whose column of efficiencies is a convex mixture of other columns and the zero
column. Each cover below is built so that it contains, in this sense, every column that the table, its
tolerance and its error bars allow; one of vertices contains their mixtures too.
Entries are exact fractions; the scan's extremes are found with outward rounding.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Literal, cast

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._model.balls import Floats, eigenvalues
from qkdcore._model.optics import ExactColumn, Optics, brightness, click_operators
from qkdcore._model.scenario import Receiver

Cover = Literal[
    "listed",
    "rescaled",
    "corners",
    "faces",
    "box",
    "peak",
    "boxed_corners",
    "boxed_faces",
    "span",
    "arms",
    "lossless_listed",
    "lossless_faces",
    "lossless_box",
    "lossless_boxed_faces",
]
LOSSLESS = "lossless_"
_ROUNDING = Fraction(1, 10**12)  # by which a lossless receiver, given in doubles, may seem too bright


class NoSuchCover(InputError):
    """This receiver cannot be covered in this way."""


def has_vertices(cover: Cover) -> bool:
    return cover not in ("listed", "rescaled", "lossless_listed")


def keeps_photons(cover: Cover) -> bool:
    """Whether its photon numbers are those that arrive, with no loss handed to Eve."""
    return cover in ("listed", "corners", "boxed_corners", "span")


def cover_receiver(receiver: Receiver, cover: Cover) -> Optics:
    """Optics that give Eve at least her power over the receiver. Only vertices cover unlisted modes."""
    layout, shape = receiver.layout, cast(Cover, cover.removeprefix(LOSSLESS))
    # The photon number is measured first, so each may have its own cover, if neither loses a photon.
    parts: dict[Cover, tuple[Cover, ...]] = {
        "boxed_corners": ("corners", "span"),
        "boxed_faces": ("faces", "box"),
    }
    *lone, shared = (_columns(receiver, part) for part in parts.get(shape, (shape,)))
    optics = Optics(layout, sum(lone, ()) + shared, has_vertices(cover), sum(map(len, lone)))
    if cover.startswith(LOSSLESS) or (cover == "arms" and len(layout.settings) == 1):
        return _without_loss(optics)

    gain = brightness(layout)
    if shape in ("faces", "box", "boxed_faces"):  # a true column is at most peak × gain times these
        _require_physical(_peak(receiver) * gain)
        return replace(optics, modes=tuple(_scaled(column, 1 / gain) for column in optics.modes))
    if shape == "rescaled":
        return replace(
            optics, modes=tuple(_scaled(c, 1 / min(Fraction(1), max(c) * gain)) for c in _physical(optics))
        )
    return optics if gain <= 1 else replace(optics, modes=_physical(optics))


def _columns(receiver: Receiver, shape: Cover) -> tuple[ExactColumn, ...]:
    if shape == "arms":
        return _arm_columns(receiver)
    if shape in ("faces", "box"):
        return _corners(_ratio_boxes(receiver, shared=shape == "box"))
    if shape == "peak":  # the faces, no brighter than the table's brightest entry
        peak = _peak(receiver)
        return tuple(_scaled(column, peak) for column in _columns(receiver, "faces"))
    if shape in ("corners", "span"):
        boxes = [box for box in _boxes(receiver) if any(high for _, high in box)]
        if shape == "span" and boxes:  # one box around them all
            boxes = [[(min(min(ends)), max(map(max, ends))) for ends in zip(*boxes, strict=True)]]
        return _corners(boxes)
    return tuple(tuple(map(Fraction, column)) for column in receiver.modes if any(column))


def _scaled(column: ExactColumn, factor: Fraction | float) -> ExactColumn:
    return column if factor == 1 else tuple(entry * Fraction(factor) for entry in column)


def _peak(receiver: Receiver) -> Fraction:
    largest_error = max(map(max, receiver.efficiency_errors), default=0)
    return _interval(receiver, max(map(max, receiver.modes)), largest_error)[1]


def _require_physical(detected: Fraction) -> None:
    if detected > 1 + _ROUNDING:
        raise NoSuchCover(
            "At the upper end of its efficiencies, this receiver could detect more light than arrives. "
            "Check the outputs' shares and polarizations, or narrow the efficiencies' tolerance."
        )


def _physical(optics: Optics) -> tuple[ExactColumn, ...]:
    """Columns with Σ_d E(d) ⪯ 1. One that misses this only by the rounding of its angles is dimmed to fit."""
    layout, gain = optics.layout, brightness(optics.layout)
    ceilings = [brightness(layout, c) if gain > 1 and max(c) * gain > 1 else 1 for c in optics.modes]
    _require_physical(Fraction(max(ceilings, default=1)))
    return tuple(_scaled(c, Fraction(1) / max(1, top)) for c, top in zip(optics.modes, ceilings, strict=True))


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
    key, check = (
        sorted(
            {d for d, output in zip(layout.detector_of, layout.outputs, strict=True) if output.key == is_key}
        )
        for is_key in (True, False)
    )

    def least_ratio(dim: list[int], bright: list[int]) -> Fraction:
        """Over the modes in which the one arm responds at all. A ratio above 1e6 is taken as that."""
        least, most = low[:, dim].min(axis=1), high[:, bright].max(axis=1)
        with np.errstate(all="ignore"):
            ratios = np.where(least == most, 1.0, np.nextafter(least / most, 0))[most > 0]
        return Fraction(ratios.min(initial=1e6))

    if key == check:  # the same detectors serve both settings
        return ((Fraction(1), *[min(Fraction(1), least_ratio(key, key))] * (len(key) - 1)),)
    return tuple(
        tuple(ratio if d in dim else Fraction(1) for d in range(len(layout.detectors)))
        for dim, ratio in ((key, least_ratio(key, check)), (check, least_ratio(check, key)))
    )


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


def efficiency_range(receiver: Receiver) -> tuple[Floats, Floats]:
    """[mode, detector]: the least and the greatest efficiency."""
    low = high = listed = np.array(receiver.modes, dtype=float)
    if tolerance := receiver.efficiency_tolerance:
        low = np.nextafter(listed * np.nextafter(1 - tolerance, 0), 0)
        high = np.minimum(1, np.nextafter(listed * np.nextafter(1 + tolerance, 2), 2)) * (listed > 0)
    if receiver.efficiency_errors:
        errors = np.array(receiver.efficiency_errors, dtype=float)
        low = np.maximum(0, np.nextafter(low - errors, -1))
        high = np.minimum(1, np.nextafter(high + errors, 2)) * (high + errors > 0)
    return low, high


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
