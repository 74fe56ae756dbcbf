"""Whether a plan has gone stale, and about what that costs. It takes no solve, and is no proof.

A plan's scores are the tangent of the key length at the run that it expects. The length curves away from
that tangent, mainly in two directions, and a new plan would gain the gap:

- The errors. A single photon has about 1 − h(e) secret bits, for some phase error rate e. The plan's forecast
  shows its e₀, and a run's sum of scores how far e has moved along the tangent. The gap is D(e ‖ e₀).
- The clicks. The Rényi order balances a fixed cost C against a loss on each click. With r times the planned
  key rounds, the best order would save about C × (1 + 2r − 3r^(2/3)).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import ctx

from qkdcore._checker.lengths import fixed_cost
from qkdcore._checker.runs.length import Scored, ScoredPart
from qkdcore._checker.runs.plans import CheckedPart, CheckedPlan, CheckedProof
from qkdcore._model.balls import Floats, balls
from qkdcore._model.pairs import Pairs
from qkdcore._model.photon_numbers import photon_number_range
from qkdcore._model.records import record_probabilities, record_table
from qkdcore._model.scenario import Source
from qkdcore._result import KeyLengthResult
from qkdcore._run_tallies import tally_expected

_WORTH_PLANNING = 0.03  # of the key that a new plan would give
_ERROR_RATES = np.geomspace(1e-4, 0.4, 200)
_ENTROPIES = -_ERROR_RATES * np.log2(_ERROR_RATES) - (1 - _ERROR_RATES) * np.log2(1 - _ERROR_RATES)


def _entropy(p: float) -> float:
    return -sum(share * math.log2(share) for share in (p, 1 - p) if share > 0)


def _photon_numbers(source: Source) -> Floats:
    """[i, m]. Every key round of an entangled link counts as a single photon's."""
    if isinstance(source, Pairs):
        return np.array([[0.0, 1.0]])
    return np.asarray(photon_number_range(source)[0][:, 0].astype(float))


class _Part:
    """Of the key, as its plan expects it."""

    def __init__(self, part: CheckedPart) -> None:
        scenario, plan = part.scenario, part.own.plan
        assert scenario.finite is not None
        with ctx.workprec(64):
            table = record_table(scenario, plan.outcomes)
            key = record_probabilities(scenario, table, balls(plan.expected)).key.astype(float)
            numbers = _photon_numbers(scenario.source)
            self._fixed_cost = float(fixed_cost(scenario, plan.renyi_order))
        means = numbers @ np.arange(numbers.shape[1])
        # [key record]: the share of its rounds that come from single photons, at high loss.
        self._single = np.tile(numbers[:, 1] / np.where(means > 0, means, 1), len(scenario.source.key_bases))
        self._singles_per_round = float(key @ self._single)
        self.key_rounds = float(key.sum()) * scenario.finite.rounds

    def fresh_bits(self, scored: ScoredPart, proof: CheckedProof, error_rate: float) -> float | None:
        """Before the leak, under a plan for this very run."""
        singles = float(scored.counts.key.astype(float) @ self._single)
        planned, score = float(proof.expected_round.earned.scores), float(scored.earned.scores)
        if not (singles and self._singles_per_round and planned > 0):
            return None
        gap = singles * _gap(planned / self._singles_per_round, score / singles)
        clicks = float(scored.earned.key_rounds) / self.key_rounds
        gap += self._fixed_cost * (1 + 2 * clicks - 3 * clicks ** (2 / 3))
        most = singles * (1 - _entropy(min(error_rate, 0.5)))
        return float(min(score + gap - self._fixed_cost, most)) - float(scored.earned.veto_cost)


class Staleness:
    def __init__(self, plan: CheckedPlan) -> None:
        self._parts = [_Part(part) for part in plan.parts]
        self._error_rate = tally_expected(plan.scenario, plan.parts[0].expected).check_error_rate

    def assess(
        self, result: KeyLengthResult, scored: Scored, proofs: Sequence[CheckedProof]
    ) -> KeyLengthResult:
        """`proofs` gave the run's scores."""
        parts = zip(self._parts, scored.parts, proofs, strict=True)
        fresh = [part.fresh_bits(own, proof, result.check_error_rate or 0.0) for part, own, proof in parts]
        if None in fresh:
            return result
        gain = max(0, round(sum(filter(None, fresh)) - result.leak) - result.key_length - 1)
        if gain <= _WORTH_PLANNING * (result.key_length + gain):
            return replace(result, replanning_gain=gain)
        note = self._describe(result, gain, result.key_rounds / sum(part.key_rounds for part in self._parts))
        return replace(result, replanning_gain=gain, stale=True, notes=[*result.notes, note])

    def _describe(self, result: KeyLengthResult, gain: int, clicks: float) -> str:
        drift = f"{clicks:.2g} times the planned key rounds"
        if self._error_rate is not None and result.check_error_rate is not None:
            drift += (
                f", and {result.check_error_rate:.2%} errors in the check basis where the plan expects "
                f"{self._error_rate:.2%}"
            )
        rounded, share = float(f"{gain:.2g}"), gain / (result.key_length + gain)
        return (
            f"The plan has gone stale: this run has {drift}. That costs no security, but about {share:.0%} "
            f"of the key: a plan for such a run would give roughly {rounded:,.0f} bits more. Plan again for "
            "later runs, from a simulated channel like this one, or from a run whose key is not used."
        )


def _gap(planned: float, scored: float) -> float:
    """D(e ‖ e₀), where the plan expects 1 − h(e₀) bits of a single photon, and its tangent gave `scored`."""
    before = float(np.interp(1 - planned, _ENTROPIES, _ERROR_RATES))
    slope = math.log2((1 - before) / before)
    now = min(max(before + (planned - scored) / slope, 0.0), 1.0)
    return _entropy(before) + slope * (now - before) - _entropy(now)
