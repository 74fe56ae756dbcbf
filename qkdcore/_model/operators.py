"""Bob's measurement operators, from the probability that a set of outputs stays silent.

The sets are, for each setting, every choice of the first few slots of each detector. There are as many as
there are outcomes, and they stand in the same order.

The solver builds the same operators by another route. Inclusion–exclusion cancels digits, which costs
nothing here: the balls carry hundreds of bits, and account for what is lost.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import comb
from typing import Any

import numpy as np
from flint import acb_poly, arb, arb_poly

from qkdcore._model.balls import (
    BallMatrix,
    Balls,
    balls,
    is_complex,
    per_precision,
    ratio,
    to_array,
    to_matrix,
)
from qkdcore._model.layout import Layout
from qkdcore._model.optics import Block, Optics

DarkCounts = Sequence[float | arb]  # per detector, for each of its outputs


def setting_chances(layout: Layout) -> Balls:
    return np.array([ratio(probability) for probability in layout.probabilities])


def _per_detector(layout: Layout, dark_count: DarkCounts, build: Callable[[int, arb], Balls]) -> Balls:
    """A map on outcomes that acts on each detector alone, as build(its slots, its dark count)."""
    result, start = balls(np.zeros((len(layout.outcomes),) * 2)), 0
    for setting in layout.slots:
        factors = [
            build(len(slots), arb(dark))[None] for slots, dark in zip(setting, dark_count, strict=True)
        ]
        (matrix,) = reduce(_tensor, reversed(factors))
        part = slice(start, start := start + len(matrix))
        result[part, part] = matrix
    return result


def dark_response(layout: Layout, dark_count: DarkCounts) -> Balls:
    """[o, o']: the probability that dark counts turn outcome o' into o."""

    def detector(slots: int, dark: arb) -> Balls:
        matrix = balls(np.zeros((slots + 1, slots + 1)))
        for lit in range(slots + 1):  # the slot in which light clicks, or 0
            quiet = arb(1)
            for earlier in range(1, lit or slots + 1):
                matrix[earlier, lit], quiet = quiet * dark, quiet * (1 - dark)
            matrix[lit, lit] = quiet
        return matrix

    return _per_detector(layout, dark_count, detector)


@per_precision
def outcomes_from_silences(layout: Layout, dark_count: tuple[float, ...]) -> Balls:
    """[o, S]: outcome o as a combination of the events "no photon is detected in the set S"."""

    def detector(slots: int, dark: arb) -> Balls:
        """A click in slot j is silence in the first j − 1 slots, less silence in the first j."""
        signs = np.eye(slots + 1, k=-1) - np.eye(slots + 1)
        signs[0] = np.eye(slots + 1)[-1]
        return np.asarray(balls(signs) * [(1 - dark) ** silent for silent in range(slots + 1)])

    chances = setting_chances(layout)[[outcome.setting for outcome in layout.outcomes]]
    return np.asarray(_per_detector(layout, dark_count, detector) * chances[:, None])


def over_silent_sets(layout: Layout, empty: Balls, add: Callable[[Balls, int], Balls]) -> Balls:
    """[S]: a quantity for each set, built up from that of the empty one by add(quantity, output)."""
    stack = []
    for setting in layout.slots:
        sets = [empty]
        for slots in setting:
            latest = sets
            for output in slots:
                latest = [add(quantity, output) for quantity in latest]
                sets = sets + latest
        stack += sets
    return np.array(stack)


@per_precision
def _fock_norms(photons: int) -> Balls:
    norms = np.array([arb(comb(photons, j)).sqrt() for j in range(photons + 1)])
    return np.asarray(norms / norms[:, None])


def _symmetric_power(one_photon: Balls, photons: int) -> Balls:
    """Each operator of the stack on `photons` photons in one mode, in the Fock basis ordered by V photons.

    Column j holds the coefficients of (image of H)^(photons − j) × (image of V)^j, as a polynomial in V.
    """
    polynomial: Any = acb_poly if is_complex(one_photon) else arb_poly
    orders = range(photons + 1)
    entries = []
    for from_h, from_v in (map(polynomial, columns) for columns in one_photon.transpose(0, 2, 1).tolist()):
        images = [from_h ** (photons - j) * from_v**j for j in orders]
        entries += [image[i] for i in orders for image in images]
    return np.asarray(
        np.fromiter(entries, object).reshape(-1, photons + 1, photons + 1) * _fock_norms(photons)
    )


def _tensor(left: Balls, right: Balls) -> Balls:
    """The Kronecker product of two stacks of matrices, pair by pair."""
    size = left.shape[1] * right.shape[1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)


class Silences:
    """The operators "no photon is detected in S", for every setting and set S, on any block."""

    def __init__(self, optics: Optics) -> None:
        self._optics = optics
        self._stack = cache(self._build_stack)
        self._rows = cache(lambda block: to_matrix(self._stack(block).reshape(len(self._stack(())), -1)))

    def _build_stack(self, block: Block) -> Balls:
        layout = self._optics.layout
        if not block:
            return balls(np.ones((len(layout.outcomes), 1, 1)))
        if len(block) > 1:
            return _tensor(self._stack(block[:1]), self._stack(block[1:]))
        ((mode, photons),) = block
        if photons > 1:
            return _symmetric_power(self._stack(((mode, 1),)), photons)
        clicks = self._optics.clicks(mode)
        return over_silent_sets(layout, balls(np.eye(2)), lambda silent, output: silent - clicks[output])

    def combination(self, coefficients: Balls) -> Callable[[Block], Balls]:
        """The map from a block to Σ_S coefficients[S] ⊗ silence[S]; a coefficient is a square matrix."""

        @cache
        def columns(head: Block) -> tuple[BallMatrix, int]:
            stack = _tensor(coefficients, self._stack(head))
            return to_matrix(stack.reshape(len(stack), -1).T), stack.shape[1]

        def on_block(block: Block) -> Balls:
            # Split in two, the sum over S is one matrix product, which FLINT does quickly.
            split = len(block) // 2
            (left, a), b = columns(block[:split]), self._stack(block[split:]).shape[1]
            entries = to_array(left * self._rows(block[split:]))
            return entries.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(a * b, a * b)

        return on_block


def mix(weights: Balls, operators: Balls) -> Balls:
    """[j]: Σ_i weights[i, j] × operators[i]."""
    flat = to_array(to_matrix(weights.T) * to_matrix(operators.reshape(len(operators), -1)))
    return flat.reshape(-1, *operators.shape[1:])
