"""The key length of one run, under a plan that was made before it."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.observations import observe
from qkdcore._analysis.relaxations import plan_relaxations
from qkdcore._analysis.solve import prepare
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.lengths import key_length, per_round, per_second, scores_by_outcome
from qkdcore._checker.premises import require_announceable, require_counts
from qkdcore._errors import InputError
from qkdcore._fit.diagnose import require_fit, require_sending
from qkdcore._fit.doubts import find_doubts
from qkdcore._input import read_run
from qkdcore._input.counts.sent_shares import share_notes
from qkdcore._model.evidence import gather_evidence, kept_and_leak
from qkdcore._model.records import KEPT_EVENTS, KEY_ROWS, Records, count_records
from qkdcore._model.scenario import Counts, Scenario, click_outcomes
from qkdcore._pipeline.planning import prove_for_table
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._pipeline.verify import read_verified
from qkdcore._report import explain
from qkdcore._report.assumptions import named_run_assumptions, sentences
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyLengthResult
from qkdcore._store.container import FilePath


def length_of_file(
    plan: FilePath, run: FilePath, leak: float, options: Mapping[str, Any] | None = None
) -> KeyLengthResult:
    if isinstance(leak, bool) or not isinstance(leak, Real) or not 0 <= leak < 1e300:
        raise InputError(f"The leak is a number of bits, at least 0, and not {leak!r}.")
    certificate = read_verified(plan)[0].certificate
    if certificate.plan is None:
        raise InputError(
            f"{os.fspath(plan)} certifies an asymptotic rate, and is no plan. Add the section `finite` to "
            "its scenario, and store a plan with `qkdcore rate --certificate`."
        )
    bits = float(leak)
    if bits < leak or bits >= 2**53:  # where a double may have lost digits of the number that was meant
        bits = math.nextafter(bits, math.inf)
    with one_blas_thread():
        return length_of_run(certificate, read_run(run, certificate.scenario, options), bits)


def length_of_run(certificate: Certificate, table: Counts, leak: float) -> KeyLengthResult:
    """For a plan whose scores have been checked."""
    planned, plan = certificate.scenario, certificate.plan
    assert plan is not None and planned.finite is not None and certificate.scores is not None
    finite, run = planned.finite, replace(planned, data=table)
    require_counts(table, run)
    _require_new_run(planned, table)
    if finite.test_fraction and table.key is None:
        raise InputError(
            "The plan discloses a sample of the key rounds (finite.test_fraction is "
            f"{finite.test_fraction:g}), but the run's table has no column `key`. It must count the "
            "undisclosed key rounds there, and the sample in the kept cells."
        )
    require_sending(run, table)
    observations = observe(run)
    doubts = find_doubts(run, observations)
    analyses = [
        prepare(run, each, observations) for each in plan_relaxations(run) if doubts or not each.only_refutes
    ]
    for prepared in analyses:
        require_fit(run, prepared)
    require_announceable(table, run)  # after the fit, which explains such a table better

    scored, scores = _scores_for(certificate, analyses, table.outcomes)
    counts, rounds = count_records(run.source, table), sum(table.sent)
    length, key_rounds = key_length(finite, plan.renyi_order, scores, counts, leak), int(counts.key.sum())
    reason = None
    if not length:
        secret = key_length(finite, plan.renyi_order, scores, counts, leak=0)
        reason = explain.no_length_reason(run, table.outcomes, key_rounds, secret, leak)
    assumed = named_run_assumptions(planned, scored.cover, leak)
    warnings = [*share_notes(table, run.source), *doubts, *_notes(run, table, leak)]
    return KeyLengthResult(
        key_length=length,
        key_rate=(rate := per_round(length, rounds)),
        rounds=rounds,
        key_rounds=key_rounds,
        leak=leak,
        renyi_order=plan.renyi_order,
        secrecy=finite.secrecy,
        correctness=finite.correctness,
        scores=name_scores(run, table.outcomes, scores),
        certified=True,
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        warnings=warnings,
        no_key_reason=reason,
        notes=list(warnings),
        bits_per_second=per_second(rate, run.source),
    )


def _notes(run: Scenario, table: Counts, leak: float) -> Iterator[str]:
    assert run.finite is not None
    if (rounds := sum(table.sent)) != run.finite.rounds:
        yield (
            f"The run has {rounds:,} rounds, and the plan was made for {run.finite.rounds:,}. The length "
            "holds if that number was fixed before the run, and not chosen by looking at its counts."
        )
    usual_leak = rounds * float(kept_and_leak(run, gather_evidence(run))[1])
    if table.key is None and leak < 0.9 * (least := usual_leak / run.analysis.error_correction_efficiency):
        yield f"The leak is below the {least:.3g} bits that the table's errors take to correct. Check it."


def _require_new_run(planned: Scenario, table: Counts) -> None:
    """By totals that every form of a table shares."""

    def totals(counts: Counts) -> dict[str, list[int]]:
        """Per intensity: its rounds, and its key rounds together with their sample."""
        kept = [event for event, name in enumerate(counts.outcomes) if name in KEPT_EVENTS]
        found = {name: [0, 0] for name, _ in counts.rows}
        for row, (name, label) in enumerate(counts.rows):
            found[name][0] += counts.sent[row]
            if label in KEY_ROWS:
                found[name][1] += sum(counts.clicks[row][e] for e in kept) + (
                    counts.key[row] if counts.key else 0
                )
        return found

    if isinstance(planned.data, Counts) and totals(planned.data) == totals(table):
        raise InputError(
            "The plan was made from these same counts, so its scores were tuned to them, and a length would "
            "be no security claim. Apply it to a later run, or make a plan from a simulated channel or an "
            "earlier run."
        )


def _scores_for(
    certificate: Certificate, analyses: list[Prepared], outcomes: tuple[str, ...]
) -> tuple[Certificate, Records]:
    """Scores for a table with these columns. They follow from the plan alone, and so are fixed with it."""
    scenario, plan, scores = certificate.scenario, certificate.plan, certificate.scores
    assert plan is not None and scores is not None
    if outcomes == plan.outcomes:
        return certificate, scores
    if outcomes == click_outcomes(scenario.receiver.scheme):
        return certificate, scores_by_outcome(scenario, plan.outcomes, scores)
    usable = [prepared for prepared in analyses if not prepared.relaxation.only_refutes]
    other, proven = prove_for_table(scenario, usable, replace(plan, outcomes=outcomes))
    assert proven.scores is not None
    return other, proven.scores
