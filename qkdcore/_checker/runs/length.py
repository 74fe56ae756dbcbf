"""The key length of a run. `certified_length` is the only way to one, and it applies every guard.

The theorem needs no test of a run. The guards find the runs that did not follow the protocol or whose devices
are not as stated, for which the sum of the scores can be far too high.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from flint import ctx

from qkdcore._checker.lengths import Sum, add_up, key_length
from qkdcore._checker.premises import require_announceable, require_counts
from qkdcore._checker.runs.choices import require_choices
from qkdcore._checker.runs.double_clicks import require_planned_multiples
from qkdcore._checker.runs.faults import ImpossibleLeak
from qkdcore._checker.runs.fit import require_explained
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._checker.runs.plans import CheckedPlan, CheckedProof
from qkdcore._checker.runs.protocol import require_protocol
from qkdcore._model.balls import BITS, Floats
from qkdcore._model.parts import part_tables
from qkdcore._model.records import Records, count_records
from qkdcore._model.scenario import Counts, Scenario


class ScoredPart(NamedTuple):
    counts: Records
    scores: Records
    earned: Sum


class Scored(NamedTuple):
    key_length: int
    secret_bits: int  # the length before the leak
    parts: list[ScoredPart]

    @property
    def counts(self) -> Records:
        """Of the first part, as are `scores`."""
        return self.parts[0].counts

    @property
    def scores(self) -> Records:
        return self.parts[0].scores


def certified_length(
    plan: CheckedPlan, table: Counts, leak: float, find_fits: Callable[[int, Counts], Sequence[Floats]]
) -> Scored:
    """ℓ = max(0, ⌊Σ_c count(c) s(c) − leak − the other costs⌋), for a run that passes every guard.

    `find_fits(part, its table)` gives the P(o | i, x) of attacks that explain the table. It may be slow, and
    is called only once the other guards have passed. The length does not depend on what it finds.

    Two things cannot be checked here, and rest on the caller: that each fit comes from an attack, and that
    every proof of the plan was made without the run's counts.
    """
    if not 0 <= leak < math.inf:
        raise ImpossibleLeak(leak)
    require_run(plan.scenario, table)
    require_planned_multiples(plan.parts[0].scenario, plan.parts[0].expected, table)
    proofs = plan.proofs_for(table.outcomes)
    tables = part_tables(tuple(part.scenario for part in plan.parts), table)
    parts = []
    for part, (proof, own) in enumerate(zip(proofs, tables, strict=True)):
        require_explained(proof.certificate.scenario, own.by_state or own, find_fits(part, own))
        require_announceable(own, proof.certificate.scenario)
        parts.append(_score(proof, own))
    sums = [part.earned for part in parts]
    length = key_length(plan.scenario, plan.renyi_order, sums, leak)
    return Scored(length, key_length(plan.scenario, plan.renyi_order, sums, 0), parts)


def _score(proof: CheckedProof, table: Counts) -> ScoredPart:
    """With a dead time, `require_counts` has demanded the counts that its prices need."""
    scenario = proof.certificate.scenario
    counts, scores = count_records(scenario, table), proof.scores_for(table.outcomes)
    followed = np.array(table.followed or (0,) * len(proof.veto_prices.followed), dtype=object)
    with ctx.workprec(BITS):
        return ScoredPart(
            counts, scores, add_up(scores, counts, proof.veto_prices, followed, table.vetoed_clicks or 0)
        )


def require_run(planned: Scenario, table: Counts) -> None:
    """The guards that need no fit."""
    require_counts(table, planned)
    require_protocol(planned, table)
    require_choices(planned, table.by_state or table)
    require_logged(planned, table)
