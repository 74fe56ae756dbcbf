"""A link without mismatch, on which the textbook formula holds, and our key from that formula's counts."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax

import qkdcore
from qkdcore._advice.textbook_formulas import Basis, Sifted, with_decoys
from qkdcore._model.scenario import Finite
from tests.support.cases import decoys, with_counts


def link(distance: float, rounds: int) -> dict:
    return {
        "source": decoys((0.5, 0.15, 0.0002), (0.5, 0.3, 0.2), basis=0.5),
        "receiver": {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.2]}, "dark_count": 6e-7},
        "channel": {"distance_km": distance, "depolarization": 0.02},
        "analysis": {"error_correction_efficiency": 1.16},
        "finite": {"rounds": rounds},
    }


class Parameters(NamedTuple):
    means: np.ndarray  # falling from the signal to the weakest decoy
    chances: np.ndarray
    alice: float  # the probability of the key basis
    bob: float


def expected_counts(scenario: dict, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Per intensity, the clicks and the errors that there would be if the bases always agreed."""
    receiver, channel = scenario["receiver"], scenario["channel"]
    arriving = parameters.means * receiver["efficiency"]["H/D"][0] * 10 ** (-0.02 * channel["distance_km"])
    flips, sent = channel["depolarization"] / 2, scenario["finite"]["rounds"] * parameters.chances
    right, wrong = (1 - (1 - receiver["dark_count"]) * np.exp(-arriving * p) for p in (1 - flips, flips))
    return sent * (right + wrong - right * wrong), sent * wrong * (1 - right / 2)


def key_length(scenario: dict, parameters: Parameters) -> float:
    """Lim et al.'s, before it is rounded or raised to 0."""
    finite, (means, chances, alice, bob) = Finite(**scenario["finite"]), parameters
    clicks, errors = expected_counts(scenario, parameters)
    key, check = (
        Basis(finite.rounds * chances * hers, clicks * hers * his, errors * hers * his)
        for hers, his in ((alice, bob), (1 - alice, 1 - bob))
    )
    counts = Sifted(key, check, np.ones(3), scenario["analysis"]["error_correction_efficiency"])
    return with_decoys(counts, means, finite)


def best_length(scenario: dict) -> tuple[int, Parameters]:
    """Over the parameters that `qkdcore optimize` frees, from several starts."""
    least = scenario["source"]["intensities"]["weakest"]["mean_photons"]

    def parameters(x: np.ndarray) -> Parameters:
        x = np.clip(x, -9, 9)  # beyond, the formula divides rounding errors
        mu = 2 * expit(x[0]) + 3 * least
        nu = least + (mu - 2 * least) * expit(x[1])
        return Parameters(
            np.array([mu, nu, least]), softmax([*x[2:4], 0]), *np.clip(expit(x[4:]), 0.01, 0.999)
        )

    def loss(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            length = key_length(scenario, parameters(x))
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
    return max(0, int(np.sinh(-best.fun))), parameters(best.x)


def at(scenario: dict, parameters: Parameters) -> dict:
    means, chances, alice, bob = parameters
    return scenario | {
        "source": decoys(means.tolist(), chances.tolist(), float(alice)),
        "receiver": scenario["receiver"] | {"key_basis_probability": float(bob)},
    }


def from_sifted_counts(scenario: dict, parameters: Parameters) -> int:
    """Our forecast from the very counts that the formula is given."""
    _, chances, alice, bob = parameters
    same, rounds = at(scenario, parameters), scenario["finite"]["rounds"]
    lines = ["intensity,basis,sent,detected,errors"]
    for name, chance, *counts in zip(
        same["source"]["intensities"], chances, *expected_counts(scenario, parameters), strict=True
    ):
        for basis, hers, his in (("Z", alice, bob), ("X", 1 - alice, 1 - bob)):
            cells = (rounds * chance * hers, *(count * hers * his for count in counts))
            lines.append(",".join([name, basis, *(str(round(cell)) for cell in cells)]))
    with TemporaryDirectory() as folder:
        Path(folder, "counts.csv").write_text("\n".join(lines))
        return qkdcore.key_rate(with_counts(same, Path(folder, "counts.csv"))).key_length
