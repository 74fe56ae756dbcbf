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
from qkdcore._advice.budget import Budget
from qkdcore._advice.flaw_costs import find_costs
from qkdcore._advice.no_key import explain_no_key
from qkdcore._advice.textbook import textbook_figure
from qkdcore._caveats.shortfall import no_rate_reason
from qkdcore._errors import InputError
from qkdcore._findings import CheckedFile, Findings, Run
from qkdcore._fit.best_fit import Fit
from qkdcore._input import read_run
from qkdcore._model.parts import parts_of
from qkdcore._model.scenario import Scenario
from qkdcore._observations import observe
from qkdcore._pipeline.certify import Progress, silent
from qkdcore._pipeline.planning import order_search
from qkdcore._pipeline.scoring import open_plan
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._pipeline.verify import Verified, name_analysis, read_verified, verification_of
from qkdcore._replacing import holds_something, not_ours, replace_file
from qkdcore._report.html import is_report
from qkdcore._report.report_page import render_report
from qkdcore._result import KeyLengthResult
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
    length = None
    if run is not None and leak is not None:
        plan = open_plan(file)
        progress("checking the run")
        verified, length = plan.verified, plan.length(run, leak, reading)
        assert plan.scenario.finite is not None
        finite = replace(plan.scenario.finite, rounds=length.rounds)
        scenario = replace(plan.scenario, data=read_run(run, plan.scenario, reading), finite=finite)
    else:
        verified = read_verified(file)
        scenario = verified.stored.scenario
    stored, verification = verified.stored, verification_of(verified)
    files = [
        _unchanged(path, before)
        for path, before in zip((file, run), checked, strict=True)
        if path is not None
    ]

    progress("finding where the key goes")
    observations = observe(scenario)
    budget, fit = _budget_and_fit(scenario, verified, length)
    reason = length.no_key_reason if length else _no_key_reason(verified, progress)
    written_by, first = str(stored.record.attributes["package_version"]), stored.certificate.plan
    # Another version may have found another rate, and that difference is no flaw's cost.
    own_rate = verification.key_rate if written_by == __version__ else None
    return Findings(
        file=files[0],
        written_by=written_by,
        scenario=stored.scenario,
        verification=verification,
        run=Run(files[1], reading or {}, length) if length else None,
        error_rate=tallies.error_rate(scenario, observations),
        detection_probability=tallies.detection_probability(scenario, observations),
        no_key_reason=reason,
        budget=budget,
        fit=budget_solves.list_cells(fit) if fit else None,
        textbook=textbook_figure(scenario, observations, leak),
        costs=find_costs(stored.scenario, own_rate, first.expected if first else None, progress),
    )


def _budget_and_fit(
    scenario: Scenario, verified: Verified, length: KeyLengthResult | None
) -> tuple[Budget | None, Fit | None]:
    """`scenario` holds the run, if there is one. The fit is that of the key's first part."""
    plan, proven, parts = verified.plan, verified.proven, parts_of(scenario)
    proofs = [part.own.certificate for part in plan.parts] if plan else [verified.stored.certificate]
    analyses = [
        replace(next(analyses_of(part, first=name_analysis(proof))), neighbours=proof.neighbours)
        for part, proof in zip(parts, proofs, strict=True)
    ]
    fits = list(map(budget_solves.try_fit, parts, analyses))
    if plan is None:
        return budget_solves.budget_of_rate(scenario, verified.observations, analyses[0], proven), fits[0]
    if length and not all(fits):
        return None, fits[0]
    expected = [
        fit.solve.attack.outcomes() if length and fit else part.expected
        for part, fit in zip(plan.parts, fits, strict=True)
    ]
    searches = list(map(order_search, parts, analyses, expected))
    return budget_solves.budget_of_length(searches, plan.renyi_order, length or proven), fits[0]


def _no_key_reason(verified: Verified, progress: Progress) -> str | None:
    stored, proven, observations, plan = verified
    if plan is None or len(plan.parts) == 1:
        proof = stored.certificate
        return explain_no_key(proof, observations, proven, name_analysis(proof), True, progress)
    if (shortfall := no_rate_reason(stored.scenario, observations, proven)) is None:
        return None
    for basis, part in zip("ZX", plan.parts, strict=True):
        proof, alone = part.own.certificate, part.own.proven
        if reason := explain_no_key(
            proof, observe(part.scenario), alone, name_analysis(proof), False, progress
        ):
            return f"{shortfall} In the basis {basis} alone: {reason}"
    return shortfall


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
