"""Explicit states of the light at two stations, and the best attack among them. It shares nothing with the
package.

Eve prepares the light, and purifies it. A station is a `Bob`, and each photon has a time of its own, so n
photons live on the whole of (C²)^⊗n.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from tests.oracles.best_attacks import LN2, best_isometry, power, sandwiched, von_neumann


def with_operators(station, change):
    return replace(
        station, outputs=[each._replace(operators=change(each.operators)) for each in station.outputs]
    )


def povm(station, modes):
    """[outcome], on one photon in each of these modes."""
    if not modes:
        return station.povm((0,) * station.modes)
    return with_operators(station, lambda operators: operators[list(modes)]).povm((1,) * len(modes))


def single_clicks(station, in_key_arm):
    return [
        o
        for o, (_, seen) in enumerate(station.outcomes)
        if [station.outputs[d].key for d in seen] == [in_key_arm]
    ]


def row_names(station):
    """[outcome]: as a table has them, with one name for no click in any setting."""
    return [name if seen else "none" for name, (_, seen) in zip(station.names, station.outcomes, strict=True)]


class Arrival(NamedTuple):
    """The two stations' operators, for given photons in given modes."""

    hers: np.ndarray
    his: np.ndarray


@dataclass
class Link:
    alice: object
    bob: object
    key_bases: int = 1

    def arrivals(self, most_photons):
        """(her photons' modes, his) → the operators there."""

        def of(station):
            numbers = range(most_photons + 1)
            every = (m for n in numbers for m in combinations_with_replacement(range(station.modes), n))
            return {modes: povm(station, modes) for modes in every}

        hers, his = of(self.alice), of(self.bob)
        return {(a, b): Arrival(hers[a], his[b]) for a, b in product(hers, his)}

    def key_cells(self, basis):
        return np.ix_(single_clicks(self.alice, basis == 0), single_clicks(self.bob, basis == 0))

    def key_maps(self, arrival):
        """[basis]: from a state's amplitudes to those of her bit and all light, in a key round."""
        maps = []
        for basis in range(self.key_bases):
            bits, kept = (each.ravel() for each in self.key_cells(basis))
            root = power(arrival.his[kept].sum(axis=0), 0.5)
            maps.append(np.kron(np.concatenate(power(arrival.hers[bits], 0.5)), root))
        return np.array(maps)

    def eves_states(self, arrival, amplitudes):
        """[basis][bit], for the state with amplitudes[the light, Eve]."""
        return [
            [half.conj().T @ half for half in np.split(each, 2)]
            for each in self.key_maps(arrival) @ amplitudes
        ]

    def entropy(self, arrival, amplitudes):
        """Eve's, of the key bit, in bits per round."""
        return sum(map(von_neumann, self.eves_states(arrival, amplitudes)))

    def statistics(self, arrival, amplitudes):
        """[her outcome, his]"""
        state = (amplitudes @ amplitudes.conj().T).reshape([arrival.hers.shape[1], arrival.his.shape[1]] * 2)
        return np.einsum("xab,oij,bjai->xo", arrival.hers, arrival.his, state, optimize=True).real


@dataclass
class PairGame:
    """One round of a plan. Eve's gain is additive over the arrivals, so she loses nothing by picking one."""

    link: Link
    scores: dict  # Alice's outcome → Bob's → score, and `key` and `key_X`
    order: float
    test_fraction: float = 0.0

    def __post_init__(self):
        self.beta = (self.order - 1) / self.order
        scores = [[self.scores[x][o] for o in self.link.bob.names] for x in row_names(self.link.alice)]
        self.above_one = np.expm1(self.beta * LN2 * np.array(scores))  # [her outcome, his]
        hidden, stakes = 1 - self.test_fraction, []
        for basis, name in enumerate(("key", "key_X")[: self.link.key_bases]):
            cells, of_key = self.link.key_cells(basis), np.expm1(self.beta * LN2 * self.scores[name])
            self.above_one[cells] += hidden * (of_key - self.above_one[cells])
            stakes.append(hidden * (1 + of_key) / self.order)
        self.stakes = np.array(stakes)

    def _linear(self, arrival):
        linear = np.einsum("xab,xij->aibj", arrival.hers, np.tensordot(self.above_one, arrival.his, 1))
        return linear.reshape(arrival.hers.shape[1] * arrival.his.shape[1], -1)

    def search(self, arrival, rng, steps):
        """The amplitudes of the best state that arrives in this way."""
        linear, maps = self._linear(arrival), self.link.key_maps(arrival)
        return best_isometry(rng, 1, [linear], [maps], self.stakes, self.order, steps)[0][0]

    def excess(self, arrival, amplitudes):
        """(Σ P̃ 2^(βs) − 1) ÷ (β ln 2), in bits per round."""
        total = np.vdot(amplitudes, self._linear(arrival) @ amplitudes).real
        for stake, states in zip(self.stakes, self.link.eves_states(arrival, amplitudes), strict=True):
            total += stake * (sandwiched(states, self.order) - np.trace(sum(states)).real)
        return total / (self.beta * LN2)

    def best_excess(self, arrival, rng, steps):
        """No search is needed where the premise would hold even if Eve knew every key bit."""
        without_entropy = np.linalg.eigvalsh(self._linear(arrival))[-1] / (self.beta * LN2)
        return (
            without_entropy if without_entropy < 0 else self.excess(arrival, self.search(arrival, rng, steps))
        )


def perfect_pairs(link, pairs):
    """[her outcome, his], for so many independent pairs in the first mode of each station."""
    return _maximally_entangled(povm(link.alice, (0,) * pairs), povm(link.bob, (0,) * pairs))


def _maximally_entangled(hers, his):
    return np.einsum("xab,oab->xo", hers, his).real / hers.shape[1]


def honest_statistics(link, mean_pairs, is_thermal, most_pairs):
    """[her outcome, his], for stations whose operators include the channel, and one mode on each side.

    n independent pairs are the maximally entangled state of two (C²)^⊗n. The n pairs of one pulsed mode are
    that of the two symmetric subspaces.
    """
    total, each = 0, mean_pairs / 2
    for n in range(most_pairs + 1):
        chance = (n + 1) * each**n / (1 + each) ** (n + 2) if is_thermal else poisson.pmf(n, mean_pairs)
        hers, his = (s.povm((n,)) if is_thermal else povm(s, (0,) * n) for s in (link.alice, link.bob))
        total = total + chance * _maximally_entangled(hers, his)
    return total


def many_photons(station, state, photons):
    """[outcome], for so many photons in the first mode, each with the same density matrix."""
    total = 0
    for setting, chance in station.settings.items():
        ways = {d: np.vdot(state, station.outputs[d].operators[0]).real for d in station.of_setting(setting)}
        chances = {(): np.array([chance])}
        for _ in range(photons):
            chances = station.with_one_more(chances, ways | {None: 1 - sum(ways.values())})
        total = total + station.with_dark_counts(setting, chances)[:, 0]
    return total
