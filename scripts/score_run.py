"""The key length of one measured run under its plan, or why it has none."""

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input import read_run
from qkdcore._pipeline.scoring import open_plan
from qkdcore._report.csv_files import read_rows
from qkdcore._store.archive import archive_certificate, file_digest
from qkdcore._store.json_files import write_json
from qkdcore._store.stages import Failure
from qkdcore._store.ties import counts_digest, note_earlier_totals, tie_run_to_plan
from qkdcore._study import Run
from qkdcore._workflow.jobs.job import Job, require_unchanged
from qkdcore._workflow.jobs.stage import attempt
from qkdcore._workflow.planning.digests import digest


def main(job: Job) -> None:
    run = Run(**job.settings["run"])
    note_earlier_totals(job.results, lambda: read_rows(job.results.glob("tables/*.csv")))

    def score(run: Run) -> dict[str, Any] | Failure:
        try:
            if run.leak is None:
                raise InputError(f"The run's leak is unknown. {run.no_leak_reason}")
            plan = open_plan(run.plan)
            result = plan.length(run.file, run.leak, run.reading)
            counts = counts_digest(plan.scenario, read_run(run.file, plan.scenario, run.reading))
            if _is_as_planned(run):
                tie_run_to_plan(job.results, run, counts, [result.rounds, result.key_rounds])
        except InputError as refusal:
            return Failure(str(refusal), refusal.exit_status)
        return {"result": asdict(result), "counts": counts, "file": run.file}

    scored = attempt(Path(run.file).name, score, run)
    require_unchanged(_is_as_planned(run), True, run.file)
    if isinstance(scored, Failure):
        scored = {"failure": asdict(scored)}
    else:
        scored["certificate"] = str(
            archive_certificate(job.results, lambda draft: shutil.copyfile(run.plan, draft))
        )
    write_json(job.output[0], {run.name: {"from": digest(run), **scored}})


def _is_as_planned(run: Run) -> bool:
    return [file_digest(run.plan), file_digest(run.file)] == [run.plan_sha256, run.sha256]
