"""All advice that goes with a rate or a forecast."""

from dataclasses import replace

from qkdcore._advice.forms import form_note, with_form_note
from qkdcore._advice.intervals import interval_note
from qkdcore._advice.no_key import explain_no_key
from qkdcore._checker.certificate import Proven
from qkdcore._pipeline.certify import Certified, Progress, silent
from qkdcore._result import KeyRateResult


def with_advice(certified: Certified, thorough: bool = False, progress: Progress = silent) -> KeyRateResult:
    """If `thorough`, a result without a key gets further solves, which rank its causes and seek a way out."""
    result, observations = certified.result, certified.observations
    scenario = certified.certificate.scenario
    proven = Proven(result.key_rate, result.privacy_amplification, result.leak)
    reason = explain_no_key(certified.certificate, observations, proven, result.analysis, thorough, progress)
    result = replace(result, no_key_reason=reason)
    margin = result.privacy_amplification - result.leak
    if note := interval_note(certified.certificate, observations, margin):
        result = replace(result, notes=list(dict.fromkeys([*result.notes, note])))
    return with_form_note(result, form_note(scenario, observations, result.renyi_order))
