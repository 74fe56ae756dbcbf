"""Every stage for one scenario, in memory. The workflow calls the same stages, and stores each."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from qkdcore._advice.plan_forms import sifting_note
from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._pipeline.advised import advised
from qkdcore._pipeline.certify import Certified, Progress, run_scenario, silent
from qkdcore._pipeline.parts import CertifiedKey, certify_key, forecast_of
from qkdcore._pipeline.planning import prove_other_forms
from qkdcore._pipeline.storing import require_replaceable, store_image
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult, TextbookFigure

if TYPE_CHECKING:
    from qkdcore._pipeline.scoring import OpenPlan

Source = Mapping[str, Any] | str | os.PathLike[str]


def rate_and_store(
    source: Source,
    certificate: str | os.PathLike[str] | None,
    progress: Progress = silent,
    textbook: bool = False,
) -> KeyRateResult:
    if certificate is not None:
        require_replaceable(Path(certificate))  # before the solve, so that a slip costs no work
    progress("reading the scenario")
    scenario = load_scenario(source)
    certified = _certify(scenario, progress)
    result = certified.result
    if certificate is not None:
        result, image = _as_file(certified, progress)
        if kept := store_image(Path(certificate), image):
            result = _noting(
                result,
                f"{os.fspath(certificate)} held an earlier plan, which is kept as {kept}. Runs that were "
                "measured under that plan must be scored with it, and not with this one.",
            )
    if textbook:
        from qkdcore._advice.textbook import textbook_figure

        result = replace(result, textbook=cast(TextbookFigure, asdict(textbook_figure(scenario))))
    return result


def plan_from_scenario(source: Source) -> "tuple[OpenPlan, KeyRateResult]":
    """The plan is read back from the content of its file, so it is the very one that `save` stores."""
    from qkdcore._pipeline.scoring import OpenPlan

    scenario = load_scenario(source)
    if scenario.finite is None:
        raise InputError(
            "A plan is for a finite run: add the section `finite` to the scenario, with its `rounds`. For an "
            "asymptotic rate, use key_rate."
        )
    forecast, image = _as_file(_certify(scenario, silent), silent)
    return OpenPlan("The new plan", image), forecast


def _certify(scenario: Scenario, progress: Progress) -> CertifiedKey:
    def certify_part(part: Scenario) -> Certified:
        # The search for a way out of "no key" changes a scenario's keys, which one part of it does not have.
        return advised(lambda: run_scenario(part, progress), thorough=part is scenario, progress=progress)

    key = certify_key(scenario, certify_part)
    if not scenario.free:
        return key
    note = "The section `optimize` has no effect here: `qkdcore optimize` uses it."
    return key._replace(result=_noting(key.result, note))


def _as_file(key: CertifiedKey, progress: Progress) -> tuple[KeyRateResult, bytes]:
    """The result with its notes on the file, and the file's content. A plan gets a proof for every form."""
    from qkdcore._store.certificates import certificate_image

    scenario, result, proofs = key.scenario, key.result, list(key.proofs)
    if result.key_length is not None:
        with one_blas_thread():
            others, failures = prove_other_forms(key.proofs, progress)
        proofs += [proof for of_form in others.values() for proof in of_form]
        forecasts = {form: forecast_of(scenario, each).key_length or 0 for form, each in others.items()}
        result = _noting(result, *failures, sifting_note(scenario, forecasts, result.key_length))
        if isinstance(scenario.data, Counts):
            private = "This plan holds the counts that it was made from. If they made a key, keep it private."
            result = _noting(result, private)
    return result, certificate_image(scenario, proofs, result, key.observations)


def _noting(result: KeyRateResult, *notes: str | None) -> KeyRateResult:
    return replace(result, notes=[*result.notes, *filter(None, notes)])
