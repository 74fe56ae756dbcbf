"""Remove what the config no longer asks for, and list it."""

import sys

from qkdcore._workflow.bookkeeping.leftovers import leftovers
from qkdcore._workflow.jobs.job import Job


def main(job: Job) -> None:
    found = leftovers(job.results, job.settings["names"])
    for path in found:
        path.unlink()
        print(f"Removed {path}")
        print(f"Removed {path}", file=sys.stderr)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    print(f"Removed {len(found):,} {'file' if len(found) == 1 else 'files'}.")
