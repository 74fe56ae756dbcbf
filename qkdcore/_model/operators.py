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
    Balls,
    Floats,
    balls,
    is_complex,
    mix,
    per_precision,
    ratio,
    tensor,
)
from qkdcore._model.layout import Layout
from qkdcore._model.optics import Block, Optics
from qkdcore._model.polarization import QUBIT

DarkCounts = tuple[float | arb, ...]  # per detector, for each of its outputs

_IDENTITY = balls(np.eye(QUBIT))


def setting_chances(layout: Layout) -> Balls:
    return np.array([ratio(probability) for probability in layout.probabilities])


def _per_detector(layout: Layout, dark_count: DarkCounts, build: Callable[[int, arb], Balls]) -> Balls:
    """A map on outcomes that acts on each detector alone, as build(its slots, its dark count)."""
    result, start = balls(np.zeros((len(layout.outcomes),) * 2)), 0
    for setting in layout.slots:
        factors = [
            build(len(slots), arb(dark))[None] for slots, dark in zip(setting, dark_count, strict=True)
        ]
        (matrix,) = reduce(tensor, reversed(factors))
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


def over_silent_sets(layout: Layout, empty: Balls, of_outputs: Balls, join: np.ufunc) -> Balls:
    """[S]: the sum or the product of of_outputs[d] over the outputs d in S. `empty` is that of no output."""
    stack = []
    for setting in layout.slots:
        sets = [empty]
        for slots in setting:
            latest = sets
            for output in slots:
                latest = [join(quantity, of_outputs[output]) for quantity in latest]
                sets = sets + latest
        stack += sets
    return np.array(stack)


@per_precision
def outputs_in_sets(layout: Layout) -> Floats:
    """[S, output]: 1 where the set holds the output."""
    outputs = len(layout.outputs)
    return over_silent_sets(layout, np.zeros(outputs), np.eye(outputs), np.add)


@per_precision
def _fock_norms(photons: int) -> Balls:
    norms = np.array([arb(comb(photons, j)).rsqrt() for j in range(photons + 1)])
    return np.asarray(norms * norms[:, None])


def _symmetric_power(one_photon: Balls, photons: int) -> Balls:
    """Each operator A of the stack on n photons in one mode, in the Fock basis ordered by V photons.

    In (A₀₀ + A₀₁ y + A₁₀ x + A₁₁ xy)^n, the coefficient of x^i y^j is entry (i, j) times √(C(n, i) C(n, j)).
    With x = y^(n + 1) the coefficients come in the order of the entries.
    """
    polynomial: Any = acb_poly if is_complex(one_photon) else arb_poly
    size, gap, entries = photons + 1, [arb(0)] * (photons - 1), []
    for top, bottom in one_photon.tolist():
        coefficients = (polynomial(top + gap + bottom) ** photons).coeffs()
        entries += coefficients + [arb(0)] * (size**2 - len(coefficients))
    return np.asarray(np.fromiter(entries, object).reshape(-1, size, size) * _fock_norms(photons))


class Silences:
    """The operators "no photon is detected in S", on any block: for these sets S, or else for all.

    One photon stays undetected with 1 − Σ_{d∈S} E(d, s). Several in one mode do with its symmetric power, and
    the modes of a block multiply as tensor factors.
    """

    def __init__(self, optics: Optics, sets: Sequence[int] = ()) -> None:
        members = outputs_in_sets(optics.layout)
        self._optics, self._members = optics, balls(members[list(sets)] if sets else members)
        self._factor = cache(self.on)  # blocks share their factors

    def on(self, block: Block) -> Balls:
        """[S]: the operator on Bob's part of the block."""
        if not block:
            return np.full((len(self._members), 1, 1), arb(1))
        if len(block) > 1:
            return tensor(self._factor(block[:1]), self._factor(block[1:]))
        ((mode, photons),) = block
        if photons > 1:
            return _symmetric_power(self._factor(((mode, 1),)), photons)
        return np.asarray(_IDENTITY - mix(self._members.T, self._optics.clicks(mode)))

    def combination(self, coefficients: Balls) -> Callable[[Block], Balls]:
        """The map from a block to Σ_S coefficients[S] ⊗ silence[S]; a coefficient is a square matrix."""

        @cache
        def with_head(head: Block) -> Balls:
            return tensor(coefficients, self._factor(head))

        def on_block(block: Block) -> Balls:
            # Split in two, the sum over S is one matrix product, which FLINT does quickly.
            left, right = with_head(block[: len(block) // 2]), self._factor(block[len(block) // 2 :])
            a, b = left.shape[1], right.shape[1]
            entries = mix(left.reshape(len(left), -1), right)
            return entries.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(a * b, a * b)

        return on_block
