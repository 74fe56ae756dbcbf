"""The workflow's archive: certificates, named by their content and never replaced.

No rule declares these files, since Snakemake deletes a job's outputs before it runs and when it fails.
"""

import hashlib
import secrets
from collections.abc import Callable
from pathlib import Path

from qkdcore._store.container import damaged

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


def file_digest(path: str | Path) -> str:
    """The SHA-256 of a file, or "" if there is none to read."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else ""
    except OSError:
        return ""
