"""The key length of one run, under a plan that was made before it."""

from dataclasses import replace

from qkdcore._analysis.choice import plan_relaxations, relax
from qkdcore._analysis.solve import prepare
from qkdcore._caveats.assumptions import named_run_assumptions, sentences
from qkdcore._caveats.doubts import find_doubts
from qkdcore._caveats.run_warnings import run_warnings
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.lengths import per_round, per_second
from qkdcore._checker.runs.length import certified_length, require_run
from qkdcore._errors import CertificationError
from qkdcore._fit.refusals import require_fit
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.planning import prove_for_table
from qkdcore._report import explain
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyLengthResult


def length_of_run(certificate: Certificate, table: Counts, leak: float) -> KeyLengthResult:
    planned, plan = certificate.scenario, certificate.plan
    assert plan is not None and planned.finite is not None
    finite, run = planned.finite, replace(planned, data=table)
    require_run(planned, table)  # before the fit, which takes longer and would explain these faults worse
    observations = observe(run)
    doubts = find_doubts(run, observations)
    for_form = _proof_for_form(certificate, table.outcomes)
    fits = _fits(run, observations, for_form or certificate, bool(doubts))
    scored = certified_length(certificate, table, leak, fits, for_form)

    length, rounds, key_rounds = scored.key_length, sum(table.sent), int(scored.counts.key.sum())
    reason = None
    if not length:
        reason = explain.no_length_reason(key_rounds, scored.secret_bits, leak)
    assumed = named_run_assumptions(planned, (for_form or certificate).cover, leak, table)
    warnings = [*run_warnings(certificate, table, leak, scored), *doubts]
    return KeyLengthResult(
        key_length=length,
        key_rate=(rate := per_round(length, rounds)),
        rounds=rounds,
        key_rounds=key_rounds,
        leak=leak,
        renyi_order=plan.renyi_order,
        secrecy=finite.secrecy,
        correctness=finite.correctness,
        scores=name_scores(run, table.outcomes, scored.scores),
        certified=True,
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        no_key_reason=reason,
        warnings=warnings,
        notes=list(warnings),
        bits_per_second=per_second(rate, run.source),
    )


def _fits(run: Scenario, observations: Observations, proof: Certificate, in_doubt: bool) -> list[Floats]:
    """The statistics of each analysis's best attack. It is counts that the proof's own analysis cannot
    explain that make the scores too high, so that one is tested even if a new plan would not choose it."""
    own = relax(run.receiver, proof.cover, proof.style, proof.photons, proof.classes)
    analyses = [each for each in plan_relaxations(run) if in_doubt or not each.only_refutes]
    if own not in analyses:
        analyses.append(own)
    attacks = [require_fit(run, prepare(run, each, observations)).solve.attack for each in analyses]
    if not all(attack.fits() for attack in attacks):
        raise CertificationError("No key length could be certified: the solver's fit is no possible attack.")
    return [attack.outcomes() for attack in attacks]


def _proof_for_form(certificate: Certificate, outcomes: tuple[str, ...]) -> Certificate | None:
    """Scores for a table with other columns than the plan's. They must follow from the plan alone, so that
    they are fixed with it: nothing here may depend on the run's counts."""
    planned, plan = certificate.scenario, certificate.plan
    assert plan is not None
    if outcomes in (plan.outcomes, planned.receiver.layout.click_names):
        return None
    observations = observe(planned)
    analyses = [
        prepare(planned, r, observations) for r in plan_relaxations(planned, outcomes) if not r.only_refutes
    ]
    proof, proven = prove_for_table(planned, analyses, replace(plan, outcomes=outcomes))
    return replace(proof, scores=proven.scores)
