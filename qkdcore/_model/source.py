"""What Alice sends: her states, how often, and with how many photons."""

from math import factorial

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, per_precision, ratio
from qkdcore._model.scenario import MAX_SENT_PHOTONS, Column, Intensity, Scenario, Source

MORE = MAX_SENT_PHOTONS + 1  # the index of all pulses with more photons than are told apart


def normalized(weights: Column) -> Balls:
    """Doubles seldom add up to exactly 1, and a distribution must."""
    exact = balls(weights)
    return np.asarray(exact / exact.sum())


@per_precision
def sending_probabilities(source: Source) -> Balls:
    """[i, x]: π(i, x)."""
    checks = len(source.states) - 2
    key = balls([intensity.key_basis_probability for intensity in source.intensities])
    given_intensity = np.stack([key] * 2 + [1 - key] * checks, axis=1) * list(map(ratio, source.state_shares))
    return np.asarray(normalized(tuple(i.probability for i in source.intensities))[:, None] * given_intensity)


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


def key_shares(scenario: Scenario) -> Balls:
    """[key record]: the probability of each key basis and intensity, in an undisclosed round."""
    return _key_shares(scenario.source) * _undisclosed(scenario)


def secret_weights(scenario: Scenario) -> Balls:
    """[key basis, i, m] for m = 0 and 1: w, the weight of the pulses whose bits are equally likely."""
    return _secret_weights(scenario.source) * _undisclosed(scenario)


def _undisclosed(scenario: Scenario) -> arb:
    return 1 - arb(scenario.finite.test_fraction if scenario.finite else 0)


@per_precision
def _key_shares(source: Source) -> Balls:
    makes_key, sending = balls([i.makes_key for i in source.intensities]), sending_probabilities(source)
    per_basis = [sending[:, 2 * basis : 2 * basis + 2].sum(axis=1) for basis in range(len(source.key_bases))]
    return np.asarray((np.array(per_basis) * makes_key).ravel())


@per_precision
def _secret_weights(source: Source) -> Balls:
    least, shares = (
        photon_number_range(source)[0],
        np.array([2 * ratio(each) for each in source.state_shares]),
    )
    evened = (least[:, :, :2] * shares[:, None]).swapaxes(0, 1)[: 2 * len(source.key_bases)]
    lesser = np.frompyfunc(arb.min, 2, 1)(evened[::2], evened[1::2])
    return np.asarray(_key_shares(source).reshape(len(lesser), -1, 1) * lesser)
