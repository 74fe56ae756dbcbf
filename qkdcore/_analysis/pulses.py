"""Alice's sectors as doubles: one quantum register, and distributions of causes for all the rest."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._checker.examples import unknowns_of
from qkdcore._model.balls import BITS, Floats, is_exactly_zero, midpoints
from qkdcore._model.pulses import describe_alice
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import Blur, Register
from qkdcore._model.source import sending_probabilities
from qkdcore._observations import doubles


@dataclass(frozen=True, eq=False)
class Pulses:
    """A *carrier* has a probability for each cause. First come the labels of the quantum register; then the
    distributions, which are the other sectors, and last the spare weight of each pulse that has a range."""

    neighbours: int
    sending: Floats  # [i, x]: π(i, x)
    register: Register  # in balls
    least: Floats  # [carrier, pulse]: its weight in P(cause | pulse)
    leeway: Floats  # [carrier, spare]: how much of it the spare weight may hold; −1 for that weight itself
    totals: Floats  # [distribution]: what it adds up to
    ranged: NDArray[np.intp]  # [spare]: its pulse
    key_weights: Floats  # [key basis, i]: w of the quantum sector
    other_key_weights: Floats  # [distribution, key basis, i]
    key_maps: tuple[tuple[int, Register], ...]  # of the distributions that earn key
    earns: NDArray[np.bool_]  # [carrier]: whether it has at most one photon
    blurs: tuple[Blur, ...]  # of the pulses, in doubles

    @property
    def labels(self) -> int:
        return len(self.register.operators)


@lru_cache(maxsize=4)
def model_pulses(source: Source, is_real: bool, neighbours: int) -> Pulses:
    with ctx.workprec(BITS):
        alice, sending = describe_alice(source, is_real, neighbours), doubles(sending_probabilities(source))
        quantum, others, ranged = unknowns_of(alice, sending.ravel() > 0)
        labels, spares = len(quantum.register.operators), np.eye(sending.size)[ranged]
        least, gaps = np.zeros((2, labels + len(others), sending.size))
        for first, sector in ((0, quantum), *enumerate(others, labels)):
            least[first + sector.labels, sector.pulses] = doubles(sector.least)
            gaps[first + sector.labels, sector.pulses] = doubles(sector.most - sector.least)
    key_weights = doubles(quantum.key_weights)
    other_key_weights = np.zeros((len(others) + len(ranged), *key_weights.shape))
    earning = [
        (index, sector) for index, sector in enumerate(others) if not is_exactly_zero(sector.key_weights)
    ]
    for index, sector in earning:
        other_key_weights[index] = doubles(sector.key_weights)
    return Pulses(
        neighbours,
        sending,
        quantum.register,
        least=np.concatenate([least * (sending.ravel() > 0), spares]),
        leeway=np.concatenate([gaps[:, ranged], -np.eye(len(ranged))]),
        totals=np.concatenate([np.ones(len(others)), doubles(alice.spare[ranged])]),
        ranged=ranged,
        key_weights=key_weights,
        other_key_weights=other_key_weights,
        key_maps=tuple((index, sector.register) for index, sector in earning),
        earns=np.array([True] * labels + [sector.photons == 0 for sector in others] + [False] * len(ranged)),
        blurs=tuple(replace(blur, radii=midpoints(blur.radii)) for blur in alice.blurs),
    )
