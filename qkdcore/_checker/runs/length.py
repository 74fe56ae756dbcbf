"""The key length of a run. `certified_length` is the only way to one, and it applies every guard.

The theorem needs no test of a run. The guards find the runs that did not follow the protocol or whose devices
are not as stated, for which the sum of the scores can be far too high.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qkdcore._checker.lengths import key_length
from qkdcore._checker.premises import require_announceable, require_counts
from qkdcore._checker.runs.choices import require_choices
from qkdcore._checker.runs.faults import ImpossibleLeak
from qkdcore._checker.runs.fit import require_explained
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._checker.runs.plans import CheckedPlan
from qkdcore._checker.runs.protocol import require_protocol
from qkdcore._model.balls import Floats
from qkdcore._model.records import Records, count_records
from qkdcore._model.scenario import Counts, Scenario


class Scored(NamedTuple):
    key_length: int
    secret_bits: int  # the length before the leak
    counts: Records
    scores: Records


def certified_length(
    plan: CheckedPlan, table: Counts, leak: float, find_fits: Callable[[], Sequence[Floats]]
) -> Scored:
    """ℓ = max(0, ⌊Σ_c count(c) s(c) − leak − the fixed cost⌋), for a run that passes every guard.

    `find_fits` gives the P(o | i, x) of attacks that explain the table. It may be slow, and is called only
    once the other guards have passed. The length does not depend on what it finds.

    Two things cannot be checked here, and rest on the caller: that each fit comes from an attack, and that
    every proof of the plan was made without the run's counts.
    """
    scenario = plan.scenario
    if not 0 <= leak < math.inf:
        raise ImpossibleLeak(leak)
    require_run(scenario, table)
    scores = plan.scores_for(table.outcomes)
    require_explained(scenario, table.by_state or table, find_fits())
    require_announceable(table, scenario)
    counts = count_records(scenario, table)
    length = key_length(scenario, plan.renyi_order, scores, counts, leak)
    return Scored(length, key_length(scenario, plan.renyi_order, scores, counts, 0), counts, scores)


def require_run(planned: Scenario, table: Counts) -> None:
    """The guards that need no fit."""
    require_counts(table, planned)
    require_protocol(planned, table)
    require_choices(planned, table.by_state or table)
    require_logged(planned, table)
