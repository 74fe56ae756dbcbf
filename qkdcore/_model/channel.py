"""The simulated channel: the exact probability of each outcome, before dark counts."""

from collections import Counter
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, to_array, to_matrix
from qkdcore._model.operators import PROJECTORS, outcomes_from_silences, settings
from qkdcore._model.scenario import Channel, Receiver

_MODES_AT_ONCE = 2048  # keeps the memory of a large scan flat

Monomial = tuple[int, ...]  # detectors, with repeats


def _transmission(channel: Channel) -> arb:
    if channel.distance_km is not None:
        return arb(10) ** (-arb(channel.distance_km) * channel.loss_db_per_km / 10)
    return arb(channel.transmission)


def _moments(receiver: Receiver, degree: int) -> dict[Monomial, arb]:
    """The mean over the modes of every product of up to `degree` efficiencies."""
    detectors = range(len(receiver.dark_count))
    totals = {m: arb(0) for n in range(1, degree + 1) for m in combinations_with_replacement(detectors, n)}
    for start in range(0, len(receiver.modes), _MODES_AT_ONCE):
        efficiency = balls(receiver.modes[start : start + _MODES_AT_ONCE]).T
        products: dict[Monomial, Balls] = {}
        for monomial in totals:
            last = efficiency[monomial[-1]]
            products[monomial] = products[monomial[:-1]] * last if len(monomial) > 1 else last
            totals[monomial] += products[monomial].sum()
    return {monomial: total / len(receiver.modes) for monomial, total in totals.items()}


def _silences(receiver: Receiver, moments: dict[Monomial, arb], arriving: Balls, photons: int) -> Balls:
    """[S]: the mean of (1 − Σ_{d∈S} a_d η_d)^photons, where a_d is the chance to arrive at detector d."""
    result = []
    for _, detectors in settings(receiver.scheme, receiver.key_basis_probability):
        miss = [-(detector * arriving).sum() for detector in detectors]
        by_support = [arb(1)] + [arb(0)] * (2 ** len(detectors) - 1)
        for monomial, moment in moments.items():
            if len(monomial) <= photons:
                repeats = Counter(monomial)
                ways = factorial(photons) // prod(
                    map(factorial, [photons - len(monomial), *repeats.values()])
                )
                by_support[sum(1 << d for d in repeats)] += (
                    prod((miss[d] for d in monomial), start=moment) * ways
                )
        for d in range(len(detectors)):  # sum over subsets
            by_support = [p + by_support[s ^ 1 << d] if s >> d & 1 else p for s, p in enumerate(by_support)]
        result += by_support
    return np.array(result)


def simulate(receiver: Receiver, channel: Channel) -> Balls:
    """[x, o]: P(o | Alice sent x), with the whole signal in one uniformly chosen mode."""
    survival, noise, resend = (
        _transmission(channel),
        arb(channel.depolarization),
        arb(channel.resend_probability),
    )
    photons = channel.resend_photons if channel.resend_probability else 1
    moments = _moments(receiver, photons)

    # The resent state is a polynomial of degree `photons` in e^(2iθ): photons + 1 angles average it exactly.
    resent = balls(0.0)
    for step in range(photons + 1):
        sine, cosine = (arb(step) / (photons + 1)).sin_cos_pi()
        direction = np.array([cosine, sine])
        resent = resent + _silences(receiver, moments, np.outer(direction, direction) * survival, photons)

    silences = []
    for sent in balls(PROJECTORS):
        state = sent * (1 - noise) + balls(np.eye(2)) * (noise / 2)
        single = _silences(receiver, moments, state * survival, 1)
        silences.append(single * (1 - resend) + resent * (resend / (photons + 1)))
    no_dark = (0.0,) * len(receiver.dark_count)
    expansion = outcomes_from_silences(receiver.scheme, receiver.key_basis_probability, no_dark)
    return to_array(to_matrix(np.array(silences)) * to_matrix(expansion.T))
