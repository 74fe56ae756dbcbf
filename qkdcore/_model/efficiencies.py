"""The efficiencies η(d, s) that a table, its tolerance and its error bars allow."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from qkdcore._errors import CertificationError
from qkdcore._model.balls import Floats
from qkdcore._model.optics import brightness, is_too_bright
from qkdcore._model.scenario import Receiver

ROUNDING = 1e-12  # by which a lossless receiver, written in decimals, may seem too bright


def _interval(receiver: Receiver, listed: float, error: float) -> tuple[Fraction, Fraction]:
    radius = Fraction(listed) * Fraction(receiver.efficiency_tolerance) + Fraction(error)
    return max(Fraction(0), Fraction(listed) - radius), min(Fraction(1), Fraction(listed) + radius)


def boxes(receiver: Receiver) -> list[list[tuple[Fraction, Fraction]]]:
    """Per mode and column, the least and the greatest efficiency."""
    errors = receiver.efficiency_errors or [[0.0] * len(column) for column in receiver.modes]
    return [
        [_interval(receiver, *entry) for entry in zip(*columns, strict=True)]
        for columns in zip(receiver.modes, errors, strict=True)
    ]


def efficiency_range(receiver: Receiver) -> tuple[Floats, Floats]:
    """[mode, column]: the least and the greatest efficiency."""
    low = high = listed = np.array(receiver.modes, dtype=float)
    if tolerance := receiver.efficiency_tolerance:
        low = np.nextafter(listed * np.nextafter(1 - tolerance, 0), 0)
        high = np.minimum(1, np.nextafter(listed * np.nextafter(1 + tolerance, 2), 2)) * (listed > 0)
    if receiver.efficiency_errors:
        errors = np.array(receiver.efficiency_errors, dtype=float)
        low = np.maximum(0, np.nextafter(low - errors, -1))
        high = np.minimum(1, np.nextafter(high + errors, 2)) * (high + errors > 0)
    return low, high


def peak_efficiency(receiver: Receiver) -> Fraction:
    """A ceiling on every efficiency."""
    largest_error = max(map(max, receiver.efficiency_errors), default=0)
    return _interval(receiver, max(map(max, receiver.modes)), largest_error)[1]


def detection_estimates(receiver: Receiver) -> Floats:
    """[setting, mode]: the largest eigenvalue of Σ_d E(d, s) at the greatest efficiencies, in doubles."""
    layout = receiver.layout
    halves = efficiency_range(receiver)[1][:, layout.column_of] * [float(o.share) / 2 for o in layout.outputs]
    stokes = np.array([output.sees.stokes() for output in layout.outputs], dtype=float)
    in_settings = (halves * [o.setting == setting for o in layout.outputs] for setting in layout.settings)
    return np.array([own.sum(axis=1) + np.linalg.norm(own @ stokes, axis=1) for own in in_settings])


def dimming(receiver: Receiver) -> Fraction:
    """The factor on all its efficiencies that makes Σ_d E(d, s) ⪯ 1. It is 1 for a receiver that can exist.

    Rounded shares or angles can make a lossless receiver seem a little too bright. The simulation and every
    cover take this one factor: if they differed at all, no state might fit, and any bound would be provable.
    """
    layout = receiver.layout
    brightest = (peak_efficiency(receiver),) * len(layout.columns)
    if not is_too_bright(layout, brightest):
        return Fraction(1)
    suspects = np.flatnonzero(detection_estimates(receiver).max(axis=0) > 1 - 1e-9).tolist()
    near_limit = replace(
        receiver,
        modes=tuple(receiver.modes[mode] for mode in suspects),
        efficiency_errors=receiver.efficiency_errors
        and tuple(receiver.efficiency_errors[m] for m in suspects),
    )
    columns = {tuple(high for _, high in box) for box in boxes(near_limit)}
    ceiling = max((brightness(layout, c) for c in columns if is_too_bright(layout, c)), default=Fraction(1))
    if ceiling > 1 + ROUNDING:
        raise CertificationError("the receiver would detect more light than arrives")
    if ceiling > 1 and brightness(layout, brightest) <= 1 + ROUNDING:
        return 1 / brightness(layout, brightest)  # which leaves room for a box around all modes
    return 1 / ceiling
