"""The usual formulas for the key of BB84, from sifted counts. They take all detectors to be equal."""

import math
from typing import NamedTuple

import numpy as np

from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Finite


class Basis(NamedTuple):
    """One basis of Alice's. Each array has an entry for each intensity."""

    sent: Floats
    clicks: Floats  # with Bob in the same basis
    errors: Floats


class Sifted(NamedTuple):
    key: Basis
    check: Basis
    kept: Floats  # of each intensity's clicks in the key basis, the share that goes into the raw key
    correction: float  # error correction discloses this many times the Shannon limit

    @property
    def raw_key(self) -> float:
        return float(self.kept @ self.key.clicks)

    @property
    def leak(self) -> float:
        """f n h(e)"""
        error_rate = _ratio(float(self.kept @ self.key.errors), self.raw_key)
        return self.correction * self.raw_key * entropy(error_rate)


def _ratio(errors: float, clicks: float) -> float:
    """An error rate. Without clicks nothing is known."""
    return max(errors, 0.0) / clicks if clicks > 0 else 0.5


def entropy(p: float) -> float:
    """The binary entropy h, and 1 from p = ½ up."""
    if p >= 0.5:
        return 1.0
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p) if p > 0 else 0.0


def single_photons(counts: Sifted, finite: Finite | None) -> float:
    """n (1 − h(e + μ)) − leak − log₂(2 ÷ (ε_secrecy² ε_correctness)), by Tomamichel et al.

    Here e is the error rate of k check rounds. Without μ and the last term, it is Shor and Preskill's.
    """
    n, k = counts.raw_key, float(counts.check.clicks.sum())
    phase_errors = _ratio(float(counts.check.errors.sum()), k)
    if finite is None or not (n and k):
        return n * (1 - entropy(phase_errors)) - counts.leak
    mu = math.sqrt((n + k) / n / k * (k + 1) / k * math.log(4 / finite.secrecy))
    fixed = 1 - 2 * math.log2(finite.secrecy) - math.log2(finite.correctness)
    return n * (1 - entropy(phase_errors + mu)) - counts.leak - fixed


def without_decoys(counts: Sifted, several: tuple[Floats, Floats]) -> float:
    """n₁ (1 − h(e₁)) − leak, by Gottesman, Lo, Lütkenhaus and Preskill.

    Every pulse of several photons clicks, and without an error. `several` has, for the key basis and the
    check basis, the probability that a pulse is one, and that Bob measures it in that basis.
    """
    key, check = counts.key, counts.check
    single = float(counts.kept @ np.maximum(key.clicks - key.sent * several[0], 0))
    tested = float(np.maximum(check.clicks - check.sent * several[1], 0).sum())
    return single * (1 - entropy(_ratio(float(check.errors.sum()), tested))) - counts.leak


def with_decoys(counts: Sifted, means: Floats, finite: Finite | None) -> float:
    """s₀ + s₁ (1 − h(φ)) − leak − 6 log₂(b ÷ ε_secrecy) − log₂(2 ÷ ε_correctness).

    The bounds on the clicks of empty pulses s₀ and of single photons s₁ are Lim et al.'s (b = 21) for
    three falling `means`. For two they are Rusca et al.'s (b = 19). Multiplicative Chernoff bounds replace
    the looser ones of Hoeffding in both.
    """
    terms = 21 if len(means) > 2 else 19
    nats = math.log(terms / finite.secrecy) if finite else 0.0
    empty, single = _yields(counts.key, means, nats)
    key_pulses = counts.kept * counts.key.sent * np.exp(-means)
    s0, s1 = empty * key_pulses.sum(), single * float(key_pulses @ means)

    check_yield = _yields(counts.check, means, nats)[1]
    tested = check_yield * float(counts.check.sent @ (means * np.exp(-means)))
    low, high = _scaled_gains(counts.check.errors, counts.check.sent, means, nats)
    phase_errors = _ratio((high[-2] - low[-1]) / (means[-2] - means[-1]), check_yield)
    if finite is None:
        return float(s0 + s1 * (1 - entropy(phase_errors)) - counts.leak)
    if min(s1, tested) > 0 and 0 < phase_errors < 0.5:
        phase_errors += _sampling_error(phase_errors, s1, tested, finite.secrecy)
    fixed = 6 * nats / math.log(2) + math.log2(2 / finite.correctness)
    return float(s0 + s1 * (1 - entropy(phase_errors)) - counts.leak - fixed)


def _scaled_gains(counts: Floats, sent: Floats, means: Floats, nats: float) -> tuple[Floats, Floats]:
    """The ends of e^μ × counts ÷ sent, which is Σ_m Y_m μ^m ÷ m! for the yields Y_m of m photons."""
    below = nats / 2 + np.sqrt(2 * nats * counts + nats**2 / 4)
    above = nats + np.sqrt(2 * nats * counts + nats**2)
    scale = np.exp(means) / sent
    return scale * np.maximum(counts - below, 0), scale * (counts + above)


def _yields(basis: Basis, means: Floats, nats: float) -> tuple[float, float]:
    """Lower bounds on Y₀ and Y₁."""
    low, high = _scaled_gains(basis.clicks, basis.sent, means, nats)
    empty = max(0.0, (means[-2] * low[-1] - means[-1] * high[-2]) / (means[-2] - means[-1]))
    if len(means) > 2:
        mu, nu, omega = means
        bracket = low[1] - high[2] - (nu**2 - omega**2) / mu**2 * (high[0] - empty)
        single = mu * bracket / (mu * (nu - omega) - nu**2 + omega**2)
    else:
        mu, nu = means
        most_empty = 2 * _scaled_gains(basis.errors, basis.sent, means, nats)[1].min()  # half are errors
        bracket = low[1] - nu**2 / mu**2 * high[0] - (1 - nu**2 / mu**2) * most_empty
        single = mu * bracket / (nu * (mu - nu))
    return float(empty), max(0.0, float(single))


def _sampling_error(rate: float, kept: float, tested: float, secrecy: float) -> float:
    """γ: how far the error rate of `kept` rounds may lie above the `rate` of `tested` ones."""
    spread, variance = 1 / kept + 1 / tested, rate * (1 - rate)
    bits = math.log2(spread / variance) + 2 * math.log2(21 / secrecy)
    return math.sqrt(spread * variance / math.log(2) * max(bits, 0.0))
