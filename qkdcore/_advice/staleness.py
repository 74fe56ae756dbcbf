"""Whether a plan has gone stale, and about what that costs. It takes no solve, and is no proof.

A plan's scores are the tangent of the key length at the run that it expects. The length curves away from
that tangent, mainly in two directions, and a new plan would gain the gap:

- The errors. A single photon has about 1 − h(e) secret bits, for some phase error rate e. The plan's forecast
  shows its e₀, and a run's sum of scores how far e has moved along the tangent. The gap is D(e ‖ e₀).
- The clicks. The Rényi order balances a fixed cost C against a loss on each click. With r times the planned
  key rounds, the best order would save about C × (1 + 2r − 3r^(2/3)).
"""

import math
from dataclasses import replace

import numpy as np
from flint import ctx

from qkdcore._checker.lengths import fixed_cost
from qkdcore._checker.runs.length import Scored
from qkdcore._checker.runs.plans import CheckedPlan
from qkdcore._model.balls import balls
from qkdcore._model.photon_numbers import photon_number_range
from qkdcore._model.records import record_probabilities, record_table
from qkdcore._result import KeyLengthResult
from qkdcore._run_tallies import tally_expected

_WORTH_PLANNING = 0.03  # of the key that a new plan would give
_ERROR_RATES = np.geomspace(1e-4, 0.4, 200)
_ENTROPIES = -_ERROR_RATES * np.log2(_ERROR_RATES) - (1 - _ERROR_RATES) * np.log2(1 - _ERROR_RATES)


def _entropy(p: float) -> float:
    return -sum(share * math.log2(share) for share in (p, 1 - p) if share > 0)


class Staleness:
    def __init__(self, plan: CheckedPlan) -> None:
        scenario = plan.scenario
        assert scenario.finite is not None
        with ctx.workprec(64):
            table = record_table(scenario, plan.own.plan.outcomes)
            key = record_probabilities(scenario, table, balls(plan.expected)).key.astype(float)
            numbers = photon_number_range(scenario.source)[0][:, 0].astype(float)
            self._fixed_cost = float(fixed_cost(scenario, plan.renyi_order))
        means = numbers @ np.arange(numbers.shape[1])
        # [key record]: the share of its rounds that come from single photons, at high loss.
        self._single = np.tile(numbers[:, 1] / np.where(means > 0, means, 1), len(scenario.source.key_bases))
        self._singles_per_round = float(key @ self._single)
        self._key_rounds = float(key.sum()) * scenario.finite.rounds
        self._error_rate = tally_expected(scenario, plan.expected).check_error_rate

    def assess(self, result: KeyLengthResult, scored: Scored, planned_score: float) -> KeyLengthResult:
        """`planned_score` is what the plan expects of a round, in this form of table."""
        singles = float(scored.counts.key.astype(float) @ self._single)
        if not (singles and self._singles_per_round and planned_score > 0):
            return result
        score = float(scored.scores.flat() @ scored.counts.flat().astype(float))
        gap = singles * _gap(planned_score / self._singles_per_round, score / singles)
        clicks = result.key_rounds / self._key_rounds
        gap += self._fixed_cost * (1 + 2 * clicks - 3 * clicks ** (2 / 3))
        most = singles * (1 - _entropy(min(result.check_error_rate or 0.0, 0.5)))
        fresh = min(score + gap - self._fixed_cost, most) - result.leak
        gain = max(0, round(fresh) - result.key_length - 1)
        if gain <= _WORTH_PLANNING * (result.key_length + gain):
            return replace(result, replanning_gain=gain)
        note = self._describe(result, gain, clicks)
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
