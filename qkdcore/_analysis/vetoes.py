"""What a dead time means for the search: a cost in each round, and a limit on the Rényi order."""

import math

import numpy as np
from flint import arb, ctx

from qkdcore._model.balls import BITS, Floats, balls
from qkdcore._model.dead_time import least_charge_price, veto_prices, watching_shares
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.pairs import has_dead_time, stations_of
from qkdcore._model.scenario import Scenario

_ROOM = 0.7  # the price of a followed round has no bound at the limit itself


def largest_beta(scenario: Scenario) -> float:
    """The prices need g > 1 − 2^(−β), for the share g of Eve's probes that the other arm notices."""
    limit, bases = math.inf, len(scenario.source.key_bases)
    for station in stations_of(scenario.receiver, scenario.source):
        if station.dead_time_ns:
            share = max(min(watching_shares(station)[:bases]), 0.0)
            limit = min(limit, -math.log2(1 - _ROOM * share))
    return limit


def veto_cost(scenario: Scenario, order: float, key_probabilities: Floats, charge_price: float) -> float:
    """In bits for each round. `charge_price` is what the solve found beyond the least one."""
    receiver, source = scenario.receiver, scenario.source
    if not has_dead_time(scenario):
        return 0.0
    evidence = gather_evidence(scenario)
    per_basis = np.reshape(key_probabilities, (len(source.key_bases), -1))
    with ctx.workprec(BITS):
        prices = veto_prices(receiver, source, order, arb(least_charge_price(receiver) + charge_price))
        return float(prices.total(balls(per_basis.sum(axis=1)), evidence.followed, evidence.vetoed_clicks))
