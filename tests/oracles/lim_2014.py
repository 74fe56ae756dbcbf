"""The textbook key length: Lim, Curty, Walenta, Xu and Zbinden, Phys. Rev. A 89, 022307 (2014).

Its Hoeffding bounds are replaced by the tighter multiplicative Chernoff bounds. It ignores mismatch, and
so is given an active receiver without any.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import entr, expit, logit, softmax


def _entropy(p: float) -> float:
    return (entr(p) + entr(1 - p)) / np.log(2)


class Settings(NamedTuple):
    means: np.ndarray  # falling from the signal to the weakest decoy
    chances: np.ndarray
    alice: float  # the probability of the key basis
    bob: float


def expected_counts(scenario: dict, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Per intensity, the clicks and the errors that there would be if the bases always agreed."""
    receiver, channel = scenario["receiver"], scenario["channel"]
    arriving = settings.means * receiver["efficiency"]["H/D"][0] * 10 ** (-0.02 * channel["distance_km"])
    flips, sent = channel["depolarization"] / 2, scenario["finite"]["rounds"] * settings.chances
    right, wrong = (1 - (1 - receiver["dark_count"]) * np.exp(-arriving * p) for p in (1 - flips, flips))
    return sent * (right + wrong - right * wrong), sent * wrong * (1 - right / 2)


def key_length(scenario: dict, settings: Settings) -> float:
    """Before it is rounded or raised to 0."""
    finite, (means, chances, alice, bob) = scenario["finite"], settings
    secrecy, correctness = finite.get("secrecy", 1e-10), finite.get("correctness", 1e-15)
    clicks, errors = expected_counts(scenario, settings)

    nats, (mu, nu, least) = np.log(21 / secrecy), means
    vacuum, single = chances @ np.exp(-means), chances @ (means * np.exp(-means))

    def ends(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, above = (
            nats / 2 + np.sqrt(2 * nats * counts + nats**2 / 4),
            nats + np.sqrt(2 * nats * counts + nats**2),
        )
        return np.exp(means) / chances * np.maximum(counts - below, 0), np.exp(means) / chances * (
            counts + above
        )

    def empty_and_single(counts: np.ndarray) -> tuple[float, float]:
        low, high = ends(counts)
        empty = max(0.0, vacuum * (nu * low[2] - least * high[1]) / (nu - least))
        bracket = low[1] - high[2] - (nu**2 - least**2) / mu**2 * (high[0] - empty / vacuum)
        return empty, max(1.0, single * mu * bracket / (mu * (nu - least) - nu**2 + least**2))

    key, check = alice * bob, (1 - alice) * (1 - bob)
    (empty, kept), (_, tested) = empty_and_single(key * clicks), empty_and_single(check * clicks)
    low, high = ends(check * errors)
    rate = min(0.5, single * (high[1] - low[2]) / (nu - least) / tested)
    spread = (kept + tested) / (kept * tested) * rate * (1 - rate)
    phase = rate + np.sqrt(
        spread / np.log(2) * np.log2(spread / (rate * (1 - rate)) ** 2 * (21 / secrecy) ** 2)
    )
    leak = (
        scenario["analysis"]["error_correction_efficiency"]
        * key
        * clicks.sum()
        * _entropy(errors.sum() / clicks.sum())
    )
    return (
        empty
        + kept * (1 - _entropy(min(phase, 0.5)))
        - leak
        - 6 * np.log2(21 / secrecy)
        - np.log2(2 / correctness)
    )


def best_length(scenario: dict) -> tuple[int, Settings]:
    """Over the settings that `qkdcore optimize` frees, from several starts."""
    least = scenario["source"]["intensities"]["weakest"]["mean_photons"]

    def settings(x: np.ndarray) -> Settings:
        x = np.clip(x, -9, 9)  # beyond, the formula divides rounding errors
        mu = 2 * expit(x[0]) + 3 * least
        nu = least + (mu - 2 * least) * expit(x[1])
        return Settings(np.array([mu, nu, least]), softmax([*x[2:4], 0]), *np.clip(expit(x[4:]), 0.01, 0.999))

    def loss(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            length = key_length(scenario, settings(x))
        return -np.arcsinh(length) if np.isfinite(length) else np.inf

    starts = [
        [-1, -1, first, second, logit(z), logit(z)]
        for z in (0.55, 0.75, 0.9)
        for first, second in ((1, 1), (3, 1))
    ]
    options = {"xatol": 1e-4, "fatol": 1e-7, "maxfev": 3000}
    best = min(
        (minimize(loss, x, method="Nelder-Mead", options=options) for x in starts), key=lambda r: r.fun
    )
    return max(0, int(np.sinh(-best.fun))), settings(best.x)
