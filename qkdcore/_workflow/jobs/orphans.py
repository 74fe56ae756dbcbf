"""A job goes on when Snakemake alone is killed. If the config is then edited and run, that orphan may put its
outdated output over the new one, which Snakemake's records call current. So it marks it for rebuilding."""

import secrets
from contextlib import suppress
from pathlib import Path


def mark_if_outdated(stamp_file: Path, planned: str) -> bool:
    """At a job's end: whether another config has been planned since. `planned` is the job's own stamp."""
    with suppress(FileNotFoundError):
        if stamp_file.read_text().startswith(planned):
            return False
    stamp_file.parent.mkdir(parents=True, exist_ok=True)
    stamp_file.with_suffix(".orphan").write_text(secrets.token_hex())
    return True


def orphans_mark(stamp_file: Path) -> str:
    """Part of every later stamp, so that the job runs once more."""
    mark = stamp_file.with_suffix(".orphan")
    return mark.read_text() if mark.exists() else ""
