"""How often Alice sends each intensity and state."""

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, per_precision, ratio
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Column, Scenario, Source


def normalized(weights: Column) -> Balls:
    """Doubles seldom add up to exactly 1, and a distribution must."""
    exact = balls(weights)
    return np.asarray(exact / exact.sum())


@per_precision
def sending_probabilities(source: Source) -> Balls:
    """[i, x]: π(i, x). For pairs it is 1, as their P(o | i, x) is a joint probability already."""
    if isinstance(source, Pairs):
        return balls(np.ones((1, len(source.states))))
    checks = len(source.states) - 2
    key = balls([intensity.key_basis_probability for intensity in source.intensities])
    given_intensity = np.stack([key] * 2 + [1 - key] * checks, axis=1) * list(map(ratio, source.state_shares))
    return np.asarray(normalized(tuple(i.probability for i in source.intensities))[:, None] * given_intensity)


def making_key(source: Source) -> Balls:
    """[key basis, i]: the probability of that basis and intensity, if the intensity makes key."""
    if isinstance(source, Pairs):
        return balls(np.ones((len(source.key_bases), 1)))
    makes_key, sending = balls([i.makes_key for i in source.intensities]), sending_probabilities(source)
    per_basis = [sending[:, 2 * basis : 2 * basis + 2].sum(axis=1) for basis in range(len(source.key_bases))]
    return np.asarray(np.array(per_basis) * makes_key)


def undisclosed(scenario: Scenario) -> arb:
    """The share of the would-be key rounds that is not drawn for the sample."""
    return 1 - arb(scenario.finite.test_fraction if scenario.finite else 0)


def key_shares(scenario: Scenario) -> Balls:
    """[key record]: the probability of each key basis and intensity, in an undisclosed round."""
    return making_key(scenario.source).ravel() * undisclosed(scenario)
