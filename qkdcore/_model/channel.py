"""The simulated channel: the exact probability of each outcome of the light."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from flint import arb

from qkdcore._model.balls import (
    Balls,
    balls,
    per_precision,
    product,
    ratio,
    traces,
)
from qkdcore._model.efficiencies import dimming
from qkdcore._model.layout import Layout
from qkdcore._model.operators import (
    outcomes_from_silences,
    outputs_in_sets,
    over_silent_sets,
)
from qkdcore._model.optics import unit_operators
from qkdcore._model.photon_numbers import listed_numbers
from qkdcore._model.polarization import QUBIT
from qkdcore._model.scenario import Channel, Receiver, Source
from qkdcore._model.source import normalized

_ENTRIES_AT_ONCE = 8192  # keeps the memory of a large scan flat

_exp = np.frompyfunc(arb.exp, 1, 1)

Monomial = tuple[int, ...]  # columns of the efficiencies, with repeats


def survivals(receiver: Receiver, arm: Channel) -> Balls:
    """[moment]: the transmission, with the receiver's dimming."""
    if arm.curve:
        transmissions = balls([transmission for _, transmission in arm.curve])
    elif arm.distance_km is not None:
        transmissions = np.array([arb(10) ** (-arb(arm.distance_km) * arm.loss_db_per_km / 10)])
    elif arm.loss_db is not None:
        transmissions = np.array([arb(10) ** (-arb(arm.loss_db) / 10)])
    else:
        transmissions = np.array([arb(arm.transmission)])
    return np.asarray(transmissions * ratio(dimming(receiver)))


def _mean_products(receiver: Receiver, degree: int) -> dict[Monomial, arb]:
    """The mean over the modes of every product of up to `degree` efficiencies."""
    detectors = range(len(receiver.layout.columns))
    totals = {m: arb(0) for n in range(1, degree + 1) for m in combinations_with_replacement(detectors, n)}
    for start in range(0, len(receiver.modes), step := _ENTRIES_AT_ONCE // 4):
        for monomial, values in _products(
            balls(receiver.modes[start : start + step]).T, list(totals)
        ).items():
            totals[monomial] += values.sum()
    return {monomial: total / len(receiver.modes) for monomial, total in totals.items()}


def _products(factors: Balls, monomials: list[Monomial]) -> dict[Monomial, Balls]:
    products: dict[Monomial, Balls] = {}
    for monomial in monomials:
        last = factors[monomial[-1]]
        products[monomial] = products[monomial[:-1]] * last if len(monomial) > 1 else last
    return products


def _silences(receiver: Receiver, means: dict[Monomial, arb], reaching: Balls, numbers: Balls) -> Balls:
    """[pulse, S]: the mean of (1 − Σ_{d∈S} a_d η_d)^m, for m photons with probability numbers[m].

    a_d = reaching[pulse, d] is the chance that one photon reaches output d. The power is multiplied out.
    """
    layout = receiver.layout
    # −Σ a_d over the outputs that S has in each column, as [column, pulse, S]
    sums = product(reaching, _sets_by_column(layout))
    sums = sums.reshape(len(reaching), len(layout.columns), -1).swapaxes(0, 1)
    # The mean of m (m − 1) … (m − n + 1), for each degree n.
    falling = [sum(p * math.perm(m, n) for m, p in enumerate(numbers)) for n in range(len(numbers))]
    terms = _products(sums, [monomial for monomial in means if len(monomial) < len(numbers)])
    silent = balls(np.ones(sums.shape[1:]))
    for monomial, term in terms.items():
        silent += term * (means[monomial] * falling[len(monomial)] / _repeats(monomial))
    return silent


def _repeats(monomial: Monomial) -> int:
    return math.prod(map(math.factorial, Counter(monomial).values()))


@per_precision
def _sets_by_column(layout: Layout) -> Balls:
    """[output, (column, S)]: −1 where the output has that column, and in the set S."""
    in_column = np.eye(len(layout.columns))[list(layout.column_of)]
    return balls(-(in_column[:, :, None] * outputs_in_sets(layout).T[:, None]).reshape(len(in_column), -1))


def _poisson_silences(receiver: Receiver, reaching: Balls) -> Balls:
    """[pulse, S]: the mean of exp(−Σ_{d∈S} a_d η_d), where a_d photons reach output d on average."""
    layout, totals = receiver.layout, balls(0.0)
    for start in range(0, len(receiver.modes), step := max(1, _ENTRIES_AT_ONCE // len(reaching))):
        efficiency = balls(receiver.modes[start : start + step]).T[list(layout.column_of)]
        silent = _exp(-reaching.T[:, :, None] * efficiency[:, None])
        totals = (
            totals
            + over_silent_sets(layout, balls(np.ones(silent.shape[1:])), silent, np.multiply).sum(axis=2).T
        )
    return np.asarray(totals / len(receiver.modes))


def simulate_light(receiver: Receiver, channel: Channel, source: Source) -> Balls:
    """[moment, i, x, o]: P(o | i, x) before dark counts.

    A pulse stays in one mode: the signal's, or else a uniformly chosen one.
    """
    layout, survival = receiver.layout, survivals(receiver, channel)
    if channel.signal_mode is not None:
        receiver = replace(receiver, modes=(receiver.modes[channel.signal_mode],))
    noise, resend = arb(channel.depolarization), arb(channel.resend_probability)
    photons = channel.resend_photons if channel.resend_probability else 0
    degree = max(photons, *(len(i.photon_numbers or ()) - 1 for i in source.intensities))
    means = _mean_products(receiver, degree)

    def reach(states: Balls) -> Balls:
        """[(moment, state), output]: Tr(state × the output's operator) × the transmission."""
        lossless = traces(states, unit_operators(layout))
        return np.asarray(np.multiply.outer(survival, lossless).reshape(-1, len(layout.outputs)))

    # Each photon is turned, depolarized and lost on its own.
    turned = np.array([state.operator(channel.misalignment_deg) for state in source.polarizations])
    reaching = reach(turned * (1 - noise) + balls(np.eye(QUBIT)) * (noise / 2))
    passed = [
        _silences(receiver, means, reaching, listed_numbers(source, intensity))
        if intensity.photon_numbers
        else _poisson_silences(
            receiver, reaching * np.tile(balls(intensity.mean_photons or ()), len(survival))[:, None]
        )
        for intensity in source.intensities
    ]
    silences = np.array(passed).reshape(len(passed), len(survival), len(turned), -1).swapaxes(0, 1)

    if photons:
        # The resent state is a polynomial of degree `photons` in e^(2iθ): photons + 1 angles suffice.
        kets = np.array([(arb(step) / (photons + 1)).sin_cos_pi()[::-1] for step in range(photons + 1)])
        exactly = balls(np.eye(photons + 1)[-1])
        resent = _silences(receiver, means, reach(kets[:, :, None] * kets[:, None]), exactly)
        resent = resent.reshape(len(survival), 1, 1, photons + 1, -1).sum(axis=3)
        silences = silences * (1 - resend) + resent * (resend / (photons + 1))
    return product(silences, outcomes_from_silences(layout, (0.0,) * len(layout.detectors)).T)


def over_time(channel: Channel, per_moment: Balls) -> Balls:
    """The mean over the channel's moments, each weighed by its duration."""
    curve = channel.curve or (channel.alice and channel.alice.curve) or ((1.0, 1.0),)
    return np.asarray(np.tensordot(normalized(tuple(duration for duration, _ in curve)), per_moment, 1))
