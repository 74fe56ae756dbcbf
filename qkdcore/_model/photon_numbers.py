"""How many photons a pulse holds: the least and the greatest P(m | i, x)."""

from math import factorial

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, per_precision
from qkdcore._model.scenario import MAX_SENT_PHOTONS, Intensity, Source
from qkdcore._model.source import normalized

MORE = MAX_SENT_PHOTONS + 1  # the index of all pulses with more photons than are told apart


@per_precision
def photon_number_range(source: Source) -> tuple[Balls, Balls]:
    """[i, x, m]: the least and the greatest P(m | i, x) that the tolerances allow, for m up to MORE."""
    ends = np.array([_range(intensity, len(source.states)) for intensity in source.intensities])
    return ends[:, :, 0], ends[:, :, 1]


def _range(intensity: Intensity, states: int) -> list[tuple[list[arb], list[arb]]]:
    spread = arb(intensity.tolerance)
    if intensity.mean_photons is not None:
        ranges = {mean: _poisson_range(arb(mean), spread) for mean in set(intensity.mean_photons)}
        return [ranges[mean] for mean in intensity.mean_photons]
    assert intensity.photon_numbers is not None
    empty, *filled = normalized(intensity.photon_numbers)
    padding, leeway = [arb(0)] * (MORE - len(filled)), (1 - empty) * spread
    least = [(empty - leeway).max(arb(0)), *(p * (1 - spread) for p in filled), *padding]
    most = [empty + leeway, *(p * (1 + spread) for p in filled), *padding]
    return [(least, most)] * states


def _poisson(mean: arb) -> list[arb]:
    empty = (-mean).exp()
    told_apart = [empty * mean**m / factorial(m) for m in range(MORE)]
    return [*told_apart, mean.gamma_lower(MORE, regularized=1)]


def _poisson_range(mean: arb, spread: arb) -> tuple[list[arb], list[arb]]:
    """P(m | μ) rises with μ up to μ = m and then falls; the probability of MORE only rises."""
    if spread == 0:
        exact = _poisson(mean)
        return exact, exact
    dimmest, brightest = mean * (1 - spread), mean * (1 + spread)
    ends = list(zip(_poisson(dimmest), _poisson(brightest), strict=True))
    most = [a.max(b) for a, b in ends]
    for m in range(MORE):
        if not (m <= dimmest or m >= brightest):
            most[m] = _poisson(arb(m))[m]
    return [a.min(b) for a, b in ends], most
