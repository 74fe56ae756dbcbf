"""The proof that a witness has a minimum which holds for every photon number above a threshold."""

from flint import ctx

from qkdcore._errors import CertificationError
from qkdcore._model.balls import DEEP_BITS, is_exactly_zero, is_positive_definite, mix, per_precision
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.optics import Optics
from qkdcore._model.polarization import QUBIT
from qkdcore._model.scenario import Column
from qkdcore._model.witnesses import (
    ERROR_FLOOR,
    NOT_MONOTONE,
    Style,
    Tail,
    ignores_alice,
    witness_blocks,
    witness_operators,
    witnesses_of,
)


@per_precision  # a sweep over the channel proves the same tails at every point
def check_tails(optics: Optics, dark_count: Column, style: Style, tails: tuple[Tail, ...]) -> None:
    """Raise unless each tail's witness has F(n) ⪰ τ for every n above its j.

    A monotone witness needs only n = j + 1. The effective error needs each n before its horizon N, and from
    there on it is at least a monotone witness, which needs only n = N.
    """
    needed: dict[tuple[str, int], float] = {}
    for tail in tails:
        if tail.witness not in witnesses_of(optics.layout) or not 0 <= tail.above < tail.horizon:
            raise CertificationError(f"{tail} is malformed")
        if not 0 < tail.minimum <= 1:
            raise CertificationError(f"{tail} has no positive minimum")
        if tail.witness == NOT_MONOTONE:
            levels = [(tail.witness, n) for n in range(tail.above + 1, tail.horizon)]
            levels.append((ERROR_FLOOR, tail.horizon))
        else:
            levels = [(tail.witness, tail.above + 1)]
        for level in levels:
            needed[level] = max(needed.get(level, 0.0), tail.minimum)
    if needed:
        with ctx.workprec(DEEP_BITS):
            _check_minima(optics, dark_count, style, needed)


def _check_minima(
    optics: Optics, dark_count: Column, style: Style, needed: dict[tuple[str, int], float]
) -> None:
    """F(n) − τ ≻ 0 on each block of n photons, for each needed (F, n) and its τ."""
    expansion, coefficients = outcomes_from_silences(optics.layout, dark_count), {}
    for witness in dict.fromkeys(witness for witness, _ in needed):
        alice = witness_operators(optics.layout, witness, style, 1 if ignores_alice(witness) else QUBIT)
        coefficients[witness] = mix(expansion, alice)
    # Most sets cancel exactly. A cross click, for one, needs only the two arms' silences.
    used = (s for each in coefficients.values() for s, own in enumerate(each) if not is_exactly_zero(own))
    sets = sorted({0, *used})
    silences = Silences(optics, sets)
    operators = {witness: silences.combination(each[sets]) for witness, each in coefficients.items()}
    for (witness, photons), minimum in needed.items():
        for block in witness_blocks(optics, witness, photons):
            if not is_positive_definite(operators[witness](block), minimum):
                raise CertificationError(f"the {witness} minimum on {photons} photons is not proven")
