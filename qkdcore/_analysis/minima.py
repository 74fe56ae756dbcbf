"""The least value of each witness on n photons, and on all photon numbers above a threshold."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import ctx

from qkdcore._analysis.povm import Povm, block_operators, dark_matrix, with_alice
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._limits import MAX_HORIZON, MOST_WORK, eigenvalue_work
from qkdcore._model.balls import Matrices, midpoints
from qkdcore._model.layout import Layout
from qkdcore._model.scenario import Analysis, Column
from qkdcore._model.witnesses import (
    ERROR_FLOOR,
    NOT_MONOTONE,
    Style,
    Tail,
    ignores_alice,
    witness_blocks,
    witness_terms,
    witness_weights,
    witnesses_of,
)

_HIDDEN = 0.1
_ROUNDING = 4e-15  # of an eigenvalue, relative to the operator's Frobenius norm


@dataclass(frozen=True, eq=False)
class Minima:
    per_photon_number: dict[tuple[str, int], float]  # (witness, n): a lower bound
    tails: tuple[Tail, ...] = ()  # only those with a positive minimum


@lru_cache(maxsize=16)
def alice_terms(layout: Layout) -> Matrices:
    with ctx.workprec(128):
        return midpoints(witness_terms(layout))


def least_value(
    povm: Povm, dark_count: Column, witness: str, photons: int, analysis: Analysis, style: Style = "paper"
) -> float:
    """A lower bound on the witness over all states of `photons` photons, exact up to rounding."""
    layout, is_bobs = povm.optics.layout, ignores_alice(witness)
    terms = slice(0, 1) if is_bobs else slice(1, None)
    weights = witness_weights(layout, witness, style)[terms] @ dark_matrix(layout, dark_count)
    stacks = (
        stack[:, 0] if is_bobs else with_alice(alice_terms(layout)[terms], stack)
        for stack in block_operators(povm, witness_blocks(povm.optics, witness, photons), weights)
    )
    least = 1.0
    for stack in stacks:
        if analysis.minima == "sdp":
            from qkdcore._solver.least_eigenvalue_sdp import least_eigenvalue_sdp

            if np.iscomplexobj(stack):
                stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
            value = least_eigenvalue_sdp(stack, analysis.sdp_solver)
            least = min(least, value - _ROUNDING * float(np.linalg.norm(stack, axis=(1, 2)).max()))
        else:
            spectra = np.linalg.eigvalsh(stack).tolist()
            least = min(least, *(values[0] - _ROUNDING * math.hypot(*values) for values in spectra))
    return max(least, 0.0)


def find_minima(relaxation: Relaxation, povm: Povm, analysis: Analysis) -> Minima:
    """Every tail that the relaxation can use."""
    known: dict[tuple[str, int], float] = {}
    optics = relaxation.optics

    def least(witness: str, photons: int) -> float:
        if (witness, photons) not in known:
            known[witness, photons] = least_value(
                povm, relaxation.witness_dark_count, witness, photons, analysis, relaxation.style
            )
        return known[witness, photons]

    def error_tail(above: int) -> Tail:
        """Move the horizon out until the monotone floor stops binding. Every horizon is valid."""
        best = Tail(NOT_MONOTONE, above, least(ERROR_FLOOR, above + 1), above + 1)
        before_horizon = 1.0
        furthest = MAX_HORIZON if optics.vertices else min(povm.depth, MAX_HORIZON)
        for horizon in range(above + 2, furthest + 1):
            before_horizon = min(before_horizon, least(NOT_MONOTONE, horizon - 1))
            if (
                before_horizon <= best.minimum
                or eigenvalue_work(optics.shared_modes, horizon, optics.vertices) > MOST_WORK
            ):
                break
            minimum = min(before_horizon, least(ERROR_FLOOR, horizon))
            if minimum > best.minimum:
                best = Tail(NOT_MONOTONE, above, minimum, horizon)
            if minimum == before_horizon:
                break
        return best

    def is_worthwhile(witness: str) -> bool:
        """Each one must be proven. Two clicks anywhere add little, unless one arm can hide from the other."""
        if witness == "double_click" and "cross_click" in possible:
            above = relaxation.photons + 1
            return relaxation.style == "strict" and least("cross_click", above) < _HIDDEN * least(
                witness, above
            )
        return relaxation.style == "strict" or witness != "triple_click"

    possible = witnesses_of(optics.layout) if relaxation.has_witnesses else ()
    witnesses = list(filter(is_worthwhile, possible))
    tails = [
        error_tail(above)
        if witness == NOT_MONOTONE
        else Tail(witness, above, least(witness, above + 1), above + 1)
        for above in range(1, relaxation.photons + 1)
        for witness in witnesses
    ]
    return Minima(known, tuple(tail for tail in tails if tail.minimum > 0))


def tails_of_station(relaxation: Relaxation, minima: Minima) -> tuple[Tail, ...]:
    """Alice's flags show those above her threshold."""
    return tuple(tail for tail in minima.tails if tail.above == relaxation.photons)
