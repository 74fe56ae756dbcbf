"""The forecast of a stored plan, from what its check proved. What only the solver knew is not in its file."""

from collections.abc import Sequence

from qkdcore import _tallies as tallies
from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_warnings
from qkdcore._caveats.limiting_modes import limiting_modes_of
from qkdcore._caveats.shortfall import no_rate_reason
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.lengths import per_second
from qkdcore._checker.runs.plans import CheckedPlan, Form
from qkdcore._model.parts import whole_label
from qkdcore._model.records import Records
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._pipeline.verify import name_analysis, narrowest_cover
from qkdcore._report.scores import name_scores
from qkdcore._result import KeyRateResult, Scores


def stored_forecast(plan: CheckedPlan, observations: Observations) -> KeyRateResult:
    proofs = [part.own.certificate for part in plan.parts]
    return whole_forecast(plan.scenario, proofs, plan.forecast(), observations)


def whole_forecast(
    scenario: Scenario, proofs: Sequence[Certificate], proven: Proven, observations: Observations
) -> KeyRateResult:
    """From each part's own proof."""
    proof, plan = proofs[0], proofs[0].plan
    assert plan is not None
    scores = [name_part_scores(part, each, plan.outcomes, each.scores) for part, each in enumerate(proofs)]
    assumed, warnings = (
        named_assumptions(scenario, narrowest_cover(proofs)),
        find_warnings(scenario, observations),
    )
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
        analysis=name_analysis(proof),
        error_rate=tallies.error_rate(scenario, observations),
        detection_probability=tallies.detection_probability(scenario, observations),
        no_key_reason=no_rate_reason(scenario, observations, proven),
        limiting_modes=limiting_modes_of(scenario),
        notes=list(warnings),
        regime="finite",
        key_length=proven.key_length,
        renyi_order=plan.renyi_order,
        scores=scores[0],
        second_scores=scores[1] if scores[1:] else None,
        bits_per_second=per_second(proven.key_rate, scenario.source),
        table_forms=scorable_forms(scenario),
    )


def name_part_scores(part: int, proof: Certificate, form: Form, scores: Records | None) -> Scores:
    """With the rows as the whole run calls them."""
    assert scores is not None
    named = name_scores(proof.scenario, form, scores)
    return {
        name: {whole_label(proof.scenario.source, part, label): each for label, each in rows.items()}
        for name, rows in named.items()
    }
