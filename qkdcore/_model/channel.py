"""The simulated channel: the exact probability of each outcome, before dark counts."""

from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, to_array, to_matrix
from qkdcore._model.operators import outcomes_from_silences, settings
from qkdcore._model.scenario import Channel, Receiver, Source
from qkdcore._model.source import normalized, state_projectors

_MODES_AT_ONCE = 2048  # keeps the memory of a large scan flat

_exp = np.frompyfunc(arb.exp, 1, 1)

Monomial = tuple[int, ...]  # detectors, with repeats


def _transmission(channel: Channel) -> arb:
    if channel.distance_km is not None:
        return arb(10) ** (-arb(channel.distance_km) * channel.loss_db_per_km / 10)
    if channel.loss_db is not None:
        return arb(10) ** (-arb(channel.loss_db) / 10)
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


def _poisson_silences(receiver: Receiver, arriving: Balls) -> Balls:
    """[pulse, S]: the mean of exp(−Σ_{d∈S} a_d η_d), where a_d photons reach detector d on average."""
    totals = balls(0.0)
    for start in range(0, len(receiver.modes), _MODES_AT_ONCE):
        efficiency, sums = balls(receiver.modes[start : start + _MODES_AT_ONCE]).T, []
        for _, detectors in settings(receiver.scheme, receiver.key_basis_probability):
            subsets = [balls(np.ones((len(arriving), efficiency.shape[1])))]
            for detector, per_mode in zip(detectors, efficiency, strict=True):
                silent = _exp(np.outer(-(arriving * detector).sum(axis=(1, 2)), per_mode))
                subsets += [silent] + [others * silent for others in subsets[1:]]
            sums += [subset.sum(axis=1) for subset in subsets]
        totals = totals + np.array(sums).T
    return np.asarray(totals / len(receiver.modes))


def simulate(receiver: Receiver, channel: Channel, source: Source) -> Balls:
    """[i, x, o]: P(o | i, x). A pulse stays in one mode: the signal's, or else a uniformly chosen one."""
    if channel.signal_mode is not None:
        receiver = replace(receiver, modes=(receiver.modes[channel.signal_mode],))
    survival, noise, resend = (
        _transmission(channel),
        arb(channel.depolarization),
        arb(channel.resend_probability),
    )
    photons = channel.resend_photons if channel.resend_probability else 0
    moments = _moments(receiver, max(photons, *(len(i.photon_numbers or ()) - 1 for i in source.intensities)))

    # The resent state is a polynomial of degree `photons` in e^(2iθ): photons + 1 angles average it exactly.
    resent = balls(0.0)
    for step in range(photons + 1):
        sine, cosine = (arb(step) / (photons + 1)).sin_cos_pi()
        direction = np.array([cosine, sine])
        resent = resent + _silences(receiver, moments, np.outer(direction, direction) * survival, photons)

    # Each photon is turned, depolarized and lost on its own.
    turned = state_projectors(source, channel.misalignment_deg)
    arriving = (turned * (1 - noise) + balls(np.eye(2)) * (noise / 2)) * survival
    passed = []
    for intensity in source.intensities:
        if intensity.photon_numbers is None:
            passed += list(
                _poisson_silences(receiver, balls(intensity.mean_photons or ())[:, None, None] * arriving)
            )
        else:
            chances = [(m, p) for m, p in enumerate(normalized(intensity.photon_numbers)) if not p.is_zero()]
            passed += [sum(_silences(receiver, moments, a, m) * p for m, p in chances) for a in arriving]
    silences = np.array(passed) * (1 - resend) + resent * (resend / (photons + 1))
    no_dark = (0.0,) * len(receiver.dark_count)
    expansion = outcomes_from_silences(receiver.scheme, receiver.key_basis_probability, no_dark)
    outcomes = to_array(to_matrix(silences) * to_matrix(expansion.T))
    return outcomes.reshape(len(source.intensities), len(source.states), -1)
