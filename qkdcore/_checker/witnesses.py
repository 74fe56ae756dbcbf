"""Events that many photons must cause, and the proof of a minimum that holds for every photon number."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._checker.balls import balls, is_positive_definite, to_array, to_matrix
from qkdcore._checker.cover import Block, Optics
from qkdcore._checker.operators import Silences, outcomes_from_silences, with_alice
from qkdcore._errors import CertificationError
from qkdcore._scenario import OUTCOMES, Column, Scheme

WITNESSES: dict[Scheme, tuple[str, ...]] = {
    "active": ("double_click", "effective_error"),
    "passive": ("cross_click", "triple_click"),
}
# Every other event stays true when clicks are added, so its minimum cannot fall with the photon number.
NOT_MONOTONE = "effective_error"
# Half the probability that the wrong detector clicks: monotone, and at most the effective error.
ERROR_FLOOR = "half_wrong_click"
_BITS = 320


@dataclass(frozen=True)
class Tail:
    """The claim that every state of more than `above` photons shows `witness` with at least `minimum`."""

    witness: str
    above: int
    minimum: float
    horizon: int  # the photon number from which monotonicity takes over


@cache
def witness_weights(scheme: Scheme, witness: str, bias: float) -> NDArray[np.float64]:
    """[x, o]: the witness is Σ weights × P(o | Alice sent x).

    For an active receiver the weights undo the key basis probability `bias`; 0.5 gives the paper's witnesses.
    """

    def weight(sent: str, clicks: set[str]) -> float:
        wrong = {"H": "V", "V": "H", "D": "A", "A": "D"}[sent] in clicks
        return {
            ("active", "double_click"): (len(clicks) == 2) / 4,
            ("active", "effective_error"): wrong / (4 if len(clicks) == 2 else 2),
            ("active", ERROR_FLOOR): wrong / 4,
            ("passive", "cross_click"): bool(clicks & {"H", "V"} and clicks & {"D", "A"}) / 4,
            ("passive", "triple_click"): (len(clicks) >= 3) / 4,
        }[scheme, witness]

    weights = np.array([[weight(x, set(name) & set("HVDA")) for name in OUTCOMES[scheme]] for x in "HVDA"])
    return weights * np.repeat([0.5 / bias, 0.5 / (1 - bias)], 4) if scheme == "active" else weights


def witness_blocks(optics: Optics, witness: str, photons: int) -> tuple[Block, ...]:
    """The blocks on which the witness can take its minimum."""
    if witness == NOT_MONOTONE or not optics.vertices:
        return optics.blocks(photons)
    dimmest = sorted(optics.dimmest_modes())
    fewer = Optics(optics.scheme, tuple(optics.modes[m] for m in dimmest), 0.5, vertices=True)
    return tuple(tuple((dimmest[mode], count) for mode, count in block) for block in fewer.blocks(photons))


@lru_cache(maxsize=16)  # a sweep over the channel proves the same tails at every point
def check_tails(optics: Optics, dark_count: Column, bias: float, tails: tuple[Tail, ...]) -> None:
    """Raise unless every tail holds."""
    needed: dict[tuple[str, int], float] = {}
    for tail in tails:
        if tail.witness not in WITNESSES[optics.scheme] or not 0 <= tail.above < tail.horizon:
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
    with ctx.workprec(_BITS):
        _check_minima(optics, dark_count, bias, needed)


def _check_minima(
    optics: Optics, dark_count: Column, bias: float, needed: dict[tuple[str, int], float]
) -> None:
    silences = Silences(optics)
    expansion = to_matrix(outcomes_from_silences(optics.scheme, optics.key_basis_probability, dark_count))
    operators = {}
    for (witness, photons), minimum in needed.items():
        if witness not in operators:
            weights = witness_weights(optics.scheme, witness, bias)
            coefficients = with_alice(to_array(to_matrix(balls(weights)) * expansion))
            ignores_alice = (weights == weights[0]).all()
            operators[witness] = silences.combination(
                coefficients[:, :1, :1] if ignores_alice else coefficients
            )
        for block in witness_blocks(optics, witness, photons):
            if not is_positive_definite(operators[witness](block), minimum):
                raise CertificationError(f"the {witness} minimum on {photons} photons is not proven")
