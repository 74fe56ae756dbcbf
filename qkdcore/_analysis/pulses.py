"""Alice's sectors as doubles: her quantum registers, and distributions of causes for all the rest."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._checker.examples import unknowns_of
from qkdcore._model.alice import describe_alice
from qkdcore._model.balls import BITS, Floats, is_exactly_zero, midpoints
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import Blur, FreeWeights, Register, Sector
from qkdcore._model.source import sending_probabilities
from qkdcore._model.station import StationAnalysis
from qkdcore._observations import doubles


@dataclass(frozen=True, eq=False)
class Pulses:
    """A *carrier* has a probability for each cause. First come the labels, which all quantum sectors share;
    then the distributions, which are the other sectors, and last the spare weight of each pulse that has a
    range."""

    neighbours: int
    sending: Floats  # [i, x]: π(i, x)
    quantum: tuple[Sector, ...]  # in balls
    least: Floats  # [carrier, pulse]: its weight in P(cause | pulse)
    leeway: Floats  # [carrier, spare]: how much of it the spare weight may hold; −1 for that weight itself
    totals: Floats  # [distribution]: what it adds up to
    ranged: NDArray[np.intp]  # [spare]: its pulse
    key_weights: Floats  # [key basis, i]: w of the quantum sector
    other_key_weights: Floats  # [distribution, key basis, i]
    key_maps: tuple[tuple[int, Register], ...]  # of the distributions that earn key
    earns: NDArray[np.bool_]  # [carrier]: whether it has at most one photon
    blurs: tuple[Blur, ...]  # of the pulses, in doubles
    free: FreeWeights | None  # likewise
    station: StationAnalysis | None

    @property
    def labels(self) -> int:
        return len(self.quantum[0].register.operators)


@lru_cache(maxsize=4)
def model_pulses(source: Source, is_real: bool, neighbours: int, station: StationAnalysis | None) -> Pulses:
    with ctx.workprec(BITS):
        alice, sending = (
            describe_alice(source, is_real, neighbours, station),
            doubles(sending_probabilities(source)),
        )
        quantum, others, ranged = unknowns_of(alice, sending.ravel() > 0)
        labels, spares = len(quantum[0].register.operators), np.eye(sending.size)[ranged]
        least, gaps = np.zeros((2, labels + len(others), sending.size))
        for carrier, sector in enumerate((quantum[0], *others), labels - 1):
            # A distribution is one carrier, of which each label has its share.
            is_quantum = sector is quantum[0]
            own = sector.labels if is_quantum else carrier
            shares = 1 if is_quantum else doubles(sector.register.operators[sector.labels, 0, 0])
            least[own, sector.pulses] = doubles(sector.least) * shares
            gaps[own, sector.pulses] = doubles(sector.most - sector.least) * shares
    key_weights = doubles(quantum[0].key_weights)
    other_key_weights = np.zeros((len(others) + len(ranged), *key_weights.shape))
    earning = [
        (index, sector) for index, sector in enumerate(others) if not is_exactly_zero(sector.key_weights)
    ]
    for index, sector in earning:
        other_key_weights[index] = doubles(sector.key_weights)
    return Pulses(
        neighbours,
        sending,
        tuple(quantum),
        least=np.concatenate([least * (sending.ravel() > 0), spares]),
        leeway=np.concatenate([gaps[:, ranged], -np.eye(len(ranged))]),
        totals=np.concatenate([np.ones(len(others)), doubles(alice.spare[ranged])]),
        ranged=ranged,
        key_weights=key_weights,
        other_key_weights=other_key_weights,
        key_maps=tuple((index, sector.register) for index, sector in earning),
        earns=np.array([True] * labels + [sector.photons == 0 for sector in others] + [False] * len(ranged)),
        blurs=tuple(replace(blur, radii=midpoints(blur.radii)) for blur in alice.blurs),
        free=alice.free_weights
        and replace(alice.free_weights, coefficients=midpoints(alice.free_weights.coefficients)),
        station=station,
    )
