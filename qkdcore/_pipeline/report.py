"""Recheck a certificate or a plan, and perhaps score a run, and write one page about it."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qkdcore import __version__
from qkdcore import _tallies as tallies
from qkdcore._advice import budget_solves
from qkdcore._advice.analyses import analyses_of
from qkdcore._advice.flaw_costs import find_costs
from qkdcore._advice.no_key import explain_no_key
from qkdcore._advice.textbook import textbook_figure
from qkdcore._errors import InputError
from qkdcore._findings import CheckedFile, Findings, Run
from qkdcore._input import read_run
from qkdcore._observations import observe
from qkdcore._pipeline.certify import Progress, silent
from qkdcore._pipeline.scoring import length_of_file
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._pipeline.verify import verify_file
from qkdcore._replacing import holds_something, not_ours, replace_file
from qkdcore._report.html import is_report
from qkdcore._report.report_page import render_report
from qkdcore._store import read_certificate
from qkdcore._store.container import FilePath


def write_report(
    file: FilePath,
    output: FilePath,
    run: FilePath | None = None,
    leak: float | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> Findings:
    page = Path(output)
    _require_replaceable(page)  # before the work, so that a slip costs none
    with one_blas_thread():
        findings = examine(file, run, leak, reading, progress)
    progress("drawing the page")
    text = render_report(findings, page.name)
    replace_file(page, lambda draft: draft.write_bytes(text.encode()), keep_earlier=_require_replaceable)
    return findings


def examine(
    file: FilePath,
    run: FilePath | None = None,
    leak: float | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> Findings:
    if (run is None) != (leak is None):
        raise InputError(
            "A run and its leak go together: give both --run, the table of counts, and --leak, the bits that "
            "its error correction was allowed. Without both, the page is about the file alone."
        )
    if reading and run is None:
        raise InputError(f"The option {next(iter(reading))} says how to read a run, but no --run is given.")
    progress("checking the file")
    checked = [_checksum(path) for path in (file, run)]
    verification, stored = verify_file(file), read_certificate(file)
    planned, plan = stored.certificate.scenario, stored.certificate.plan
    scenario, length = planned, None
    if run is not None and leak is not None:
        progress("checking the run")
        length = length_of_file(file, run, leak, reading)
        assert planned.finite is not None
        finite = replace(planned.finite, rounds=length.rounds)
        scenario = replace(planned, data=read_run(run, planned, reading), finite=finite)
    files = [
        _unchanged(path, before)
        for path, before in zip((file, run), checked, strict=True)
        if path is not None
    ]

    progress("finding where the key goes")
    observations = observe(scenario)
    prepared = next(analyses_of(scenario, first=verification.analysis))
    fit = budget_solves.try_fit(scenario, prepared)
    if plan is None:
        budget = budget_solves.budget_of_rate(scenario, observations, prepared, verification)
    elif length is None:
        budget = budget_solves.budget_of_length(scenario, prepared, plan.expected, verification)
    elif fit:
        budget = budget_solves.budget_of_length(scenario, prepared, fit.solve.attack.outcomes(), length)
    else:
        budget = None

    written_by = str(stored.record.attributes["package_version"])
    if length:
        reason = length.no_key_reason
    else:
        reason = explain_no_key(stored.certificate, observations, verification, True, progress)
    # Another version may have found another rate, and that difference is no flaw's cost.
    own_rate = verification.key_rate if written_by == __version__ else None
    return Findings(
        file=files[0],
        written_by=written_by,
        scenario=planned,
        verification=verification,
        run=Run(files[1], reading or {}, length) if length else None,
        error_rate=tallies.error_rate(scenario, observations),
        detection_probability=tallies.detection_probability(scenario, observations),
        no_key_reason=reason,
        budget=budget,
        fit=budget_solves.list_cells(fit) if fit else None,
        textbook=textbook_figure(scenario, observations, leak),
        costs=find_costs(planned, own_rate, plan.expected if plan else None, progress),
    )


def _require_replaceable(page: Path) -> bool:
    """Returns whether the file there must be kept, which an earlier page need not."""
    if holds_something(page) and not is_report(page):
        raise not_ours(page, "page from `qkdcore report`")
    return False


def _checksum(path: FilePath | None) -> str | None:
    """None for what is no readable file, which its reader then explains."""
    try:
        if path is None or not Path(path).is_file():
            return None
        with Path(path).open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError:
        return None


def _unchanged(path: FilePath, before: str | None) -> CheckedFile:
    """The page vouches for the very bytes that were checked."""
    if before is None or _checksum(path) != before:
        raise InputError(f"{os.fspath(path)} changed while it was read, so the page cannot name its SHA-256.")
    return CheckedFile(Path(path).name, before)
