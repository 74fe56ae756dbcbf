"""Certificates, named by their content and never replaced, and the cache that spares solving a point twice.

No rule declares these files, since Snakemake deletes a job's outputs before it runs and when it fails.
"""

import json
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._model.scenario import Scenario
from qkdcore._store.atomic import atomic_path
from qkdcore._store.container import damaged, decoding
from qkdcore._store.studies import read_parameters
from qkdcore._workflow.digests import digest, file_digest
from qkdcore._workflow.job import Job

_NAME_LENGTH = 20


def archive_certificate(results: Path, write: Callable[[Path], object]) -> Path:
    """Keep the file that `write` makes, under the start of its SHA-256."""
    draft = results / "certificates" / f".new.{secrets.token_hex(4)}.partial"
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        write(draft)
        target = draft.with_name(f"{file_digest(draft)[:_NAME_LENGTH]}.h5")
        if not target.exists():
            draft.replace(target)
        elif not is_intact(target):
            raise damaged(target, "its content does not match its name")
    finally:
        draft.unlink(missing_ok=True)
    return target


def is_intact(certificate: Path) -> bool:
    return file_digest(certificate)[:_NAME_LENGTH] == certificate.stem


def lost_certificates(output: str) -> bool:
    """Whether a job's output cites a certificate that was deleted."""
    try:
        entries = read_parameters(output) if output.endswith(".h5") else read_json([output])
    except InputError:  # it is yet to be made, or its next reader will say what is wrong
        return False
    return any(
        not Path(entry["certificate"]).exists() for entry in entries.values() if "certificate" in entry
    )


def tie_run_to_plan(results: Path, run_sha256: str, plan_sha256: str) -> None:
    """A run keeps the plan that first scored it, since to choose a plan after its run voids the proof."""
    record = results / "scored" / f"{run_sha256[:_NAME_LENGTH]}.json"
    if not record.exists():
        write_json(record, {"plan_sha256": plan_sha256})
    if (first := read_json([record])["plan_sha256"]) != plan_sha256:
        raise InputError(
            f"This run was scored by another plan, {results}/certificates/{first[:_NAME_LENGTH]}.h5, and a "
            "plan must be fixed before its runs. Give a new plan a study and a folder of its own. If the "
            f"first plan was named by mistake, delete {record} and run with --forcerun score_run."
        )


def cached(
    job: Job, compute: Callable[[Scenario], Any], scenario: Scenario, is_valid: Callable[[Any], bool] = bool
) -> Any:
    """What this code has computed for this scenario before, in whichever study, or else computes now."""
    key = digest([job.settings["code"], scenario])
    path, known = job.results / "cache" / f"{key}.json", None
    try:
        entry = json.loads(path.read_bytes())
        known = entry["value"] if entry["checksum"] == digest([key, entry["value"]]) else None
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        pass
    if known is None or not is_valid(known):
        known = compute(scenario)
        write_json(path, {"value": known, "checksum": digest([key, known])})
    return known


def write_json(path: str | Path, value: object) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(value, indent=1))


def read_json(paths: Sequence[str | Path]) -> dict[str, Any]:
    """The entries of all these files."""
    entries: dict[str, Any] = {}
    for path in paths:
        with decoding(path):
            entries |= json.loads(Path(path).read_bytes())
    return entries
