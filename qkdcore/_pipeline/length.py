"""The key lengths of runs, under a plan that was made before them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from flint import ctx

from qkdcore import _tallies as tallies
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.relaxations import Relaxation, relax
from qkdcore._caveats.assumptions import named_run_assumptions, sentences
from qkdcore._caveats.doubts import find_doubts
from qkdcore._caveats.guard_messages import in_words
from qkdcore._caveats.run_warnings import run_warnings
from qkdcore._caveats.shortfall import no_length_reason
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.lengths import fixed_cost, per_round, per_second
from qkdcore._checker.runs.length import Scored, certified_length, require_run
from qkdcore._checker.runs.plans import CheckedPlan, CheckedProof, Form
from qkdcore._fit.run_fits import RunFits
from qkdcore._model.balls import BITS, balls
from qkdcore._model.records import record_probabilities, record_table
from qkdcore._model.scenario import Counts
from qkdcore._pipeline.planning import prove_for_form
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyLengthResult, Scores
from qkdcore._run_tallies import Tallier, frequencies

_SOLVED_LATE = (
    "The plan's file holds no scores for this form of table. They were solved from the plan alone, and "
    "another release of qkdcore may find a length that differs by a few bits."
)


@dataclass(frozen=True, eq=False)
class _ForForm:
    """What all runs with one form of table share."""

    proof: CheckedProof
    named_scores: Scores
    analyses: tuple[Relaxation, ...]
    own: Relaxation  # the proof's analysis
    expected_score: float  # of a round
    tallier: Tallier

    def to_fit(self, in_doubt: bool) -> list[Relaxation]:
        """It is counts that the proof's own analysis cannot explain that make the scores too high, so that
        one is tested even if a new plan would not choose it."""
        chosen = [each for each in self.analyses if in_doubt or not each.only_refutes]
        return chosen if self.own in chosen else [*chosen, self.own]


class Scorer:
    """A verified plan, with what it works out once for all its runs. Threads must take turns with it."""

    def __init__(self, plan: CheckedPlan, sha256: str) -> None:
        self.stored, self._plan, self._sha256 = plan, plan, sha256
        self._fits = RunFits(plan.scenario, plan.expected, _analysis_of(plan.own.certificate))
        self._forms: dict[Form, _ForForm] = {}

    def length(self, table: Counts, leak: float) -> tuple[KeyLengthResult, Scored]:
        planned, finite = self._plan.scenario, self._plan.scenario.finite
        assert finite is not None
        with in_words():
            if self._plan.proof_for(table.outcomes) is None:
                require_run(planned, table)  # so that a faulty run costs no solve
            shared = self._for_form(table.outcomes)
            run, observations = replace(planned, data=table), frequencies(planned, table)
            doubts = find_doubts(run, observations)
            scored = certified_length(
                self._plan, table, leak, lambda: self._fits.find(table, shared.to_fit(bool(doubts)))
            )

        length, rounds, key_rounds = scored.key_length, sum(table.sent), int(scored.counts.key.sum())
        assumed = named_run_assumptions(planned, shared.proof.certificate.cover, leak, table)
        warnings = [*run_warnings(self._plan.own.certificate, table, leak, scored), *doubts]
        rate, tally = per_round(length, rounds), shared.tallier.tally(table)
        result = KeyLengthResult(
            key_length=length,
            key_rate=rate,
            rounds=rounds,
            key_rounds=key_rounds,
            leak=leak,
            renyi_order=self._plan.renyi_order,
            secrecy=finite.secrecy,
            correctness=finite.correctness,
            scores=_copied(shared.named_scores.items()),
            certified=True,
            assumptions=sentences(assumed),
            named_assumptions=assumed,
            no_key_reason=None if length else no_length_reason(key_rounds, scored.secret_bits, leak),
            warnings=warnings,
            notes=[*warnings, *([] if self.stored.proof_for(table.outcomes) else [_SOLVED_LATE])],
            bits_per_second=per_second(rate, planned.source),
            plan_sha256=self._sha256,
            error_rate=tally.key.error_rate,
            check_error_rate=tally.check_error_rate,
            detection_probability=tallies.detection_probability(run, observations),
            forecast_length=self.forecast(table.outcomes, rounds),
        )
        return result, scored

    def expected_score(self, form: Form) -> float:
        """Of one round, in bits."""
        return self._for_form(form).expected_score

    def forecast(self, form: Form, rounds: int) -> int:
        """For a run of this many rounds that is otherwise as the plan expects. It is no security claim."""
        shared = self._for_form(form)
        with ctx.workprec(BITS):
            cost = float(fixed_cost(self._plan.scenario, self._plan.renyi_order))
        return max(0, math.floor(rounds * (shared.expected_score - shared.proof.proven.leak) - cost))

    def _for_form(self, form: Form) -> _ForForm:
        if form not in self._forms:
            self._forms[form] = self._work_out(form)
        return self._forms[form]

    def _work_out(self, form: Form) -> _ForForm:
        scenario = self._plan.scenario
        if (proof := self._plan.proof_for(form)) is None:
            proof = CheckedProof(prove_for_form(self._plan.own.certificate, form)[0])
            self._plan = replace(self._plan, others=(*self._plan.others, proof))
        scores = self._plan.scores_for(form)
        with ctx.workprec(BITS):
            expected = record_probabilities(
                scenario, record_table(scenario, form), balls(self._plan.expected)
            )
            expected_score = float(balls(scores.flat()).dot(expected.flat()).min(expected.key.sum()))
        named, analyses = name_scores(scenario, form, scores), plan_relaxations(scenario, form)
        own = _analysis_of(proof.certificate)
        return _ForForm(proof, named, analyses, own, expected_score, Tallier(scenario, form))


def _analysis_of(proof: Certificate) -> Relaxation:
    return relax(proof.scenario.receiver, proof.cover, proof.style, proof.photons, proof.classes)


def _copied(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Each result gets its own, which its owner may change."""
    return {name: _copied(value.items()) if isinstance(value, dict) else value for name, value in items}
