"""Remove what the config no longer asks for, and list it."""

import sys
from pathlib import Path

from qkdcore._workflow.bookkeeping.leftovers import leftovers
from qkdcore._workflow.jobs.job import Job


def main(job: Job) -> None:
    found = leftovers(Path(job.input["key_rates"][0]).parent, job.settings["names"])
    for path in found:
        path.unlink()
        print(f"Removed {path}")
        print(f"Removed {path}", file=sys.stderr)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    print(f"Removed {len(found):,} file{'s' * (len(found) != 1)}.")
