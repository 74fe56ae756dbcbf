"""What a dead time means for the search: a cost in each round, and a limit on the Rényi order."""

import math

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import BITS, Floats, balls
from qkdcore._model.dead_time import least_charge_price, veto_prices, watching_shares
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.scenario import Scenario

_ROOM = 0.7  # the price of a followed round has no bound at the limit itself


def largest_beta(scenario: Scenario) -> float:
    """The prices need g > 1 − 2^(−β), for the share g of Eve's probes that the other arm notices."""
    if not scenario.receiver.dead_time_ns:
        return math.inf
    share = min(watching_shares(scenario.receiver)[: len(scenario.source.key_bases)])
    return -math.log2(1 - _ROOM * max(share, 0.0))


def veto_cost(scenario: Scenario, order: float, key_probabilities: Floats, charge_price: float) -> float:
    """In bits for each round. `charge_price` is what the solve found beyond the least one."""
    receiver, source = scenario.receiver, scenario.source
    if not receiver.dead_time_ns:
        return 0.0
    evidence, per_basis = (
        gather_evidence(scenario),
        np.reshape(key_probabilities, (len(source.key_bases), -1)),
    )
    with ctx.workprec(BITS):
        prices = veto_prices(receiver, source, order, arb(least_charge_price(receiver) + charge_price))
        return float(prices.total(balls(per_basis.sum(axis=1)), evidence.followed, evidence.vetoed_clicks))
