"""The key lengths of runs, under a plan that was made before them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from flint import ctx

from qkdcore import _tallies as tallies
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._caveats.assumptions import named_run_assumptions, sentences
from qkdcore._caveats.doubts import find_doubts
from qkdcore._caveats.guard_messages import in_words
from qkdcore._caveats.run_warnings import run_warnings
from qkdcore._caveats.shortfall import no_length_reason
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.lengths import announced, per_round, per_second
from qkdcore._checker.runs.length import Scored, certified_length, require_run
from qkdcore._checker.runs.plans import CheckedPart, CheckedPlan, CheckedProof, Form
from qkdcore._fit.run_fits import Analysis, RunFits
from qkdcore._model.balls import BITS
from qkdcore._model.scenario import Counts
from qkdcore._pipeline.planning import prove_for_form, relaxation_of
from qkdcore._pipeline.stored_forecast import name_part_scores
from qkdcore._pipeline.verify import narrowest_cover
from qkdcore._result import KeyLengthResult, Scores
from qkdcore._run_tallies import Tallier, frequencies

_SOLVED_LATE = (
    "The plan's file holds no scores for this form of table. They were solved from the plan alone, and "
    "another release of qkdcore may find a length that differs by a few bits."
)


@dataclass(frozen=True, eq=False)
class _ForPart:
    """What all runs with one form of table share, in one part of the key."""

    proof: CheckedProof
    named_scores: Scores
    relaxations: tuple[Relaxation, ...]
    own: Analysis

    def to_fit(self, in_doubt: bool) -> list[Analysis]:
        """It is counts that the proof's own analysis cannot explain that make the scores too high, so that
        one is tested even if a new plan would not choose it."""
        wanted = (each for each in self.relaxations if in_doubt or not each.only_refutes)
        chosen = [Analysis(each, self.own.neighbours) for each in wanted]
        return chosen if self.own in chosen else [*chosen, self.own]


class _ForForm(NamedTuple):
    parts: list[_ForPart]
    tallier: Tallier


class Scorer:
    """A verified plan, with what it works out once for all its runs. Threads must take turns with it."""

    def __init__(self, plan: CheckedPlan, sha256: str) -> None:
        self.stored, self._plan, self._sha256 = plan, plan, sha256
        self._fits = [
            RunFits(part.scenario, part.expected, _analysis_of(part.own.certificate)) for part in plan.parts
        ]
        self._forms: dict[Form, _ForForm] = {}

    def length(self, table: Counts, leak: float) -> tuple[KeyLengthResult, Scored]:
        planned, finite = self._plan.scenario, self._plan.scenario.finite
        assert finite is not None
        with in_words():
            if not self._plan.serves(table.outcomes):
                require_run(planned, table)  # so that a faulty run costs no solve
            parts, tallier = self._for_form(table.outcomes)
            run, observations = replace(planned, data=table), frequencies(planned, table)
            doubts = find_doubts(run, observations)
            scored = certified_length(
                self._plan,
                table,
                leak,
                lambda part, own: self._fits[part].find(own, parts[part].to_fit(bool(doubts))),
            )

        length, rounds = scored.key_length, sum(table.sent)
        key_rounds = sum(int(part.counts.key.sum()) for part in scored.parts)
        assumed = named_run_assumptions(
            planned, narrowest_cover(each.proof.certificate for each in parts), leak, table
        )
        warnings = [*run_warnings(self._plan, table, leak, scored), *doubts]
        rate, tally = per_round(length, rounds), tallier.tally(table)
        scores = [_copied(part.named_scores.items()) for part in parts]
        with ctx.workprec(BITS):
            sums = [announced(part.earned) for part in scored.parts] if parts[1:] else None
        result = KeyLengthResult(
            key_length=length,
            key_rate=rate,
            rounds=rounds,
            key_rounds=key_rounds,
            leak=leak,
            renyi_order=self._plan.renyi_order,
            secrecy=finite.secrecy,
            correctness=finite.correctness,
            scores=scores[0],
            second_scores=scores[1] if scores[1:] else None,
            announced_sums=sums,
            certified=True,
            assumptions=sentences(assumed),
            named_assumptions=assumed,
            no_key_reason=None
            if length
            else _abort_reason(scored, sums) or no_length_reason(key_rounds, scored.secret_bits, leak),
            warnings=warnings,
            notes=[*warnings, *([] if self.stored.serves(table.outcomes) else [_SOLVED_LATE])],
            bits_per_second=per_second(rate, planned.source),
            plan_sha256=self._sha256,
            error_rate=tally.key.error_rate,
            check_error_rate=tally.check_error_rate,
            detection_probability=tallies.detection_probability(run, observations),
            forecast_length=self.forecast(table.outcomes, rounds),
            veto_cost=sum(float(part.earned.veto_cost) for part in scored.parts),
        )
        return result, scored

    def proofs_for(self, form: Form) -> list[CheckedProof]:
        return [part.proof for part in self._for_form(form).parts]

    def forecast(self, form: Form, rounds: int) -> int:
        """For a run of this many rounds that is otherwise as the plan expects. It is no security claim."""
        self._for_form(form)
        return self._plan.forecast(form, rounds).key_length or 0

    def _for_form(self, form: Form) -> _ForForm:
        if form not in self._forms:
            if not self._plan.serves(form):
                self._plan = replace(
                    self._plan, parts=tuple(_serving(part, form) for part in self._plan.parts)
                )
            parts = [_work_out(*each, form) for each in enumerate(self._plan.proofs_for(form))]
            self._forms[form] = _ForForm(parts, Tallier(self._plan.scenario, form))
        return self._forms[form]


def _serving(part: CheckedPart, form: Form) -> CheckedPart:
    if part.proof_for(form):
        return part
    return replace(part, others=(*part.others, CheckedProof(prove_for_form(part.own.certificate, form))))


def _work_out(part: int, proof: CheckedProof, form: Form) -> _ForPart:
    certificate = proof.certificate
    named = name_part_scores(part, certificate, form, proof.scores_for(form))
    return _ForPart(proof, named, plan_relaxations(certificate.scenario, form), _analysis_of(certificate))


def _analysis_of(proof: Certificate) -> Analysis:
    return Analysis(relaxation_of(proof), proof.neighbours)


def _abort_reason(scored: Scored, sums: list[int] | None) -> str | None:
    for basis, part, bits in zip("ZX", scored.parts, sums or (), strict=False):
        key_rounds = int(part.counts.key.sum())
        if not 0 <= bits <= key_rounds:
            return (
                f"The run is aborted: the scores of the basis {basis} add up to {bits:,} bits, and must lie "
                f"between 0 and its {key_rounds:,} key rounds. For later runs, plan again or take key from "
                "one basis."
            )
    return None


def _copied(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Each result gets its own, which its owner may change."""
    return {name: _copied(value.items()) if isinstance(value, dict) else value for name, value in items}
