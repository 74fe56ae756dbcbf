"""How many photons a pulse holds: the least and the greatest P(m | i, x)."""

from math import comb, factorial

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, per_precision
from qkdcore._model.scenario import MAX_SENT_PHOTONS, Intensity, Source
from qkdcore._model.source import normalized

MORE = MAX_SENT_PHOTONS + 1  # the index of all pulses with more photons than are told apart


@per_precision
def photon_number_range(source: Source) -> tuple[Balls, Balls]:
    """[i, x, m]: the least and the greatest P(m | i, x) that the tolerances allow, for m up to MORE."""
    ends = np.array([_range(source, intensity) for intensity in source.intensities])
    return ends[:, :, 0], ends[:, :, 1]


def _range(source: Source, intensity: Intensity) -> list[tuple[list[arb], list[arb]]]:
    """[x]: the least and the greatest P(m)."""
    if intensity.mean_photons is None:
        return [_listed_range(source, intensity)] * len(source.states)
    ranges = {
        mean: _poisson_range(*mean_range(source, intensity, mean)) for mean in set(intensity.mean_photons)
    }
    return [ranges[mean] for mean in intensity.mean_photons]


def mean_range(source: Source, intensity: Intensity, mean: float) -> tuple[arb, arb]:
    """μ (1 ∓ the tolerance) (1 ∓ δ), with δ for the patterning."""
    tolerance, patterning = arb(intensity.tolerance), arb(source.patterning)
    return mean * (1 - tolerance) * (1 - patterning), mean * (1 + tolerance) * (1 + patterning)


def _attenuated(source: Source, emitted: Balls) -> Balls:
    """[k]: Σ_m emitted[m] C(m, k) t^k (1 − t)^(m − k), as each photon passes with the probability t."""
    passes = arb(10) ** (-arb(source.attenuation_db) / 10)
    numbers = range(len(emitted))
    return np.array(
        [
            sum(emitted[m] * comb(m, k) * passes**k * (1 - passes) ** (m - k) for m in numbers[k:])
            for k in numbers
        ]
    )


def listed_numbers(source: Source, intensity: Intensity) -> Balls:
    """[m]: the stated P(m) of an intensity with `photon_numbers`, behind the attenuator."""
    return _attenuated(source, normalized(intensity.photon_numbers or ()))


def _listed_range(source: Source, intensity: Intensity) -> tuple[list[arb], list[arb]]:
    """Each of P(1), P(2), … is emitted within its tolerance, and P(0) takes up the difference."""
    emitted, stated = normalized(intensity.photon_numbers or ()), listed_numbers(source, intensity)
    tolerances = intensity.number_tolerances or (intensity.tolerance,) * (len(emitted) - 1)
    leeway = _attenuated(source, emitted * balls((0.0, *tolerances)))
    leeway[0] = leeway[1:].sum()
    padding = [arb(0)] * (MORE + 1 - len(stated))
    return [*(p.max(arb(0)) for p in stated - leeway), *padding], [*(stated + leeway), *padding]


def _poisson(mean: arb) -> list[arb]:
    empty = (-mean).exp()
    told_apart = [empty * mean**m / factorial(m) for m in range(MORE)]
    return [*told_apart, mean.gamma_lower(MORE, regularized=1)]


def _poisson_range(dimmest: arb, brightest: arb) -> tuple[list[arb], list[arb]]:
    """P(m | μ) rises with μ up to μ = m and then falls; the probability of MORE only rises."""
    if dimmest == brightest:
        exact = _poisson(dimmest)
        return exact, exact
    ends = list(zip(_poisson(dimmest), _poisson(brightest), strict=True))
    most = [a.max(b) for a, b in ends]
    for m in range(MORE):
        if not (m <= dimmest or m >= brightest):
            most[m] = _poisson(arb(m))[m]
    return [a.min(b) for a, b in ends], most
