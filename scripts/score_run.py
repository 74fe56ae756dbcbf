"""The key length of one measured run under its plan, or why it has none."""

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._pipeline.length import length_of_file
from qkdcore._store import Failure
from qkdcore._store.archive import archive_certificate, file_digest, tie_run_to_plan
from qkdcore._store.json_files import write_json
from qkdcore._workflow.jobs.job import Job, require_unchanged
from qkdcore._workflow.jobs.stage import attempt
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.studies.study import Run


def main(job: Job) -> None:
    run = Run(**job.settings["run"])

    def score(run: Run) -> dict[str, Any] | Failure:
        try:
            if run.leak is None:
                raise InputError(f"The run's leak is unknown. {run.no_leak_reason}")
            result = length_of_file(run.plan, run.file, run.leak, run.reading)
            tie_run_to_plan(job.results, run.sha256, run.plan_sha256)
        except InputError as refusal:
            return Failure(str(refusal), refusal.exit_status)
        return {"result": asdict(result)}

    scored = attempt(Path(run.file).name, score, run)
    read = [file_digest(run.plan), file_digest(run.file)]
    require_unchanged(read, [run.plan_sha256, run.sha256], run.file)
    if isinstance(scored, Failure):
        scored = {"failure": asdict(scored)}
    else:
        scored["certificate"] = str(
            archive_certificate(job.results, lambda draft: shutil.copyfile(run.plan, draft))
        )
    write_json(job.output[0], {run.name: {"from": digest(run), **scored}})
