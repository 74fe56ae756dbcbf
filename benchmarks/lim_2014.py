"""The textbook key length: Lim, Curty, Walenta, Xu and Zbinden, Phys. Rev. A 89, 022307 (2014).

Its Hoeffding bounds are replaced by the tighter multiplicative Chernoff bounds. It ignores mismatch, and
so is given an active receiver without any.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import entr, expit, logit, softmax


def _entropy(p: float) -> float:
    return (entr(p) + entr(1 - p)) / np.log(2)


def key_length(scenario: dict, means: np.ndarray, chances: np.ndarray, alice: float, bob: float) -> float:
    """Before it is rounded or raised to 0. `means` fall from the signal to the weakest decoy."""
    receiver, channel, finite = scenario["receiver"], scenario["channel"], scenario["finite"]
    secrecy, correctness = finite.get("secrecy", 1e-10), finite.get("correctness", 1e-15)
    arriving = means * receiver["efficiency"]["H/D"][0] * 10 ** (-0.02 * channel["distance_km"])
    flips = channel["depolarization"] / 2
    right, wrong = (1 - (1 - receiver["dark_count"]) * np.exp(-arriving * p) for p in (1 - flips, flips))
    clicks, errors = (
        finite["rounds"] * chances * p for p in (right + wrong - right * wrong, wrong * (1 - right / 2))
    )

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


def best_length(scenario: dict) -> int:
    """Over the settings that `qkdcore optimize` frees, from several starts."""
    least = scenario["source"]["intensities"]["weakest"]["mean_photons"]

    def loss(x: np.ndarray) -> float:
        x = np.clip(x, -9, 9)  # beyond, the formula divides rounding errors
        mu = 2 * expit(x[0]) + 3 * least
        nu = least + (mu - 2 * least) * expit(x[1])
        alice, bob = np.clip(expit(x[4:]), 0.01, 0.999)
        with np.errstate(all="ignore"):
            length = key_length(scenario, np.array([mu, nu, least]), softmax([*x[2:4], 0]), alice, bob)
        return -np.arcsinh(length) if np.isfinite(length) else np.inf

    starts = [
        [-1, -1, first, second, logit(z), logit(z)]
        for z in (0.55, 0.75, 0.9)
        for first, second in ((1, 1), (3, 1))
    ]
    options = {"xatol": 1e-4, "fatol": 1e-7, "maxfev": 3000}
    return max(
        0, int(np.sinh(-min(minimize(loss, x, method="Nelder-Mead", options=options).fun for x in starts)))
    )
