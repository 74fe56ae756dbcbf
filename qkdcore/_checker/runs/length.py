"""The key length of a run. `certified_length` is the only way to one, and it applies every guard.

The theorem needs no test of a run. The guards find the runs that did not follow the protocol or whose devices
are not as stated, for which the sum of the scores can be far too high.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.check import check
from qkdcore._checker.lengths import key_length, scores_by_outcome
from qkdcore._checker.premises import require_announceable, require_counts
from qkdcore._checker.runs.chance import BITS, misfit_limit, nats
from qkdcore._checker.runs.choices import describe_share, rows_are_likely, unlikely_setting, unlikely_shares
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._errors import CertificationError, InconsistentDataError, InputError
from qkdcore._model.balls import Floats, balls, ratio
from qkdcore._model.records import Records, count_records, key_round_chances, record_table
from qkdcore._model.scenario import Counts, Finite, Scenario, Source


class Scored(NamedTuple):
    key_length: int
    secret_bits: int  # the length before the leak
    counts: Records
    scores: Records


def certified_length(
    plan: Certificate, table: Counts, leak: float, fits: Sequence[Floats], for_form: Certificate | None = None
) -> Scored:
    """`fits` are the P(o | i, x) of attacks that explain the table, and `for_form` proves scores for a table
    whose form is neither the plan's nor the full one.

    Two things cannot be checked here, and rest on the caller: that each fit comes from an attack, and that
    `for_form` was made without the run's counts.
    """
    scores, scenario = _proven_scores(plan, table.outcomes, for_form), plan.scenario
    assert plan.plan is not None and scenario.finite is not None
    if not 0 <= leak < np.inf:
        raise InputError(f"The leak is a number of bits, at least 0, and not {leak!r}.")
    require_run(scenario, table)
    _require_fit(scenario, table.by_state or table, fits)
    require_announceable(table, scenario)
    counts, order = count_records(scenario, table), plan.plan.renyi_order
    length, secret = (key_length(scenario.finite, order, scores, counts, bits) for bits in (leak, 0))
    return Scored(length, secret, counts, scores)


def _proven_scores(plan: Certificate, outcomes: tuple[str, ...], for_form: Certificate | None) -> Records:
    """The stored scores, so that a later release that proves a little more gives the same length."""
    proof = for_form or plan
    if plan.plan is None or proof.plan is None or proof.scores is None:
        raise CertificationError("an asymptotic certificate is no plan")
    is_same = (proof.scenario, proof.plan.renyi_order) == (plan.scenario, plan.plan.renyi_order)
    if not (is_same and np.array_equal(proof.plan.expected, plan.plan.expected)):
        raise CertificationError("the scores were proven for another plan")
    if for_form and outcomes in (plan.plan.outcomes, plan.scenario.receiver.layout.click_names):
        raise CertificationError("the plan has its own scores for this form of table")
    proven = check(proof).scores
    assert proven is not None
    if not all(a.shape == b.shape and (a <= b).all() for a, b in zip(proof.scores, proven, strict=True)):
        raise CertificationError("the plan claims higher scores than it proves")
    if outcomes == proof.plan.outcomes:
        return proof.scores
    if outcomes != plan.scenario.receiver.layout.click_names:
        raise CertificationError("the scores were proven for another form of table")
    return scores_by_outcome(plan.scenario, proof.plan.outcomes, proof.scores)


def require_run(planned: Scenario, table: Counts) -> None:
    """The guards that need no fit."""
    assert planned.finite is not None
    require_counts(table, planned)
    _require_same_rounds(planned.source, table)
    _require_new_run(planned, table)
    _require_stop(planned.finite, sum(table.sent))
    if planned.finite.test_fraction and table.key is None:
        raise InputError(
            "The plan discloses a sample of the key rounds (finite.test_fraction is "
            f"{planned.finite.test_fraction:g}), but the run's table has no column `key`. It must count the "
            "undisclosed key rounds there, and the sample in the kept cells."
        )
    _require_choices(planned, table.by_state or table)
    require_logged(planned, table)


def _cells(table: Counts) -> list[list[int]]:
    """Per row: its clicks, all its other disclosed rounds, and its undisclosed key rounds."""
    rows = zip(table.clicks, table.sent, table.key or (0,) * len(table.rows), strict=True)
    return [[*clicks, sent - key - sum(clicks), key] for clicks, sent, key in rows]


def _require_same_rounds(source: Source, table: Counts) -> None:
    """A sifted table that lists the states is tested as it is, and scored by basis."""
    if (listed := table.by_state) is None:
        return
    pooled = {row: np.zeros(len(table.outcomes) + 2, dtype=object) for row in table.rows}
    for (name, state), cells in zip(listed.rows, _cells(listed), strict=True):
        pooled[name, source.basis_of(state)] += np.array(cells, dtype=object)
    if listed.rows != source.rows() or [list(cells) for cells in pooled.values()] != _cells(table):
        raise CertificationError("the rows of the states do not add up to those of the bases")


def _require_new_run(planned: Scenario, table: Counts) -> None:
    earlier = planned.data
    if isinstance(earlier, Counts) and (
        _totals(planned, earlier) == _totals(planned, table)
        or ((earlier.clicks, earlier.key) == (table.clicks, table.key) and any(map(any, table.clicks)))
    ):
        raise InputError(
            "The plan was made from these same counts, so its scores were tuned to them, and a length would "
            "be no security claim. Apply it to a later run, or make a plan from a simulated channel or an "
            "earlier run."
        )


def _totals(planned: Scenario, counts: Counts) -> list[list[int]]:
    """What every form of a table shows: per intensity its rounds, and its key rounds with their sample."""
    table, totals = record_table(planned, counts.outcomes), [[0, 0] for _ in planned.source.intensities]
    may_make_key, cells = key_round_chances(planned) > 0, _cells(counts)
    for row, (_, i, x, _) in {part.row: part for part in table.parts()}.items():
        kept = [*(table.members[x] > 0) @ may_make_key[i, x], True]
        kept[-2] = False  # where a sifted table has the rounds that it cannot tell right from wrong
        totals[i][0] += counts.sent[row]
        totals[i][1] += sum(count for count, is_kept in zip(cells[row], kept, strict=True) if is_kept)
    return totals


def _require_stop(finite: Finite, rounds: int) -> None:
    if finite.max_rounds is None:
        return
    if rounds > finite.max_rounds:
        fault = f"more than the {finite.max_rounds:,} of finite.max_rounds"
    elif rounds % finite.frame_rounds:
        fault = f"which is no multiple of finite.frame_rounds, {finite.frame_rounds:,}"
    else:
        return
    raise InputError(
        f"The run has {rounds:,} rounds, {fault}. The plan pays only for the stops that it allows. Count the "
        "rounds up to the stop that your rule gave, and discard all later ones."
    )


def _require_choices(planned: Scenario, table: Counts) -> None:
    faults = [describe_share(planned.source, share) for share in unlikely_shares(planned.source, table)]
    if not faults and not rows_are_likely(planned.source, table):
        faults = [
            "No single row is far off, but all together are. Check each probability, key_basis_probability "
            "and source.state_probabilities."
        ]
    if faults:
        headline = (
            "Alice's probabilities do not give the rows' rounds, so there is no key length. Even a slight "
            "departure can raise one far too high. If `sent` is right, plan later runs with the true values."
        )
        raise InconsistentDataError("\n  - ".join([headline, *faults]))
    if (share := unlikely_setting(planned.receiver, table)) is not None:
        layout = planned.receiver.layout
        raise InconsistentDataError(
            f"Bob's key basis has a share of {share:.9g} in the table, but receiver.key_basis_probability is "
            f"{float(layout.probabilities[layout.key_setting]):.9g}, so there is no key length. Correct that "
            "probability, or the table's columns of rounds without a click."
        )


def _require_fit(planned: Scenario, table: Counts, fits: Sequence[Floats]) -> None:
    cells = [count for row in _cells(table) for count in row]
    with ctx.workprec(BITS):
        limit = misfit_limit(cells)
        if not fits or not all(nats(cells, _expected_cells(planned, table, fit)) <= limit for fit in fits):
            raise InconsistentDataError(
                "No attack was found that gives these counts with this source and receiver, so there is no "
                "key length."
            )


def _expected_cells(planned: Scenario, counts: Counts, fit: Floats) -> list[arb]:
    source, chances = planned.source, key_round_chances(planned)
    if fit.shape != chances.shape or not ((fit >= 0) & (fit <= 1)).all():
        raise CertificationError("a fit is no table of probabilities")
    table = replace(record_table(planned, counts.outcomes), by_state=counts.rows == source.rows())
    expected = balls(np.zeros((len(counts.rows), len(table.events) + 1)))
    hidden = chances if counts.key is not None else 0 * chances  # else the kept cells hold the key rounds
    for row, i, x, _ in table.parts():
        share = 1 if table.by_state else ratio(source.state_shares[x])
        outcomes = balls(fit[i, x])
        outcomes *= counts.sent[row] * share / outcomes.sum()
        expected[row, :-1] += balls(table.members[x]).dot(outcomes * (1 - hidden[i, x]))
        expected[row, -1] += outcomes.dot(hidden[i, x])
    return list(expected.flat)
