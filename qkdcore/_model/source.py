"""What Alice sends: her states, how often, and with how many photons."""

from math import factorial

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, ratio
from qkdcore._model.scenario import MAX_SENT_PHOTONS, Column, Intensity, Scenario, Source

MORE = MAX_SENT_PHOTONS + 1  # the index of all pulses with more photons than are told apart


def normalized(weights: Column) -> Balls:
    """Doubles seldom add up to exactly 1, and a distribution must."""
    exact = balls(weights)
    return np.asarray(exact / exact.sum())


def key_states(source: Source) -> Balls:
    """K, whose rows are the states that carry the key bits 0 and 1."""
    return np.array([(arb(angle) / 180).sin_cos_pi()[::-1] for angle in source.angles[:2]])


def state_projectors(source: Source, rotation: float = 0.0) -> Balls:
    """[x]: |x⟩⟨x|, turned by `rotation` degrees. From the double angle, the ideal states come out exact."""
    doubled = [((arb(angle) + rotation) / 90).sin_cos_pi() for angle in source.angles]
    return np.array([[[1 + cosine, sine], [sine, 1 - cosine]] for sine, cosine in doubled]) / 2


def sending_probabilities(source: Source) -> Balls:
    """[i, x]: π(i, x)."""
    checks = len(source.states) - 2
    key = balls([intensity.key_basis_probability for intensity in source.intensities])
    given_intensity = np.stack([key] * 2 + [1 - key] * checks, axis=1) * list(map(ratio, source.state_shares))
    return np.asarray(normalized(tuple(i.probability for i in source.intensities))[:, None] * given_intensity)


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
    """[i]: the probability of intensity i in the key basis, in a round that is not to be disclosed."""
    undisclosed = 1 - arb(scenario.finite.test_fraction if scenario.finite else 0)
    makes_key = balls([intensity.makes_key for intensity in scenario.source.intensities])
    return np.asarray(sending_probabilities(scenario.source)[:, :2].sum(axis=1) * makes_key * undisclosed)


def secret_weights(scenario: Scenario, least: Balls) -> Balls:
    """[i, m] for m = 0 and 1: w(i, m), the weight of the pulses in which H and V are equally likely."""
    zero, one = (2 * ratio(share) for share in scenario.source.state_shares[:2])
    lesser = [[(h * zero).min(v * one) for h, v in per_state[:2, :2].T] for per_state in least]
    return np.asarray(key_shares(scenario)[:, None] * np.array(lesser))
