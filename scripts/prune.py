"""Remove what the config no longer asks for, and list it."""

import sys
from pathlib import Path

from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.leftovers import leftovers


def main(job: Job) -> None:
    found = leftovers(Path(job.input["key_rates"][0]).parent, job.settings["names"])
    for path in found:
        path.unlink()
        print(f"Removed {path}")
        print(f"Removed {path}", file=sys.stderr)
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    print(f"Removed {len(found):,} file{'s' * (len(found) != 1)}.")


if __name__ == "__main__":
    run_job(main)
