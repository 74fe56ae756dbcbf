"""A second construction of the receiver: beam splitters and loss on creation operators.

It shares nothing with the package, and is written for clarity, not speed.
"""

from collections import defaultdict
from itertools import product
from math import factorial, prod, sqrt

import numpy as np

KETS = {"H": np.array([1.0, 0]), "V": np.array([0, 1.0])}
KETS |= {"D": (KETS["H"] + KETS["V"]) / sqrt(2), "A": (KETS["H"] - KETS["V"]) / sqrt(2)}
KEPT = ("H", "V", "HV")


def _amplitudes(transfer, photons_in):
    """Expand Π (a_i†)^n_i / √n_i! in the output modes, with a_i† = Σ_j transfer[j, i] b_j†."""
    polynomial = {(0,) * len(transfer): 1 / sqrt(prod(map(factorial, photons_in)))}
    for source in np.repeat(np.arange(len(photons_in)), photons_in):
        expanded = defaultdict(float)
        for occupation, value in polynomial.items():
            for j in np.flatnonzero(transfer[:, source]):
                expanded[(*occupation[:j], occupation[j] + 1, *occupation[j + 1 :])] += (
                    value * transfer[j, source]
                )
        polynomial = expanded
    return {
        occupation: value * sqrt(prod(map(factorial, occupation))) for occupation, value in polynomial.items()
    }


def _click_operators(names, shares, table, block):
    """By the set of detectors that photons reach. Each mode has a detected and a lost output per detector."""
    count = len(names)
    transfer = np.zeros((len(block), 2, count, len(block), 2))
    for mode, (d, name) in product(range(len(block)), enumerate(names)):
        for lost, chance in enumerate((table[d, mode], 1 - table[d, mode])):
            transfer[mode, lost, d, mode] = sqrt(shares[d] * chance) * KETS[name]
    transfer = transfer.reshape(-1, 2 * len(block))

    basis = list(product(*[[(n - v, v) for v in range(n + 1)] for n in block]))
    rows = defaultdict(lambda: np.zeros(len(basis)))
    for index, state in enumerate(basis):
        for occupation, amplitude in _amplitudes(transfer, np.ravel(state)).items():
            rows[occupation][index] = amplitude
    operators = {clicks: np.zeros((len(basis),) * 2) for clicks in product((False, True), repeat=count)}
    for occupation, row in rows.items():
        operators[tuple(np.reshape(occupation, (-1, 2, count))[:, 0].any(axis=0))] += np.outer(row, row)
    return operators


def povm(scheme, table, block, dark=0.0, z=0.5):
    """Outcome name → operator, on the block with block[s] photons in mode s. `table` is [detector, mode]."""
    dark = np.broadcast_to(dark, len(table))
    setups = [("HVDA", (z, z, 1 - z, 1 - z), 1, "none")]
    if scheme == "active":
        setups = [("HV", (1, 1), z, "none_Z"), ("DA", (1, 1), 1 - z, "none_X")]
    result = defaultdict(float)
    for names, shares, weight, silent in setups:
        for clicks, operator in _click_operators(names, shares, table, block).items():
            for darks in product((False, True), repeat=len(names)):
                chance = prod(p if fired else 1 - p for p, fired in zip(dark, darks, strict=True))
                name = "".join(n for n, c, f in zip(names, clicks, darks, strict=True) if c or f)
                result[name or silent] += weight * chance * operator
    return dict(result)


def blocks(modes, photons):
    return [block for block in product(range(photons + 1), repeat=modes) if sum(block) == photons]


def conditional(sent, operator):
    """The observable whose value is P(outcome | Alice sent this state)."""
    return np.kron(2 * np.outer(KETS[sent], KETS[sent]), operator)


def statistics(states, povms):
    """(sent, outcome) → conditional probability, for a state given block by block."""
    result = defaultdict(float)
    for block, state in states.items():
        for sent, (outcome, operator) in product("HVDA", povms[block].items()):
            result[sent, outcome] += np.sum(conditional(sent, operator) * state)
    return dict(result)


def channel_state(modes, transmission, depolarization=0.0, resend_probability=0.0, resend_photons=2):
    """The simulated channel as an explicit state."""
    t, r, m = transmission, resend_probability, resend_photons
    bell = np.array([1, 0, 0, 1]) / sqrt(2)
    by_photons = defaultdict(float)
    by_photons[0] += (1 - r) * (1 - t) * np.eye(2) / 2
    by_photons[1] += (
        (1 - r) * t * ((1 - depolarization) * np.outer(bell, bell) + depolarization * np.eye(4) / 4)
    )
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    for n, angle in product(range(m + 1), angles):
        ket = [_choose(n, v) ** 0.5 * np.cos(angle) ** (n - v) * np.sin(angle) ** v for v in range(n + 1)]
        chance = r * _choose(m, n) * t**n * (1 - t) ** (m - n) / len(angles)
        by_photons[n] += chance * np.kron(np.eye(2) / 2, np.outer(ket, ket))
    states = defaultdict(float)
    for mode, (n, state) in product(range(modes), by_photons.items()):
        states[tuple(n * (s == mode) for s in range(modes))] += state / modes
    return dict(states)


def _choose(n, k):
    return factorial(n) // (factorial(k) * factorial(n - k))


def _entropy(values):
    values = values[values > 0]
    return -np.sum(values * np.log2(values))


def kraus(operators, source_z=0.5):
    values, vectors = np.linalg.eigh(sum(operators[name] for name in KEPT))
    return np.kron(sqrt(source_z) * np.eye(2), vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def privacy_amplification(states, povms):
    total = 0.0
    for block, state in states.items():
        g = kraus(povms[block])
        kept, d = g @ state @ g.T, len(state) // 2
        total += sum(_entropy(np.linalg.eigvalsh(part)) for part in (kept[:d, :d], kept[d:, d:]))
        total -= _entropy(np.linalg.eigvalsh(kept))
    return total


def leak(probabilities, source_z=0.5):
    joint = np.array([[probabilities[x, y] * source_z / 2 for y in KEPT] for x in "HV"])
    return _entropy(joint.ravel()) - _entropy(joint.sum(axis=0))


def witness_weight(witness, sent, outcome):
    """The paper's witnesses as Σ weight × P(outcome | sent)."""
    clicks = set(outcome) & set("HVDA")
    if witness == "effective_error":
        wrong = dict(zip("HVDA", "VHAD", strict=True))[sent]
        return 0.5 * (clicks == {wrong}) + 0.25 * (clicks == {wrong, sent})
    if witness == "cross_click":
        return 0.25 * bool(clicks & set("HV") and clicks & set("DA"))
    return 0.25 * (len(clicks) >= {"double_click": 2, "triple_click": 3}[witness])


def witness_minimum(scheme, table, witness, photons, dark=0.0, z=0.5):
    def least(block):
        terms = product("HVDA", povm(scheme, table, block, dark, z).items())
        return np.linalg.eigvalsh(
            sum(witness_weight(witness, x, o) * conditional(x, m) for x, (o, m) in terms)
        )[0]

    return min(map(least, blocks(table.shape[1], photons)))
