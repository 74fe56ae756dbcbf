"""The workflow's archive: certificates, named by their content and never replaced, and the plan of each run.

No rule declares these files, since Snakemake deletes a job's outputs before it runs and when it fails.
"""

import hashlib
import secrets
from collections.abc import Callable
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._store.container import damaged
from qkdcore._store.json_files import read_json, write_json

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
            remedy = "Move it out of that folder and run again, which puts an intact copy in its place."
            raise damaged(target, "its content does not match its name", remedy)
    finally:
        draft.unlink(missing_ok=True)
    return target


def is_intact(certificate: Path) -> bool:
    return file_digest(certificate)[:_NAME_LENGTH] == certificate.stem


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


def file_digest(path: str | Path) -> str:
    """The SHA-256 of a file, or "" if there is none to read."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else ""
    except OSError:
        return ""
