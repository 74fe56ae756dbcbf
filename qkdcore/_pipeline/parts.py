"""A whole key from its parts. Each is certified as an ordinary scenario, and then all take one order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from qkdcore._analysis.orders import most_beta
from qkdcore._caveats.guard_messages import in_words
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.lengths import expected_round, forecast
from qkdcore._checker.runs.protocol import require_errors_shown
from qkdcore._errors import InputError
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.parts import parts_of, share_their_records
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.certify import Certified, run_scenario
from qkdcore._pipeline.planning import prove_at_order
from qkdcore._pipeline.stored_forecast import whole_forecast
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult

_SAME_BETA = 0.05  # relative; the length is flat around the best one


class CertifiedKey(NamedTuple):
    scenario: Scenario
    proofs: tuple[Certificate, ...]  # one for each part
    result: KeyRateResult
    observations: Observations


def certify_key(
    scenario: Scenario, certify_part: Callable[[Scenario], Certified] = run_scenario
) -> CertifiedKey:
    """`certify_part` gets each scenario of `parts_of`."""
    parts = parts_of(scenario)
    if len(parts) == 1:
        only = certify_part(scenario)
        return CertifiedKey(scenario, (only.certificate,), only.result, only.observations)
    _require_parts(scenario)
    observations = observe(scenario)
    alone = [certify_part(part) for part in parts]
    order = _common_order([each.result.renyi_order or 0.0 for each in alone], min(map(most_beta, parts)))
    with one_blas_thread():
        proofs = tuple(
            each.certificate if each.result.renyi_order == order else prove_at_order(each.certificate, order)
            for each in alone
        )
    result = whole_forecast(scenario, proofs, forecast_of(scenario, proofs), observations)
    return CertifiedKey(
        scenario, proofs, _with_remarks(result, [each.result for each in alone]), observations
    )


def forecast_of(scenario: Scenario, proofs: Sequence[Certificate]) -> Proven:
    """From a proof for each part, whose scores have been proven."""
    assert scenario.finite is not None and proofs[0].plan is not None
    expected = [expected_round(proof, proof.scores) for proof in proofs if proof.scores is not None]
    return forecast(scenario, proofs[0].plan.renyi_order, expected, scenario.finite.rounds)


def _require_parts(scenario: Scenario) -> None:
    if isinstance(scenario.data, Counts):
        with in_words():
            require_errors_shown(scenario, scenario.data)
    if not (scenario.receiver.is_station or share_their_records(scenario, SIFTED_CLICKS)):
        raise InputError(
            "source.key_bases: both, with no finite.test_fraction, needs each state to lie near one output "
            "of its own basis, so that it is plain which click is an error. Disclose a sample, or take key "
            "from one basis."
        )


def _common_order(orders: Sequence[float], most: float) -> float:
    """Each part loses about c √β to its statistics, and pays C ÷ β. So the sum is best where β^(−3/2) is the
    mean of its values at the parts' own best orders."""
    betas = [1 - 1 / order for order in orders]
    beta: float = min((sum(each**-1.5 for each in betas) / len(betas)) ** (-2 / 3), most)
    return min(orders) if beta < (1 + _SAME_BETA) * min(betas) else 1 / (1 - beta)


def _with_remarks(whole: KeyRateResult, alone: Sequence[KeyRateResult]) -> KeyRateResult:
    """What only the solves of the parts know. Their warnings are those of the whole, in other words."""
    notes = [note for each in alone for note in each.notes if note not in each.warnings]
    reasons = [
        f"In the basis {basis} alone: {each.no_key_reason}"
        for basis, each in zip("ZX", alone, strict=True)
        if each.no_key_reason
    ]
    if not whole.no_key_reason and reasons:
        notes.append(
            "One basis alone would give no key, so key from the other alone may be longer. A run is also "
            f"aborted whenever one basis's sum of scores is negative. {reasons[0]}"
        )
    slack = sum(each.privacy_amplification_upper - each.privacy_amplification for each in alone)
    return replace(
        whole,
        privacy_amplification_upper=whole.privacy_amplification + max(slack, 0.0),
        no_key_reason=whole.no_key_reason and " ".join([whole.no_key_reason, *reasons[:1]]),
        notes=list(dict.fromkeys([*notes, *whole.notes])),
        single_photon_yield=alone[0].single_photon_yield,
        single_photon_error_rate=alone[0].single_photon_error_rate,
    )
