"""Every stage for one scenario, in memory. The workflow calls the same stages, and stores each."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qkdcore._advice.forms import sifting_note
from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._model.scenario import Counts
from qkdcore._pipeline.advised import advised
from qkdcore._pipeline.certify import Certified, Progress, run_scenario, silent
from qkdcore._replacing import holds_something, not_ours, replace_file
from qkdcore._result import KeyRateResult


def rate_and_store(
    source: Mapping[str, Any] | str | os.PathLike[str],
    certificate: str | os.PathLike[str] | None,
    progress: Progress = silent,
) -> KeyRateResult:
    if certificate is not None:
        _require_replaceable(Path(certificate))  # before the solve, so that a slip costs no work
    progress("reading the scenario")
    scenario = load_scenario(source)
    certified = advised(lambda: run_scenario(scenario, progress))
    notes = list(certified.result.notes)
    forecast = certified.result.key_length
    if certificate is not None and forecast and (note := sifting_note(certified.certificate, forecast)):
        notes.append(note)
    if certificate is not None and (kept := _store(Path(certificate), certified)):
        notes.append(
            f"{os.fspath(certificate)} held an earlier plan, which is kept as {kept}. Runs that were "
            "measured under that plan must be scored with it, and not with this one."
        )
    if (
        certificate is not None
        and forecast is not None
        and isinstance(certified.certificate.scenario.data, Counts)
    ):
        notes.append("This plan holds the counts that it was made from. If they made a key, keep it private.")
    if certified.certificate.scenario.free:
        notes.append("The section `optimize` has no effect here: `qkdcore optimize` uses it.")
    return replace(certified.result, notes=notes)


def _store(path: Path, certified: Certified) -> Path | None:
    """Returns the new name of the plan that was there."""
    from qkdcore._store import write_certificate

    holds_plan = _require_replaceable(path)
    return replace_file(
        path,
        lambda draft: write_certificate(
            draft, certified.certificate, certified.result, certified.observations
        ),
        keep_earlier=holds_plan,
    )


def _require_replaceable(path: Path) -> bool:
    """Returns whether the file there is a plan."""
    from qkdcore._store import read_certificate
    from qkdcore._store.archive import is_intact

    if not holds_something(path):
        return False
    try:
        stored = read_certificate(path)
    except InputError:
        stored = None
    if not (stored and stored.record.is_intact()):
        raise not_ours(path, "intact certificate or plan of qkdcore")
    if is_intact(path):
        raise InputError(
            f"{path} is named after its content, as the files of the workflow's archive are, so it is not "
            "replaced. Choose another name."
        )
    return stored.certificate.plan is not None
