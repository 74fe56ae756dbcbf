"""The weights of a pulse's components, where its photon numbers are not simply mixed.

The proof needs only that the pulse's state lies, as an operator, between Σ P₋(m) ρ_m and Σ P₊(m) ρ_m. So each
flaw is a rule for these two weights, and the rules multiply. P₊ need not be a probability.
"""

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, larger
from qkdcore._model.photon_numbers import MORE, mean_range, photon_number_range
from qkdcore._model.scenario import Source


def component_weights(source: Source, neighbours: int) -> tuple[Balls, Balls]:
    """[i, x, m]: P₋ and P₊. `neighbours` is the n of the rule for patterning; any n is valid."""
    least, most = photon_number_range(source)
    if source.phase_randomness < 1:
        least, most = _with_partly_fixed_phase(arb(source.phase_randomness), least, most)
    if source.patterning:
        least, most = _with_patterning(source, neighbours, least, most)
    return least, most


def _with_partly_fixed_phase(q: arb, least: Balls, most: Balls) -> tuple[Balls, Balls]:
    """The pulse is q × the usual mixture, and 1 − q × a mixture of kets ψ. For any distribution t,

        |ψ⟩⟨ψ| ⪯ Σ_m Π_m |ψ⟩⟨ψ| Π_m ÷ t_m,    so    P₋ → q P₋,    P₊ → (q + (1 − q) ÷ t_m) P₊.

    Here t_m is in proportion to √(P₊(m) (m + 0.01)). The last class is another state in ψ than in the
    mixture, and so keeps no least weight. A pulse with only one possible photon number has no phase.
    """
    least, most = least.copy(), most.copy()
    for pulse in np.ndindex(least.shape[:2]):
        numbers = [m for m, weight in enumerate(most[pulse]) if not weight.is_zero()]
        if len(numbers) > 1:
            roots = np.array([(most[pulse][m].upper() * (m + 0.01)).sqrt() for m in numbers])
            most[pulse][numbers] *= q + roots.sum() / roots * (1 - q)
            least[pulse] = least[pulse] * balls(np.arange(MORE + 1) < MORE) * q
    return least, most


def _with_patterning(source: Source, n: int, least: Balls, most: Balls) -> tuple[Balls, Balls]:
    """The next l pulses show this round's choice through their photon numbers. Their means add up to at most
    Λ, and change by at most δ. While they hold at most n photons, the choice changes the probability of their
    numbers by a bounded factor. With T = P(Poisson(Λ) > n),

        P₋ → (1 − δ)ⁿ e^(−δΛ) (1 − T) P₋,    P₊ → (1 + δ)ⁿ e^(δΛ) P₊.

    The other cases join the last class, in which Eve knows all: it gets the weights 0 and P₊ + T.
    """
    brightest = [mean_range(source, each, max(each.mean_photons or ()))[1] for each in source.intensities]
    total, delta = source.memory_rounds * larger.reduce(np.array(brightest)), arb(source.patterning)
    more = total.gamma_lower(n + 1, regularized=1)
    lower = least * ((1 - delta) ** n * (-delta * total).exp() * (1 - more))
    upper = most * ((1 + delta) ** n * (delta * total).exp())
    lower[:, :, MORE], upper[:, :, MORE] = arb(0), most[:, :, MORE] + more
    return lower, upper
