"""Bob's measurement operators, from the probability that a set of detectors stays silent.

The solver builds the same operators by another route. Inclusion–exclusion cancels digits, which costs
nothing here: the balls carry hundreds of bits, and account for what is lost.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import comb

import numpy as np
from flint import arb, arb_mat, arb_poly

from qkdcore._model.balls import Balls, balls, ratio, to_array, to_matrix
from qkdcore._model.cover import Block, Optics
from qkdcore._model.scenario import Scheme

# |H><H|, |V><V|, |D><D| and |A><A|: Alice's measurement, and the polarization that each detector sees.
PROJECTORS = np.array(
    [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0.5, 0.5], [0.5, 0.5]], [[0.5, -0.5], [-0.5, 0.5]]]
)


def settings(scheme: Scheme, key_basis_probability: float) -> list[tuple[arb, Balls]]:
    """Per basis setting: its probability, and each detector's one-photon operator at unit efficiency."""
    z, projectors = arb(key_basis_probability), balls(PROJECTORS)
    if scheme == "active":
        return [(z, projectors[:2]), (1 - z, projectors[2:])]
    return [(arb(1), np.concatenate([projectors[:2] * z, projectors[2:] * (1 - z)]))]


def _per_setting(weights: list[arb], per_detector: list[list[list[arb | int]]]) -> Balls:
    """A map on click patterns that acts on each detector alone, repeated for every basis setting."""
    factors = [np.array([factor], dtype=object) for factor in reversed(per_detector)]
    return np.asarray(reduce(_tensor, factors, np.diag(np.array(weights, dtype=object))[None])[0])


def dark_response(scheme: Scheme, dark_count: Sequence[float | arb]) -> Balls:
    """[o, o']: the probability that dark counts turn outcome o' into o."""
    ones = [arb(1)] * (2 if scheme == "active" else 1)
    return _per_setting(ones, [[[1 - arb(dark), 0], [arb(dark), 1]] for dark in dark_count])


def outcomes_from_silences(
    scheme: Scheme, key_basis_probability: float, dark_count: Sequence[float | arb]
) -> Balls:
    """[o, S]: outcome o as a combination of the events "no photon is detected in the set S"."""
    weights = [weight for weight, _ in settings(scheme, key_basis_probability)]
    return _per_setting(weights, [[[0, 1 - arb(dark)], [1, arb(dark) - 1]] for dark in dark_count])


def _symmetric_power(one_photon: Balls, photons: int) -> Balls:
    """The operator on `photons` photons in one mode, in the Fock basis ordered by V photons."""
    if photons == 1:
        return one_photon
    from_h, from_v = arb_poly(one_photon[:, 0].tolist()), arb_poly(one_photon[:, 1].tolist())
    images = [from_h ** (photons - j) * from_v**j for j in range(photons + 1)]
    norms = [arb(comb(photons, j)).sqrt() for j in range(photons + 1)]
    return np.array(
        [[image[i] * norms[j] / norms[i] for j, image in enumerate(images)] for i in range(photons + 1)]
    )


def _tensor(left: Balls, right: Balls) -> Balls:
    """The Kronecker product of two stacks of matrices, pair by pair."""
    size = left.shape[1] * right.shape[1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)


class Silences:
    """The operators "no photon is detected in S", for every setting and set S, on any block."""

    def __init__(self, optics: Optics) -> None:
        self._optics = optics
        self._settings = settings(optics.scheme, optics.key_basis_probability)
        self._stack = cache(self._build_stack)
        self._rows = cache(lambda block: to_matrix(self._stack(block).reshape(len(self._stack(())), -1)))

    def _build_stack(self, block: Block) -> Balls:
        if not block:
            return balls(np.ones((8 if self._optics.scheme == "active" else 16, 1, 1)))
        if len(block) > 1:
            return _tensor(self._stack(block[:1]), self._stack(block[1:]))
        ((mode, photons),) = block
        if photons > 1:
            return np.array([_symmetric_power(silent, photons) for silent in self._stack(((mode, 1),))])
        stack = []
        for _, detectors in self._settings:
            subsets = [balls(np.eye(2))]
            for detector, efficiency in zip(detectors, self._optics.modes[mode], strict=True):
                click = detector * ratio(efficiency)
                subsets += [silent - click for silent in subsets]
            stack += subsets
        return np.array(stack)

    def combination(self, coefficients: Balls) -> Callable[[Block], Balls]:
        """The map from a block to Σ_S coefficients[S] ⊗ silence[S]; a coefficient is a square matrix."""

        @cache
        def columns(head: Block) -> tuple[arb_mat, int]:
            stack = _tensor(coefficients, self._stack(head))
            return to_matrix(stack.reshape(len(stack), -1).T), stack.shape[1]

        def on_block(block: Block) -> Balls:
            # Split in two, the sum over S is one matrix product, which FLINT does quickly.
            split = len(block) // 2
            (left, a), b = columns(block[:split]), self._stack(block[split:]).shape[1]
            entries = to_array(left * self._rows(block[split:]))
            return entries.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(a * b, a * b)

        return on_block


def with_alice(weights: Balls, projectors: Balls | None = None) -> Balls:
    """From weights[x, i] of P(i | Alice sent x) to the 2 × 2 operator of Alice that goes with each i.

    The states are the ideal H, V, D and A, unless their `projectors` are given.
    """
    conditional = 2 * (balls(PROJECTORS) if projectors is None else projectors).reshape(-1, 4)
    return to_array(to_matrix(weights.T) * to_matrix(conditional)).reshape(-1, 2, 2)
