"""The modes of one analysis, and what one photon does in each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement, groupby

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import (
    EXACT_BITS,
    Balls,
    adjugate,
    balls,
    determinant,
    eigenvalues,
    per_precision,
    ratio,
    round_up,
)
from qkdcore._model.layout import Layout
from qkdcore._model.polarization import QUBIT

ExactColumn = tuple[Fraction, ...]  # an efficiency for each of a layout's columns
Block = tuple[tuple[int, int], ...]  # its tensor factors, each (mode, photons in it)


@dataclass(frozen=True)
class Optics:
    """A receiver without its dark counts."""

    layout: Layout
    modes: tuple[ExactColumn, ...]
    # A vertex stands for any number of modes, so photons in it need not be in a symmetric state.
    vertices: bool = False
    # If there are any, the first so many vertices are for a lone photon, and the rest for several.
    lone_modes: int = 0
    # With one setting only: Eve is given F^(1/2), with F = Σ_d E(d), so that Bob loses no photon.
    lossless: bool = False

    @property
    def shared_modes(self) -> int:
        """How many modes several photons can occupy."""
        return len(self.modes) - self.lone_modes

    def clicks(self, mode: int) -> Balls:
        """[output]: the operator with which one photon in this mode makes it click."""
        operators = click_operators(self.layout, self.modes[mode])
        if not self.lossless:
            return operators
        # For a 2 × 2 matrix, F^(−1/2) = (adj F + √det F) ÷ (√det F × √(Tr F + 2 √det F)).
        total = operators.sum(axis=0)
        root = determinant(total).sqrt()
        whitener = (adjugate(total) + balls(np.eye(QUBIT)) * root) / (
            root * (total.trace().real + 2 * root).sqrt()
        )
        return np.asarray(whitener @ operators @ whitener)

    def blocks(self, photons: int) -> tuple[Block, ...]:
        """Every way to put `photons` photons into the modes, blocks of one shape together."""
        if photons == 1 and self.lone_modes:
            return _blocks(range(self.lone_modes), photons, self.vertices)
        return _blocks(range(self.lone_modes, len(self.modes)), photons, self.vertices)

    def dimmest_blocks(self, photons: int) -> tuple[Block, ...]:
        """Those that suffice to minimize an event which brighter detectors only make likelier."""
        # One photon takes both sets, as its minimum may have to hold for several photons too.
        first = self.lone_modes if photons > 1 else 0
        chosen = range(len(self.modes) - first) if self.lossless else _dimmest(self.modes[first:])
        blocks = _blocks(range(len(chosen)), photons, True)
        return tuple(tuple((first + chosen[mode], count) for mode, count in block) for block in blocks)


@per_precision
def unit_operators(layout: Layout) -> Balls:
    """[output]: share × (1 + S·σ) ÷ 2."""
    return np.array([output.sees.operator() * ratio(output.share) for output in layout.outputs])


def click_operators(layout: Layout, column: Sequence[Fraction | float]) -> Balls:
    """[output]: E(d) = share × η × (1 + S·σ) ÷ 2."""
    efficiencies = np.array([ratio(entry) for entry in column])[list(layout.column_of)]
    return np.asarray(unit_operators(layout) * efficiencies[:, None, None])


def per_setting(layout: Layout, operators: Balls) -> list[Balls]:
    """[setting]: the sum over its outputs."""
    return [operators[[d for slots in setting for d in slots]].sum(axis=0) for setting in layout.slots]


def _most_detected(layout: Layout, operators: Balls) -> list[arb]:
    """[setting]: the largest eigenvalue of Σ_d E(d)."""
    return [eigenvalues(total)[1] for total in per_setting(layout, operators)]


@per_precision
def brightness(layout: Layout, column: ExactColumn | None = None) -> Fraction:
    """A ceiling on the probability that one photon is detected; without `column`, at unit efficiency."""
    with ctx.workprec(EXACT_BITS):
        operators = unit_operators(layout) if column is None else click_operators(layout, column)
        return Fraction(max(map(round_up, _most_detected(layout, operators))))


def is_too_bright(layout: Layout, column: ExactColumn) -> bool:
    """Whether Σ_d E(d) ⪯ 1 certainly fails. A lossless receiver meets it with equality, which balls cannot
    prove. They leave a doubt of 1e-700, and no multiplier that is a double can make anything of that."""
    if max(column) * brightness(layout) <= 1:
        return False
    with ctx.workprec(EXACT_BITS):
        return any(most > 1 for most in _most_detected(layout, click_operators(layout, column)))


def _dimmest(modes: tuple[ExactColumn, ...]) -> Sequence[int]:
    return tuple(
        index
        for index, column in enumerate(modes)
        if not any(other != column and all(map(Fraction.__le__, other, column)) for other in modes)
    )


@per_precision
def _blocks(modes: range, photons: int, vertices: bool) -> tuple[Block, ...]:
    by_shape = defaultdict(list)
    for occupied in combinations_with_replacement(modes, photons):
        if vertices:
            factors = [(mode, 1) for mode in occupied]
        else:
            factors = [(mode, len(list(run))) for mode, run in groupby(occupied)]
        factors.sort(key=lambda factor: -factor[1])
        by_shape[tuple(count for _, count in factors)].append(tuple(factors))
    return tuple(block for shape in sorted(by_shape) for block in by_shape[shape])
