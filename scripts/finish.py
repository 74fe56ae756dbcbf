"""Remove what earlier configs left, and fail if a point has no rate."""

from pathlib import Path

from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.layout import KEY_RATES
from qkdcore._workflow.ledger import remove_stale, remove_stale_orders
from qkdcore._workflow.verdict import require_every_rate


def main(job: Job) -> None:
    for file in remove_stale(job.order):
        print(f"removed {file}", file=job.log)
    remove_stale_orders()
    require_every_rate(Path(KEY_RATES))
    job.outputs[0].touch()


if __name__ == "__main__":
    run_job(main)
