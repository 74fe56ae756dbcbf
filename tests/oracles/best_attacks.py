"""The best attack against given scores, and what Eve then knows. It shares nothing with the package.

An attack on one photon is an isometry. It is one array [Alice's qubit, Bob's state, Eve's state] for each
way in which photons can arrive at Bob's. Where Alice sends several photons, Eve is told their state.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.optimize import minimize

LN2 = np.log(2)


def _dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def _spectrum(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return np.maximum(values, 1e-40), vectors


def power(matrices, exponent):
    values, vectors = _spectrum(matrices)
    return vectors * values[..., None, :] ** exponent @ _dagger(vectors)


def _power_derivative(values, vectors, exponent, direction):
    ratios = np.log(values[..., :, None] / values[..., None, :]) + 1e-100
    slopes = np.expm1(exponent * ratios) / np.expm1(ratios) * values[..., None, :] ** (exponent - 1)
    return vectors @ (slopes * (_dagger(vectors) @ direction @ vectors)) @ _dagger(vectors)


def _guessing(states, order):
    """Σ Tr[(Z σ^(1/α))^α] over a stack of σ, and its gradient. Only the search uses it."""
    values, vectors = _spectrum(states)
    bit = np.arange(states.shape[-1]) < states.shape[-1] // 2
    pinched = vectors * values[..., None, :] ** (1 / order) @ _dagger(vectors) * np.equal.outer(bit, bit)
    outer = power(pinched, order - 1)
    return np.vdot(outer, pinched).real, order * _power_derivative(values, vectors, 1 / order, outer)


def von_neumann(states):
    """H(X|E) in bits, not normalized, from Eve's state for each bit."""
    entropies = [-(values := _spectrum(each)[0]) @ np.log2(values) for each in (*states, sum(states))]
    return sum(entropies[:-1]) - entropies[-1]


def sandwiched(states, order):
    """2^((1 − α) H(X|E)) for the sandwiched Rényi entropy, not normalized."""
    side = power(sum(states), (1 - order) / (2 * order))
    return sum((_spectrum(side @ each @ side)[0] ** order).sum() for each in states)


def best_isometry(rng, inputs, linears, key_maps, stakes, order, steps, scale=None):
    """For each block, F[what is sent, Bob's state, Eve's state], which together make the most of

        Σ_blocks Tr F†(linear)F + Σ stake × (Eve's guessing − 1, in the rounds that its key map keeps).

    That is concave in the state FF†, so F has no false peak. `scale` is the weight of the rounds that matter.
    """
    sizes = [len(each) for each in linears]
    groups = {size: [b for b, each in enumerate(sizes) if each == size] for size in sorted(set(sizes))}
    stacks = []
    for members in groups.values():
        maps = np.array([key_maps[b] for b in members]).swapaxes(0, 1)
        linear = np.array([linears[b] for b in members])
        stacks.append((linear - np.tensordot(stakes, _dagger(maps) @ maps, 1), maps))
    ends = np.cumsum([len(members) * size**2 for size, members in groups.items()])
    unit = (order - 1) * LN2 * (scale or stakes.sum())

    def unpack(flat):
        parts = zip(np.split(flat.view(complex), ends[:-1]), groups, strict=True)
        free = [part.reshape(-1, inputs, size**2 // inputs) for part, size in parts]
        marginal = _spectrum(sum((each @ _dagger(each)).sum(axis=0) for each in free))
        return free, marginal, marginal[1] * marginal[0] ** -0.5 @ _dagger(marginal[1])

    def loss(flat):
        free, marginal, whitener = unpack(flat)
        total, slopes = 0.0, []
        for each, size, (linear, maps) in zip(free, groups, stacks, strict=True):
            attack = (whitener @ each).reshape(-1, size, size)
            slope = linear @ attack
            total += np.vdot(attack, slope).real
            for stake, key_map in zip(stakes, maps, strict=True):
                kept = key_map @ attack
                guessing, gradient = _guessing(kept @ _dagger(kept), order)
                total += stake * guessing
                slope += stake * _dagger(key_map) @ gradient @ kept
            slopes.append(slope.reshape(each.shape))
        pull = sum((slope @ _dagger(each)).sum(axis=0) for slope, each in zip(slopes, free, strict=True))
        pull = _power_derivative(*marginal, -0.5, pull + _dagger(pull))
        gradient = [
            (whitener @ slope + pull @ each).ravel() for slope, each in zip(slopes, free, strict=True)
        ]
        return -total / unit, -2 * np.concatenate(gradient).view(float) / unit

    start = rng.normal(size=2 * ends[-1]) / np.sqrt(ends[-1])
    options = {"maxiter": steps, "ftol": 1e-13, "gtol": 1e-9, "maxcor": 20}
    free, _, whitener = unpack(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)
    attack = [None] * len(sizes)
    for (size, members), stack in zip(groups.items(), free, strict=True):
        for b, each in zip(members, whitener @ stack, strict=True):
            attack[b] = each.reshape(inputs, size // inputs, size)
    return attack


@dataclass
class Block:
    povm: np.ndarray
    is_stray: bool = False  # an afterpulse decides the outcome, at the price of a charge


@dataclass
class Game:
    """One round of a plan. Eve wins if she brings Σ_c P(c) 2^(β (s(c) − H_c)) above 1."""

    alice: object
    bob: object
    scores: dict
    order: float
    most_photons: int = 4
    test_fraction: float = 0.0
    holds_off: bool = False
    afterpulse_probability: float = 0.0
    charge_price: float = 0.0
    sifted: bool = False
    blocks: list = field(init=False)

    def __post_init__(self):
        alice, bob = self.alice, self.bob
        self.beta = (self.order - 1) / self.order
        self.kets = np.array(list(alice.kets.values()))
        self.numbers = np.array(list(alice.photon_numbers.values()))
        self.blocks = [Block(povm) for povm in bob.povms(self.most_photons)] + self._memory_blocks()
        self.hidden = np.zeros((len(self.kets), len(bob.names)))  # the chance of being a key round
        for basis in range(alice.key_bases):
            self.hidden[2 * basis : 2 * basis + 2] = bob.kept[basis] * (1 - self.test_fraction)
        named = [self.scores[name] for name in alice.photon_numbers]
        keys = np.array([[each.get("key", 0), each.get("key_X", 0)] for each in named])
        self.key_gains = 2 ** (self.beta * keys)
        disclosed = np.array([[self._gains(each, x) for x in alice.kets] for each in named])
        of_key = self.key_gains[:, np.minimum(np.arange(len(self.kets)) // 2, 1), None]
        hidden = np.multiply.outer(alice.makes_key, self.hidden)
        gains = hidden * of_key + (1 - hidden) * disclosed

        # Only a round that leaves no charge is secret. Slots hidden by a first click may leave one too.
        avalanches = np.array([sum(map(self._later_slots, seen)) for _, seen in bob.outcomes])
        self.uncharged = (1 - self.afterpulse_probability) ** avalanches
        self.charge_gain = 2 ** (self.beta * self.charge_price)
        gains = gains * (1 + self.afterpulse_probability * (self.charge_gain - 1)) ** avalanches
        self.gains = alice.sending[:, :, None] * gains  # [i, x, o]

    def _later_slots(self, d):
        return sum(other[1:3] == self.bob.outputs[d][1:3] for other in self.bob.outputs[d:])

    def _gains(self, scores, state):
        if state not in scores and not self.sifted:  # it is never sent
            return [1.0] * len(self.bob.names)
        if not self.sifted:
            return [2 ** (self.beta * scores[state][name]) for name in self.bob.names]
        basis, own = ("Z", "HV") if state in "HV" else ("X", "DA")
        cells = {name: 2 ** (self.beta * score) for name, score in scores[basis].items()}
        gains = {state: cells["correct"], own.replace(state, ""): cells["error"]}
        gains[own] = sum(gains.values()) / 2
        names = [name.replace("s", "") for name in self.bob.names]  # with the detectors swapped or not
        for name in names:
            if len(name) > 1 and name not in gains and not name.startswith("none"):
                gains[name] = cells.get("double" if name in ("HV", "DA") else "cross", cells["other"])
        return [gains.get(name, cells["other"]) for name in names]

    def _choices(self):
        """Every way to pick one outcome in each of Bob's settings, as a distribution."""
        bob = self.bob
        own = [[o for o, outcome in enumerate(bob.outcomes) if outcome[0] == each] for each in bob.settings]
        return [list(bob.settings.values()) @ np.eye(len(bob.names))[list(each)] for each in product(*own)]

    def _memory_blocks(self):
        silent = np.array([self.bob.settings[setting] * (not seen) for setting, seen in self.bob.outcomes])
        blocks = [Block(silent[:, None, None])] if self.holds_off else []
        if self.afterpulse_probability:
            blocks += [Block(choice[:, None, None], is_stray=True) for choice in self._choices()]
        return blocks

    def dictating_blocks(self):
        """With which Eve picks any clicks in each setting, before the dark counts."""
        bob = self.bob
        dark = [bob.with_dark_counts(setting, {seen: np.ones(1)})[:, 0] for setting, seen in bob.outcomes]
        return [Block((choice @ dark)[:, None, None]) for choice in self._choices()] + self._memory_blocks()

    def kept_root(self, block, basis):
        """The root of Bob's operator for a secret round."""
        secret = self.hidden[2 * basis] * self.uncharged * (not block.is_stray)
        return power(np.tensordot(secret, block.povm, 1), 0.5)

    def _linear(self, block):
        """The operator whose mean is what one photon adds to Σ_c P(c) 2^(β s(c))."""
        gains = np.tensordot(self.numbers[:, 1], self.gains, 1) / self.charge_gain**block.is_stray
        sent = self.kets.conj()[:, :, None] * self.kets[:, None]
        size = 2 * block.povm.shape[1]
        return np.einsum("xab,xij->aibj", sent, np.tensordot(gains, block.povm, 1)).reshape(size, size)

    def _key_maps(self, block):
        """[basis]: from an attack to the amplitudes of Alice's bit and Bob's light in a secret round."""
        maps = []
        for basis in range(self.alice.key_bases):
            own = slice(2 * basis, 2 * basis + 2)
            shares = self.alice.sending[0, own] / self.alice.sending[0, own].sum()
            maps.append(np.kron(np.sqrt(shares)[:, None] * self.kets[own], self.kept_root(block, basis)))
        return np.array(maps)

    def _key_weights(self, photons):
        """[i, basis]: the chance of sending so many photons in that basis."""
        bases = range(self.alice.key_bases)
        chances = np.array([self.alice.sending[:, 2 * basis : 2 * basis + 2].sum(axis=1) for basis in bases])
        return (chances * self.numbers[:, photons] * self.alice.makes_key).T

    def _stakes(self, photons):
        """[basis]: what Σ P̃ 2^(βs) gains for each unit of Eve's guessing, to first order."""
        return (self._key_weights(photons) * self.key_gains[:, : self.alice.key_bases]).sum(
            axis=0
        ) / self.order

    def search(self, rng, steps=300):
        """The best attack on one photon."""
        offset = self.numbers[:, 1] @ self.alice.sending.sum(axis=1) / 2  # the same for every attack
        linears = [each - offset * np.eye(len(each)) for each in map(self._linear, self.blocks)]
        key_maps = [self._key_maps(block) for block in self.blocks]
        return best_isometry(rng, 2, linears, key_maps, self._stakes(1), self.order, steps)

    def _received(self, attack):
        """For each block, [x, Bob's state, Eve's state]."""
        return [np.tensordot(self.kets, isometry, 1) for isometry in attack]

    def _outcomes(self, attack):
        """[block, x, o]."""
        pairs = zip(self._received(attack), self.blocks, strict=True)
        return np.array([np.einsum("xie,oij,xje->xo", each.conj(), b.povm, each).real for each, b in pairs])

    def statistics(self, attack):
        """[x, o]: P(o | x) for one photon."""
        return self._outcomes(attack).sum(axis=0)

    def eves_states(self, attack, basis):
        """For each block and bit, her state in a secret round, given one photon sent in that basis."""
        own = slice(2 * basis, 2 * basis + 2)
        shares = self.alice.sending[0, own] / self.alice.sending[0, own].sum()
        for received, block in zip(self._received(attack), self.blocks, strict=True):
            if not block.is_stray:
                kept = np.tensordot(self.hidden[2 * basis] * self.uncharged, block.povm, 1)
                yield [
                    share * _dagger(each) @ kept @ each
                    for share, each in zip(shares, received[own], strict=True)
                ]

    def secrecy(self, attack):
        """Eve's entropy of the key bits that come from one photon, in bits per round."""
        weights = self._key_weights(1).sum(axis=0)
        return sum(
            w * von_neumann(each) for b, w in enumerate(weights) for each in self.eves_states(attack, b)
        )

    def _other_pulses(self):
        """Their best. Eve picks any clicks in each setting, and of an empty pulse she knows no bit."""
        secret = np.zeros(len(self.bob.names))
        for basis, stake in enumerate(self._stakes(0)):
            shares = self.alice.sending[0, 2 * basis : 2 * basis + 2]
            unknown = 1 - ((shares / shares.sum()) ** self.order).sum()
            secret += stake * unknown * self.hidden[2 * basis] * self.uncharged
        by_number = np.tensordot(self.numbers.T, self.gains, 1)  # [m, x, o]
        plain = np.array([by_number[0].sum(axis=0), *by_number[2:].reshape(-1, len(secret))])
        return self.best_clicks(plain, plain - np.eye(len(plain))[0][:, None] * secret)

    def best_clicks(self, plain, lit):
        """For pulses that Eve tells apart, with the gains [pulse, o]. If light decides, they are `lit`."""
        bob, total = self.bob, 0.0
        for setting, chance in bob.settings.items():
            own = [o for o, outcome in enumerate(bob.outcomes) if outcome[0] == setting]
            options = [
                lit @ bob.with_dark_counts(setting, {bob.outcomes[o][1]: np.ones(1)})[:, 0] for o in own
            ]
            options += [plain[:, own[0]]] if self.holds_off else []
            options += [plain[:, o] / self.charge_gain for o in own if self.afterpulse_probability]
            total += chance * np.max(options, axis=0).sum()
        return total

    def excess(self, attack):
        """(Σ P̃ 2^(βs) − 1) ÷ (β ln 2): the bits per round by which the scores overstate Eve's ignorance."""
        spent = np.array([self.charge_gain**-block.is_stray for block in self.blocks])
        outcomes = np.tensordot(spent, self._outcomes(attack), 1)
        total = np.sum(np.tensordot(self.numbers[:, 1], self.gains, 1) * outcomes) + self._other_pulses()
        for basis, stake in enumerate(self._stakes(1)):
            for states in self.eves_states(attack, basis):
                total += stake * (sandwiched(states, self.order) - np.trace(sum(states)).real)
        return (total - 1) / (self.beta * LN2)
