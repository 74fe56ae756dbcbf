"""A plan whose proofs have been checked. Making one of these values is the check, so no other kind exists."""

from dataclasses import dataclass, field

import numpy as np
from flint import ctx

from qkdcore._checker.certificate import Certificate, Plan, Proven
from qkdcore._checker.check import check
from qkdcore._checker.lengths import Expected, expected_round, forecast, prices_of_vetoes, scores_by_outcome
from qkdcore._checker.nonempty import require_nonempty
from qkdcore._checker.premises import require_counts
from qkdcore._checker.runs.fit import is_explained
from qkdcore._errors import CertificationError
from qkdcore._model.balls import BITS, Floats
from qkdcore._model.dead_time import VetoPrices
from qkdcore._model.parts import parts_of, share_their_records
from qkdcore._model.records import Records
from qkdcore._model.scenario import Counts, Scenario

Form = tuple[str, ...]  # the columns of a table, as in Counts


@dataclass(frozen=True, eq=False)
class CheckedProof:
    """Scores s(c) for one form of table, with Σ_c P̃(c) 2^(βs(c)) ≤ 1 for every attack on one round.

    They are the stored scores, so that a later release that proves a little more gives the same length.
    """

    certificate: Certificate
    plan: Plan = field(init=False)
    scores: Records = field(init=False)
    full_scores: Records = field(init=False)  # what they give the records of a full table
    proven: Proven = field(init=False)
    veto_prices: VetoPrices = field(init=False)
    expected_round: Expected = field(init=False)

    def __post_init__(self) -> None:
        certificate, plan = self.certificate, self.certificate.plan
        if plan is None or certificate.scores is None:
            raise CertificationError("an asymptotic certificate is no plan")
        scores, proven = _read_only(certificate.scores), check(certificate)
        assert proven.scores is not None
        for claimed, most in zip(scores, proven.scores, strict=True):
            if claimed.dtype != np.float64 or claimed.shape != most.shape or not (claimed <= most).all():
                raise CertificationError("it claims higher scores than it proves")
            # Lower scores would be safe, but show that the plan is no longer the one that was fixed.
            if not np.allclose(claimed, most, rtol=1e-14, atol=0):
                raise CertificationError("its scores are not those of its proof")
        full_scores = scores
        if plan.outcomes != certificate.scenario.receiver.layout.click_names:
            full_scores = _read_only(scores_by_outcome(certificate.scenario, plan.outcomes, scores))
        vars(self).update(plan=plan, scores=scores, full_scores=full_scores, proven=proven)
        with ctx.workprec(BITS):
            vars(self).update(
                veto_prices=prices_of_vetoes(certificate), expected_round=expected_round(certificate, scores)
            )

    def scores_for(self, form: Form) -> Records:
        """Of a form that it serves: its own, or a full table."""
        return self.scores if form == self.plan.outcomes else self.full_scores


@dataclass(frozen=True, eq=False)
class CheckedPart:
    """At most one proof for each form of table, all for one scenario, one order α and one expected run."""

    own: CheckedProof  # for the form that the plan was made for; it serves a full table too
    others: tuple[CheckedProof, ...] = ()

    def __post_init__(self) -> None:
        require_expected_run(self.own.certificate, self.own.proven)
        served = {self.own.plan.outcomes, self.scenario.receiver.layout.click_names}
        for proof in self.others:
            if not (
                proof.certificate.scenario == self.scenario
                and proof.plan.renyi_order == self.own.plan.renyi_order
                and np.array_equal(proof.plan.expected, self.expected)
            ):
                raise CertificationError("some of its scores were proven for another plan")
            if proof.plan.outcomes in served:  # one could then choose between them after the run
                raise CertificationError("it has two sets of scores for one form of table")
            served.add(proof.plan.outcomes)

    @property
    def scenario(self) -> Scenario:
        return self.own.certificate.scenario

    @property
    def expected(self) -> Floats:
        return self.own.plan.expected

    def proof_for(self, form: Form) -> CheckedProof | None:
        if form == self.scenario.receiver.layout.click_names:
            return self.own
        return next((proof for proof in (self.own, *self.others) if proof.plan.outcomes == form), None)


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """The proofs for each part of a scenario's key, all at one order α, as the chain rule needs."""

    scenario: Scenario
    parts: tuple[CheckedPart, ...]

    def __post_init__(self) -> None:
        scenario = self.scenario
        if tuple(part.scenario for part in self.parts) != parts_of(scenario):
            raise CertificationError("its proofs are not those of the parts of its key")
        if any(part.own.plan.renyi_order != self.renyi_order for part in self.parts):
            raise CertificationError("the parts of its key have different Rényi orders")
        if len(self.parts) == 1:
            return
        forms = {proof.plan.outcomes for part in self.parts for proof in (part.own, *part.others)}
        if len(scenario.source.bases["X"]) != 2 or not all(
            share_their_records(scenario, form) for form in forms
        ):
            raise CertificationError("the parts of its key do not read a table alike")
        if isinstance(scenario.data, Counts):
            require_counts(scenario.data, scenario)

    @property
    def renyi_order(self) -> float:
        return self.parts[0].own.plan.renyi_order

    def serves(self, form: Form) -> bool:
        return all(part.proof_for(form) for part in self.parts)

    def proofs_for(self, form: Form) -> list[CheckedProof]:
        """One for each part."""
        if not self.serves(form):
            raise CertificationError("the plan has no scores for this form of table")
        return list(filter(None, (part.proof_for(form) for part in self.parts)))

    def forecast(self, form: Form | None = None, rounds: int | None = None) -> Proven:
        """By default, for the form and the rounds that it was made for."""
        assert self.scenario.finite is not None
        proofs = self.proofs_for(form) if form else [part.own for part in self.parts]
        expected = [proof.expected_round for proof in proofs]
        return forecast(self.scenario, self.renyi_order, expected, rounds or self.scenario.finite.rounds)


def require_expected_run(certificate: Certificate, proven: Proven) -> None:
    """A plan must expect its simulated channel, or an attack that explains its own counts."""
    assert certificate.plan is not None
    require_nonempty(certificate, proven)
    scenario, counts = certificate.scenario, certificate.scenario.data
    # Half the risk, as the fit that was stored met its limit only to a hundredth of a nat.
    if isinstance(counts, Counts) and not is_explained(
        scenario, counts, certificate.plan.expected, counts.failure_probability / 2
    ):
        raise CertificationError("it does not show that any state fits its observations")


def _read_only(scores: Records) -> Records:
    copies = Records(*map(np.array, scores))
    for part in copies:
        part.flags.writeable = False
    return copies
