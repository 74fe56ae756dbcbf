"""Did the run follow the protocol? It must be new to its plan, stop where it may, and show its sample."""

import numpy as np

from qkdcore._checker.runs.faults import (
    ForbiddenStop,
    HiddenErrors,
    MissingSample,
    PlannedOnThisRun,
    SimulatedMultiples,
)
from qkdcore._checker.runs.fit import cells_by_row
from qkdcore._errors import CertificationError
from qkdcore._model.parts import part_count
from qkdcore._model.records import key_round_chances, record_table
from qkdcore._model.scenario import Counts, Finite, Scenario, Source


def require_protocol(planned: Scenario, table: Counts) -> None:
    assert planned.finite is not None
    if table.has_simulated_multiples:
        raise SimulatedMultiples
    _require_same_rounds(planned.source, table)
    _require_new_run(planned, table)
    _require_stop(planned.finite, sum(table.sent))
    if planned.finite.test_fraction and table.key is None:
        raise MissingSample(planned.finite)
    require_errors_shown(planned, table)


def require_errors_shown(planned: Scenario, table: Counts) -> None:
    """Each part of a key scores the key rounds of the other by their outcomes."""
    if part_count(planned) > 1 and table.key is not None:
        raise HiddenErrors


def _require_same_rounds(source: Source, table: Counts) -> None:
    """A sifted table that lists the states is tested as it is, and scored by basis."""
    if (listed := table.by_state) is None:
        return
    pooled = {row: np.zeros(len(table.outcomes) + 2, dtype=object) for row in table.rows}
    for (name, state), cells in zip(listed.rows, cells_by_row(listed), strict=True):
        pooled[name, source.basis_of(state)] += np.array(cells, dtype=object)
    if listed.rows != source.rows() or [list(cells) for cells in pooled.values()] != cells_by_row(table):
        raise CertificationError("the rows of the states do not add up to those of the bases")


def _require_new_run(planned: Scenario, table: Counts) -> None:
    """The theorem needs α and the scores s(c) to be fixed before the run."""
    earlier = planned.data
    if isinstance(earlier, Counts) and (
        _totals(planned, earlier) == _totals(planned, table)
        or ((earlier.clicks, earlier.key) == (table.clicks, table.key) and any(map(any, table.clicks)))
    ):
        raise PlannedOnThisRun


def _totals(planned: Scenario, counts: Counts) -> list[list[int]]:
    """What every form of a table shows: per intensity its rounds, and its key rounds with their sample."""
    table, cells = record_table(planned, counts.outcomes), cells_by_row(counts)
    may_make_key = key_round_chances(planned) > 0
    totals = [[0, 0] for _ in planned.source.intensities]
    for row, (_, i, x, _) in {part.row: part for part in table.parts()}.items():
        kept = [*(table.members[x] > 0) @ may_make_key[i, x], True]
        kept[-2] = False  # where a sifted table has the rounds that it cannot tell right from wrong
        totals[i][0] += counts.sent[row]
        totals[i][1] += sum(count for count, is_kept in zip(cells[row], kept, strict=True) if is_kept)
    return totals


def _require_stop(finite: Finite, rounds: int) -> None:
    """A length pays log₂(n) ÷ β for the n stops that its plan allows, and for no others."""
    if finite.max_rounds is not None and (rounds > finite.max_rounds or rounds % finite.frame_rounds):
        raise ForbiddenStop(rounds, finite)
