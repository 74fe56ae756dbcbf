"""The checker's evidence as doubles, for the solver and the reports."""

from dataclasses import dataclass

import numpy as np
from flint import arb, ctx

from qkdcore._errors import InconsistentDataError
from qkdcore._model.balls import Balls, Floats
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.evidence import gather_evidence, witness_ceiling
from qkdcore._model.scenario import ALICE_STATES, Counts, Receiver, Scenario
from qkdcore._model.witnesses import WITNESSES, Style

# Smaller probabilities count as zero in the solve; the checker still charges for them.
_NEGLIGIBLE = 1e-120
_STYLES: tuple[Style, ...] = ("strict", "paper")


@dataclass(frozen=True, eq=False)
class Observations:
    events: tuple[str, ...]
    estimate: Floats  # [x, event]: P(event | Alice sent x), or its measured frequency
    lower: Floats
    upper: Floats
    before_dark_counts: Floats | None  # [x, outcome], for a simulated channel
    witnesses: dict[str, tuple[float, float]]  # upper bounds, for strict flags and for the paper's


def _doubles(values: Balls) -> Floats:
    doubles = np.array(values, dtype=float)
    return np.where(doubles > _NEGLIGIBLE, doubles, 0.0)


def observe(scenario: Scenario) -> Observations:
    receiver, data = scenario.receiver, scenario.data
    evidence = gather_evidence(receiver, data)
    lower, upper = _doubles(evidence.lower), _doubles(evidence.upper)
    estimate = upper
    if isinstance(data, Counts):
        _require_basis_probability(receiver, data)
        estimate = np.array(
            [
                [count / sent for count in (*row, sum(row))]
                for row, sent in zip(data.clicks, data.sent, strict=True)
            ]
        )
    before = None if evidence.before_dark_counts is None else _doubles(evidence.before_dark_counts)
    witnesses = {}
    with ctx.workprec(128):
        for witness in WITNESSES[receiver.scheme]:
            ceilings = _doubles(
                np.array([witness_ceiling(receiver, evidence, witness, style) for style in _STYLES])
            )
            witnesses[witness] = (float(ceilings[0]), float(ceilings[1]))
    return Observations(evidence.events, estimate, lower, upper, before, witnesses)


def _require_basis_probability(receiver: Receiver, counts: Counts) -> None:
    """No state changes how often an active receiver picks the key basis."""
    for state, chosen, sent in zip(ALICE_STATES, counts.key_basis_rounds or (), counts.sent, strict=False):
        with ctx.workprec(160):
            lower, upper = confidence_interval(chosen, sent, arb(counts.failure_probability) / 4)
        if not lower <= receiver.key_basis_probability <= upper:
            raise InconsistentDataError(
                f"The counts contradict the receiver: when Alice sent {state}, the outcomes H, V, HV and "
                f"none_Z make up {chosen / sent:.6g} of the rounds, but receiver.key_basis_probability is "
                f"{receiver.key_basis_probability:g}. Hint: correct that probability, or the table's none_Z "
                "and none_X columns."
            )
