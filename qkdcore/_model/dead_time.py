"""What a veto costs, for detectors that go dead one by one.

The dead detector is the last key bit. Eve can probe for it in the L vetoed rounds after a key round, and is
then told that bit. But her photon fires the other arm with at least the probability g, and the key round is
then *followed*. A dark count of the key arm in those rounds, with at most the probability D, also tells her
the bit.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from qkdcore._errors import CertificationError
from qkdcore._model.arms import key_share_range
from qkdcore._model.balls import Balls, balls
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver
from qkdcore._model.pairs import stations_of
from qkdcore._model.scenario import Receiver, Source

_FEW_MODES = 16


class VetoPrices(NamedTuple):
    """In bits."""

    key_round: Balls  # [key basis]
    followed: Balls  # [station × key basis]
    vetoed_click: arb

    def total(self, key_rounds: Balls, followed: Balls, vetoed_clicks: arb | int) -> arb:
        """For the numbers of a run, or those of a round."""
        return arb(
            self.key_round.dot(key_rounds) + self.followed.dot(followed) + self.vetoed_click * vetoed_clicks
        )


def off_rounds(receiver: Receiver, source: Source) -> int:
    """L, of a hold-off or a dead time. Rounded up, as the numbers were written in decimals."""
    nanoseconds = Fraction(repr(receiver.hold_off_ns or receiver.dead_time_ns))
    return math.ceil(nanoseconds * Fraction(repr(source.clock_rate_hz or 0.0)) / 10**9)


def least_charge_price(receiver: Receiver) -> float:
    """An old charge that fires in a veto shows which detector is dead, and no arm notices. That tells Eve at
    most one bit, so with a dead time a charge must cost at least one."""
    return 1.0 if receiver.dead_time_ns else 0.0


def watching_shares(receiver: Receiver) -> tuple[float, float]:
    """g for a key in Z and in X: the least share of the other arm, among the photons that would be
    detected."""
    cover = Cover("corners" if len(receiver.modes) <= _FEW_MODES else "faces", "all")
    try:
        least, most = key_share_range(
            cover_receiver(receiver, Cover("arms", "all") if receiver.unknown_optics else cover)
        )
    except NoSuchCover:
        return 0.0, 0.0
    return math.nextafter(1 - most, 0), least


def veto_prices(receiver: Receiver, source: Source, order: float, charge_price: arb) -> VetoPrices:
    """With b = 2^β, the scores keep their premise if

        each key round pays log₂(1 + D (b − 1)) ÷ β,
        each followed one pays −log₂(1 − (1 − 1 ÷ b) ÷ g) ÷ β, and
        each click in a vetoed round pays log₂(1 + p (b^λ − 1)) ÷ β, for the charge that it may leave.

    For an endless run, whose order is 1, these become D, 1 ÷ g and pλ. The prices of two stations add up.
    """
    slope = (arb(order) - 1) / order * arb.const_log2()  # β ln 2

    def mean_loss(chance: arb, bits: arb) -> arb:
        """log₂(1 + chance × (b^bits − 1)) ÷ β"""
        return chance * bits if order == 1 else (chance * (slope * bits).expm1()).log1p() / slope

    stations = stations_of(receiver, source)
    key_round, followed = balls(np.zeros((2, len(stations), len(source.key_bases))))
    for side, station in enumerate(stations):
        for basis, share in enumerate(
            watching_shares(station)[: len(source.key_bases)] if station.dead_time_ns else ()
        ):
            if not share > -(-slope).expm1():
                raise CertificationError("the other arm notices too few of Eve's probes for a dead detector")
            key_round[side, basis] = mean_loss(_dark_in_veto(station, source, basis), arb(1))
            followed[side, basis] = -mean_loss(1 / arb(share), arb(-1))
    vetoed_click = mean_loss(arb(receiver.afterpulse_probability), charge_price)
    return VetoPrices(key_round.sum(axis=0), followed.ravel(), vetoed_click)


def _dark_in_veto(station: Receiver, source: Source, basis: int) -> arb:
    """D = L × Σ the greatest dark counts of the arm that makes the key."""
    outputs = zip(station.layout.outputs, station.layout.detector_of, strict=True)
    dark = sum(
        arb(station.dark_count[detector]) for output, detector in outputs if output.key == (basis == 0)
    )
    return (dark * (1 + arb(station.dark_count_tolerance)) * off_rounds(station, source)).min(arb(1))
