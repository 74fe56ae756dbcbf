"""The least value of each witness on n photons, and on all photon numbers above a threshold."""

from dataclasses import dataclass

import numpy as np

from qkdcore._analysis.povm import Povm, block_operators, dark_matrix, with_alice
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.size import eigenvalue_work
from qkdcore._model.scenario import Analysis, Column
from qkdcore._model.witnesses import (
    ERROR_FLOOR,
    NOT_MONOTONE,
    WITNESSES,
    Tail,
    witness_blocks,
    witness_weights,
)

MAX_HORIZON = 16
MOST_WORK = 30_000_000  # of one photon number in the search for the effective error's tail
_ROUNDING = 4e-15  # of an eigenvalue, relative to the operator's Frobenius norm


@dataclass(frozen=True, eq=False)
class Minima:
    per_photon_number: dict[tuple[str, int], float]  # (witness, n): a lower bound
    tails: tuple[Tail, ...] = ()  # only those with a positive minimum


def least_value(
    povm: Povm, dark_count: Column, witness: str, photons: int, analysis: Analysis, bias: float = 0.5
) -> float:
    """A lower bound on the witness over all states of `photons` photons, exact up to rounding."""
    scheme = povm.optics.scheme
    weights = witness_weights(scheme, witness, bias)
    ignores_alice = bool((weights == weights[0]).all())
    weights = (4 * weights[:1] if ignores_alice else weights) @ dark_matrix(scheme, dark_count)
    stacks = (
        stack[:, 0] if ignores_alice else with_alice(stack)
        for stack in block_operators(povm, witness_blocks(povm.optics, witness, photons), weights)
    )
    least = 1.0
    for stack in stacks:
        if analysis.minima == "sdp":
            from qkdcore._solver.least_eigenvalue_sdp import least_eigenvalue_sdp

            value = least_eigenvalue_sdp(stack, analysis.sdp_solver)
            least = min(least, value - _ROUNDING * float(np.linalg.norm(stack, axis=(1, 2)).max()))
        else:
            values = np.linalg.eigvalsh(stack)
            least = min(least, float((values[:, 0] - _ROUNDING * np.linalg.norm(values, axis=1)).min()))
    return max(least, 0.0)


def find_minima(
    relaxation: Relaxation, povm: Povm, analysis: Analysis, furthest: int = MAX_HORIZON
) -> Minima:
    """Every tail that the relaxation can use, with no horizon past `furthest` but by need."""
    known: dict[tuple[str, int], float] = {}
    optics = relaxation.optics

    def least(witness: str, photons: int) -> float:
        if (witness, photons) not in known:
            known[witness, photons] = least_value(
                povm, relaxation.witness_dark_count, witness, photons, analysis, relaxation.witness_bias
            )
        return known[witness, photons]

    def error_tail(above: int) -> Tail:
        """Move the horizon out until the monotone floor stops binding. Every horizon is valid."""
        best = Tail(NOT_MONOTONE, above, least(ERROR_FLOOR, above + 1), above + 1)
        before_horizon = 1.0
        for horizon in range(above + 2, (furthest if optics.vertices else min(povm.depth, furthest)) + 1):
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

    witnesses = [w for w in WITNESSES[optics.scheme] if relaxation.style == "strict" or w != "triple_click"]
    tails = [
        error_tail(above)
        if witness == NOT_MONOTONE
        else Tail(witness, above, least(witness, above + 1), above + 1)
        for above in range(1, relaxation.photons + 1)
        for witness in witnesses
        if relaxation.style != "cutoff"
    ]
    return Minima(known, tuple(tail for tail in tails if tail.minimum > 0))
