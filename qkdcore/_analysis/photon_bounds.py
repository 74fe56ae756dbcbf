"""Bounds on the probability of more than j photons, from the observed witnesses."""

import math
from dataclasses import dataclass

from qkdcore._analysis.minima import Minima
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._model.witnesses import Tail
from qkdcore._observations import Observations


@dataclass(frozen=True)
class PhotonBounds:
    tails: tuple[Tail, ...]
    excess: tuple[float, ...]  # per tail: P(more than `above` photons) ≤ excess, which is 1 − b_j


def excess_weight(relaxation: Relaxation, tail: Tail, observations: Observations) -> float:
    if tail.witness not in observations.witnesses:  # the flags then show it all the same
        return math.inf
    return observations.witnesses[tail.witness][relaxation.style == "paper"] / tail.minimum


def for_tails(relaxation: Relaxation, tails: tuple[Tail, ...], observations: Observations) -> PhotonBounds:
    return PhotonBounds(tails, tuple(excess_weight(relaxation, tail, observations) for tail in tails))


def bound_photon_numbers(relaxation: Relaxation, minima: Minima, observations: Observations) -> PhotonBounds:
    """The tightest tail for each j, and, for strict flags, every tail at the threshold."""
    excess = {tail: excess_weight(relaxation, tail, observations) for tail in minima.tails}

    def is_useful(tail: Tail) -> bool:
        # Beside several photons of Alice's, Bob's threshold is 1.
        thresholds = (relaxation.photons, 1) if relaxation.optics.layout.is_station else (relaxation.photons,)
        if relaxation.style == "strict" and tail.above in thresholds:
            return True
        rivals = (other for other in minima.tails if other.above == tail.above)
        return excess[tail] < 1 and tail == min(rivals, key=excess.__getitem__)

    return for_tails(relaxation, tuple(filter(is_useful, minima.tails)), observations)
