"""The proof that a witness has a minimum which holds for every photon number above a threshold."""

from functools import lru_cache

from flint import arb

from qkdcore._checker.precision import prove_at
from qkdcore._errors import CertificationError
from qkdcore._model.balls import is_exactly_zero, is_positive_definite
from qkdcore._model.operators import Silences, mix, outcomes_from_silences
from qkdcore._model.optics import Optics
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

_FEW_BITS, _BITS = 128, 320


@lru_cache(maxsize=16)  # a sweep over the channel proves the same tails at every point
def check_tails(optics: Optics, dark_count: Column, style: Style, tails: tuple[Tail, ...]) -> None:
    """Raise unless every tail holds."""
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
        prove_at(_FEW_BITS, _BITS, lambda: _check_minima(optics, dark_count, style, needed))


def _check_minima(
    optics: Optics, dark_count: Column, style: Style, needed: dict[tuple[str, int], float]
) -> None:
    expansion, coefficients = outcomes_from_silences(optics.layout, dark_count), {}
    for witness in dict.fromkeys(witness for witness, _ in needed):
        alice = witness_operators(optics.layout, witness, style)
        coefficients[witness] = mix(expansion, alice[:, :1, :1] if ignores_alice(witness) else alice)
    # Most sets cancel exactly. A cross click, for one, needs only the two arms' silences.
    used = (s for each in coefficients.values() for s, own in enumerate(each) if not is_exactly_zero(own))
    sets = sorted({0, *used})
    silences = Silences(optics, sets)
    operators = {witness: silences.combination(each[sets]) for witness, each in coefficients.items()}
    for (witness, photons), minimum in needed.items():
        for block in witness_blocks(optics, witness, photons):
            if not is_positive_definite(operators[witness](block), arb(minimum)):
                raise CertificationError(f"the {witness} minimum on {photons} photons is not proven")
