"""Explicit attacks on a laser, with what Eve really knows. It shares nothing with the package."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from math import comb

import numpy as np
from scipy.stats import poisson

from tests.oracles import fock
from tests.support.sampled_counts import sending_probabilities

MOST_PHOTONS = 15


def ket(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def copies(direction, photons):
    """So many photons of one polarization, in one mode."""
    return np.array(
        [
            comb(photons, v) ** 0.5 * direction[0] ** (photons - v) * direction[1] ** v
            for v in range(photons + 1)
        ]
    )


def _power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values.max()
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def eves_states(state, kept, key_rows):
    """For each key bit, her part of a purification of `state`, if the round is kept."""
    values, vectors = np.linalg.eigh(state)
    purification = (vectors * np.sqrt(np.maximum(values, 0))).reshape(2, len(kept), -1)
    given_bit = np.einsum("ka,abe->kbe", key_rows, purification)
    return [each.T @ kept @ each for each in given_bit]


def von_neumann(states):
    """H(X|E), not normalized."""
    entropies = [fock._entropy(np.linalg.eigvalsh(each)) for each in (*states, sum(states))]
    return sum(entropies[:-1]) - entropies[-1]


def sandwiched(states, order):
    """2^((1 − α) H), not normalized, for the plain sandwiched Rényi entropy H(X|E)."""
    if not sum(states).any():
        return 0.0
    side = _power(sum(states), (1 - order) / (2 * order))
    return sum(np.sum(np.maximum(np.linalg.eigvalsh(side @ each @ side), 0) ** order) for each in states)


@cache
def _povm(scheme, table, block, dark, z):
    return fock.povm(scheme, np.array(table), block, dark, z)


@dataclass
class Strategy:
    """What Eve does in one kind of round."""

    one_photon: dict  # block → the state of Alice and Bob
    # (photons sent, their polarization or None) → [(probability, mode, polarization, photons)]
    resend: object
    share: float = 1.0
    brightness: dict = field(default_factory=dict)  # intensity → its factor in these rounds
    darkness: float = 1.0


class Attack:
    def __init__(self, scenario, strategies):
        source, self.receiver = scenario["source"], scenario["receiver"]
        self.sending = sending_probabilities(source)
        self.kets = {
            x: ket(angle) for x, angle in source.get("states", {"H": 0, "V": 90, "D": 45, "A": 135}).items()
        }
        self.intensities = source.get("intensities", {"single": {}})
        self.statistics = {row: defaultdict(float) for row in self.sending}
        self.key_rounds = defaultdict(
            list
        )  # intensity → Eve's states for both bits, for each thing that she can tell apart
        for strategy in strategies:
            self._add(strategy)

    def _povm(self, block, strategy):
        table = tuple(map(tuple, self.receiver["efficiency"].values()))
        dark, z = (
            self.receiver.get("dark_count", 0.0) * strategy.darkness,
            self.receiver.get("key_basis_probability", 0.5),
        )
        return _povm(self.receiver["scheme"], table, block, dark, z)

    def _photon_numbers(self, name, state, strategy):
        mean = self.intensities[name].get("mean_photons")
        if mean is None:
            return np.pad(
                given := self.intensities[name].get("photon_numbers", [0, 1]), (0, MOST_PHOTONS - len(given))
            )
        mean = mean[state] if isinstance(mean, dict) else mean
        return poisson.pmf(np.arange(MOST_PHOTONS), mean * strategy.brightness.get(name, 1))

    def _outcomes(self, photons, state, strategy):
        outcomes = defaultdict(float)
        if photons == 1:
            given = 2 * np.outer(self.kets[state], self.kets[state])
            for block, joint in strategy.one_photon.items():
                for outcome, operator in self._povm(block, strategy).items():
                    outcomes[outcome] += np.sum(np.kron(given, operator) * joint)
            return outcomes
        modes = len(next(iter(strategy.one_photon)))
        sent = strategy.resend(photons, self.kets[state] if photons else None)
        for chance, mode, direction, count in [*sent, (1 - sum(each[0] for each in sent), 0, ket(0), 0)]:
            light = copies(direction, count)
            for outcome, operator in self._povm(
                tuple(count * (s == mode) for s in range(modes)), strategy
            ).items():
                outcomes[outcome] += chance * light @ operator @ light
        return outcomes

    def _add(self, strategy):
        yields = {(m, x): self._outcomes(m, x, strategy) for m in range(MOST_PHOTONS) for x in self.kets}
        weights = {row: strategy.share * self._photon_numbers(*row, strategy) for row in self.sending}
        for (name, state), chances in weights.items():
            for photons, chance in enumerate(chances):
                for outcome, p in yields[photons, state].items():
                    self.statistics[name, state][outcome] += chance * p
        for name, intensity in self.intensities.items():
            if not intensity.get("makes_key", True) or (name, "H") not in weights:
                continue
            sent = np.array([self.sending[name, x] * weights[name, x] for x in "HV"])
            kept = np.array(
                [[sum(yields[m, x][o] for o in fock.KEPT) for m in range(MOST_PHOTONS)] for x in "HV"]
            )
            self.key_rounds[name].append(list((sent * kept)[:, 0, None, None]))
            self.key_rounds[name].append([np.diag(bit) for bit in np.diag((sent * kept)[:, 2:].sum(axis=1))])
            key_rows = np.sqrt(2 * sent[:, 1, None]) * np.array([self.kets["H"], self.kets["V"]])
            for block, joint in strategy.one_photon.items():
                operators = self._povm(block, strategy)
                self.key_rounds[name].append(
                    eves_states(joint, sum(operators[o] for o in fock.KEPT), key_rows)
                )

    def secrecy(self):
        return sum(von_neumann(states) for parts in self.key_rounds.values() for states in parts)

    def premise(self, scores, order, test_fraction=0.0):
        """Σ_c P(c) 2^(β (s(c) − H_c)) − 1, with Eve's true entropy H_c."""
        beta, total = (order - 1) / order, 0.0
        for (name, state), chance in self.sending.items():
            for outcome, p in self.statistics[name, state].items():
                hidden = name in self.key_rounds and state in "HV" and outcome in fock.KEPT
                total += (
                    chance
                    * p
                    * (test_fraction if hidden else 1)
                    * np.expm1(np.log(2) * beta * scores[name][state][outcome])
                )
        for name, parts in self.key_rounds.items():
            kept = sum(np.trace(sum(states)) for states in parts)
            guessing = sum(sandwiched(states, order) for states in parts) / kept
            total += (
                (1 - test_fraction)
                * kept
                * np.expm1(np.log(2) * beta * scores[name]["key"] + np.log(guessing) / order)
            )
        return total


def honest_line(transmission, depolarization=0.0, modes=1, most=3):
    """What a fibre does with several photons; past `most` that arrive, Eve keeps the rest."""

    def resend(photons, direction):
        if direction is None:
            return []
        arriving = [
            (comb(photons, n) * transmission**n * (1 - transmission) ** (photons - n), n)
            for n in range(1, photons + 1)
        ]
        flipped = np.array([-direction[1], direction[0]])
        turns = ((1 - depolarization / 2, direction), (depolarization / 2, flipped))
        return [
            (p * q / modes, mode, way, min(n, most))
            for p, n in arriving
            for q, way in turns
            for mode in range(modes)
        ]

    return resend


def passing(chances, dark_light=0.0):
    """Photon-number splitting: of m photons Eve keeps one, and sends the rest on with chances[m]."""

    def resend(photons, direction):
        if direction is None:
            return [(dark_light, 0, ket(20), 1)]
        return [(chances[min(photons, len(chances) - 1)], 0, direction, min(photons - 1, 3))]

    return resend
