"""The usual formula for BBM92: n (1 − h(e)) − f n H(X|Y), as for single photons.

The n key rounds have one click on each side. The error rate e of the other basis takes a double click within
that basis for a random bit, where the table shows it.
"""

from typing import NamedTuple

import numpy as np

from qkdcore._advice import textbook_formulas as formulas
from qkdcore._advice.pair_figures import hidden_shares
from qkdcore._advice.textbook_formulas import Basis, Sifted
from qkdcore._caveats.sides import named_sides
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import observed_table
from qkdcore._model.layout import KEY_ARMS, Layout
from qkdcore._model.scenario import Scenario
from qkdcore._model.sectors import KEY_BITS
from qkdcore._observations import Observations


class PairKey(NamedTuple):
    """Of one basis."""

    secret: float  # bits, before error correction
    leak: float  # at the Shannon limit
    hers: Floats  # [Alice's output]: the key rounds


def has_two_bases(scenario: Scenario) -> bool:
    layouts = (side.receiver.layout for side in named_sides(scenario))
    return all(len(layout.names_in(arm)) == KEY_BITS for layout in layouts for arm in KEY_ARMS)


def pair_key(scenario: Scenario, observations: Observations, basis: int) -> PairKey:
    finite = scenario.finite
    rounds, undisclosed = (finite.rounds, 1 - finite.test_fraction) if finite else (1, 1.0)
    shown = rounds * _bits(scenario, observations, basis, with_doubles=False)
    check = rounds * _bits(scenario, observations, 1 - basis, with_doubles=True)
    hidden = rounds * hidden_shares(scenario, observations)[KEY_BITS * basis : KEY_BITS * (basis + 1)]
    hers = undisclosed * (shown.sum(axis=1) + hidden)
    errors = min(np.trace(check), np.trace(check[::-1]))  # the pairs may be in any Bell state
    key = Basis(*np.array([[rounds], [hers.sum()], [0.0]]))
    tested = Basis(*np.array([[rounds], [check.sum()], [errors]]))
    secret = formulas.single_photons(Sifted(key, tested, np.ones(1), 0.0), finite)
    return PairKey(secret, float(hers.sum()) * _lacking(shown if shown.any() else check), hers)


def _bits(scenario: Scenario, observations: Observations, basis: int, with_doubles: bool) -> Floats:
    """[Alice's bit, Bob's], for each round."""

    def weights(layout: Layout, names: list[str]) -> Floats:
        own = [d for d, output in enumerate(layout.outputs) if output.key == (basis == 0)]
        bits = {layout.outputs[d].name: bit for d, bit in zip(own, np.eye(KEY_BITS), strict=True)}
        if with_doubles:
            bits |= {
                each.name: np.full(KEY_BITS, 1 / KEY_BITS)
                for each in layout.outcomes
                if list(each.clicks) == own
            }
        return np.array([bits.get(name, np.zeros(KEY_BITS)) for name in names])

    table, (alice, bob) = observed_table(scenario), named_sides(scenario)
    hers = weights(alice.receiver.layout, [label for _, label in table.rows])
    return np.asarray(hers.T @ observations.estimate @ weights(bob.receiver.layout, list(table.events)))


def _lacking(bits: Floats) -> float:
    """H(X|Y)"""
    columns = [(float(column.sum()), float(column.min())) for column in bits.T if column.any()]
    return sum(total * formulas.entropy(rarer / total) for total, rarer in columns) / (
        float(bits.sum()) or 1.0
    )


def attack_note(scenario: Scenario, keys: list[PairKey]) -> str | None:
    """Alice's detectors make her raw key uneven. An Eve who only knows that leaves h(its share of zeros)."""
    for name, key in zip(scenario.source.key_bases, keys, strict=True):
        if not (rounds := float(key.hers.sum())):
            continue
        left = formulas.entropy(float(key.hers.min()) / rounds)
        if key.secret > left * rounds:
            output = scenario.source.bases[name][int(key.hers.argmax())]
            return (
                f"Here it is ABOVE AN ATTACK, and so not secure: it counts {key.secret / rounds:.3f} secret "
                f"bits for each key round of the basis {name}, before error correction. But "
                f"{key.hers.max() / rounds:.1%} of Alice's bits there are {output}, so an Eve who merely "
                f"knows that leaves only {left:.3f}."
            )
    return None
