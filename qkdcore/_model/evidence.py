"""What Alice and Bob know: an interval for each event's probability, and the cost of error correction."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, balls, to_array, to_matrix
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.channel import simulate
from qkdcore._model.operators import dark_response
from qkdcore._model.scenario import (
    CROSS_CLICKS,
    KEPT_OUTCOMES,
    OUTCOMES,
    POOLED_CROSS,
    Channel,
    Counts,
    Receiver,
    Scenario,
    Scheme,
    click_outcomes,
)
from qkdcore._model.witnesses import Style, witness_bias, witness_weights

ANY_CLICK = "any"
EVIDENCE_BITS = 640


@dataclass(frozen=True, eq=False)
class Evidence:
    events: tuple[str, ...]
    lower: Balls  # [x, event]: bounds on P(event | Alice sent x)
    upper: Balls
    before_dark_counts: Balls | None  # [x, outcome]: known only for a simulated channel


@cache
def event_members(scheme: Scheme, events: tuple[str, ...]) -> NDArray[np.float64]:
    """[event, o]: 1 where the outcome belongs to the event."""
    pools = {POOLED_CROSS: CROSS_CLICKS, ANY_CLICK: click_outcomes(scheme)}
    return np.array([[name in pools.get(e, (e,)) for name in OUTCOMES[scheme]] for e in events], dtype=float)


@lru_cache(maxsize=2)
def gather_evidence(receiver: Receiver, data: Channel | Counts) -> Evidence:
    with ctx.workprec(EVIDENCE_BITS):
        if isinstance(data, Channel):
            before = simulate(receiver, data)
            exact = to_array(
                to_matrix(before) * to_matrix(dark_response(receiver.scheme, receiver.dark_count).T)
            )
            return Evidence(OUTCOMES[receiver.scheme], exact, exact, before)
    with ctx.workprec(160):
        events = (*data.outcomes, ANY_CLICK)
        risk = arb(data.failure_probability) / (4 * len(events))
        ends = np.array(
            [
                [confidence_interval(count, sent, risk) for count in (*clicks, sum(clicks))]
                for clicks, sent in zip(data.clicks, data.sent, strict=True)
            ]
        )
        return Evidence(events, ends[..., 0], ends[..., 1], None)


def witness_ceiling(receiver: Receiver, evidence: Evidence, witness: str, style: Style) -> arb:
    """An upper bound on the witness's value: with the dark counts for the paper, and else before them."""
    weights = witness_weights(receiver.scheme, witness, witness_bias(receiver, style))
    dark_counts = style == "paper"
    if not dark_counts and evidence.before_dark_counts is not None:
        return arb((balls(weights) * evidence.before_dark_counts).sum())
    total = arb(0)
    members = event_members(receiver.scheme, evidence.events)
    for index, event in enumerate(evidence.events):
        if event != ANY_CLICK:  # the other events hold each click outcome once
            total += balls((weights * members[index]).max(axis=1)).dot(evidence.upper[:, index])
    for dark in () if dark_counts else receiver.dark_count:
        total /= 1 - arb(dark)  # with no dark count at all, an outcome stays what it was
    return total


def leak(scenario: Scenario, evidence: Evidence) -> arb:
    """f × P(kept) × H(X|Y) in bits. It rises with each probability, so the upper ends bound it."""
    nats = arb(0)
    for outcome in KEPT_OUTCOMES:
        event = evidence.events.index(OUTCOMES[scenario.receiver.scheme][outcome])
        zero, one = (evidence.upper[x, event].upper() for x in (0, 1))
        if not (zero <= 0 or one <= 0):
            nats += zero * (one / zero).log1p() + one * (zero / one).log1p()
    efficiency = scenario.analysis.error_correction_efficiency
    return nats * efficiency * scenario.source.intensities[0].key_basis_probability / (2 * arb.const_log2())
