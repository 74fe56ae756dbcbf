"""Where the key goes: the key rounds, less their costs, are the key. Only the key itself is proven."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from qkdcore._analysis.attacks import Attack
from qkdcore._model.balls import Floats

_DIGITS = 7  # of the key rounds, where a rate is shown as whole bits

Cost = Literal["several_photons", "phase_errors", "dead_time", "error_correction", "finite_size"]


class WorstCase(NamedTuple):
    """Per round, under the attack that leaves the least entropy in an endless run."""

    usable: float  # the key rounds whose pulse held one photon or none
    secret: float  # the bits of those that Eve does not know


@dataclass(frozen=True)
class Budget:
    """In whole bits, so that key_rounds − Σ costs = key holds exactly."""

    rounds: int
    key_rounds: int
    costs: dict[Cost, int]  # in the order in which they are paid; none takes more than is left
    leak: int  # what error correction needs, even where less is left
    key: int


def usable_key_rounds(attack: Attack, key_chances: Floats) -> float:
    """`key_chances[i, x, o]` is the probability that such a round is a key round."""
    return float(
        (attack.formulation.pulses.sending[:, :, None] * key_chances * attack.earning_outcomes()).sum()
    )


def run_budget(
    rounds: int, key_rounds: int, worst: WorstCase, leak: float, key: int, veto: float = 0.0
) -> Budget:
    """Of a finite run or its forecast. Its finite size costs what an endless run would have given more.

    `veto` is what a dead time costs, in bits.
    """
    paid, for_vetoes = math.ceil(leak), math.ceil(veto)
    least = key + paid + for_vetoes if key else 0
    # The worst case is an estimate, and so gives way to the counted and the proven numbers.
    key_rounds = max(key_rounds, least)
    secret = min(max(round(worst.secret * rounds), least), key_rounds)
    usable = min(max(round(worst.usable * rounds), secret), key_rounds)
    unprobed = max(secret - for_vetoes, 0)
    corrected = max(unprobed - paid, 0)
    costs: dict[Cost, int] = {
        "several_photons": key_rounds - usable,
        "phase_errors": usable - secret,
        "dead_time": secret - unprobed,
        "error_correction": unprobed - corrected,
        "finite_size": corrected - key,
    }
    if not for_vetoes:
        del costs["dead_time"]
    return Budget(rounds, key_rounds, costs, paid, key)


def rate_budget(kept: float, worst: WorstCase, leak: float, rate: float, veto: float = 0.0) -> Budget:
    """Of an asymptotic rate, for a power of ten of rounds. All arguments are per round."""
    rounds = 10 ** (_DIGITS - 1 - math.floor(math.log10(kept or 1.0)))
    key, paid = math.floor(Fraction(rate) * rounds), math.ceil(leak * rounds)
    for_vetoes = math.ceil(veto * rounds)
    due = paid + for_vetoes
    secret = key + due if key else min(round(worst.secret * rounds), due)
    budget = run_budget(
        rounds, round(kept * rounds), worst._replace(secret=secret / rounds), paid, key, for_vetoes
    )
    del budget.costs["finite_size"]  # which is zero
    return budget
