"""The forecast of a stored plan, from what its check proved. What only the solver knew is not in its file."""

from qkdcore import _tallies as tallies
from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_warnings
from qkdcore._caveats.limiting_modes import limiting_modes
from qkdcore._caveats.outline import analysis_name
from qkdcore._caveats.shortfall import no_rate_reason
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.lengths import per_second
from qkdcore._checker.runs.plans import CheckedPlan
from qkdcore._observations import Observations
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyRateResult


def stored_forecast(plan: CheckedPlan, observations: Observations) -> KeyRateResult:
    scenario, proof, proven = plan.scenario, plan.own.certificate, plan.own.proven
    assumed, warnings = named_assumptions(scenario, proof.cover), find_warnings(scenario, observations)
    thresholds = range(1, scenario.analysis.photons + 1) if scenario.analysis.method != "cutoff" else ()
    return KeyRateResult(
        key_rate=proven.key_rate,
        privacy_amplification=proven.privacy_amplification,
        privacy_amplification_upper=proven.privacy_amplification,
        leak=proven.leak,
        photon_number_bounds={str(photons): 0.0 for photons in thresholds},  # as for every finite run
        certified=True,
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        warnings=warnings,
        analysis=analysis_name(proof.cover, proof.style, proof.photons, proof.classes),
        error_rate=tallies.error_rate(scenario, observations),
        detection_probability=tallies.detection_probability(scenario, observations),
        no_key_reason=no_rate_reason(scenario, observations, proven),
        limiting_modes=limiting_modes(scenario.receiver),
        notes=list(warnings),
        regime="finite",
        key_length=proven.key_length,
        renyi_order=plan.renyi_order,
        scores=name_scores(scenario, plan.own.plan.outcomes, plan.own.scores),
        bits_per_second=per_second(proven.key_rate, scenario.source),
        table_forms=scorable_forms(scenario),
    )
