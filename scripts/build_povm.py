"""Bob's operators for each receiver of a curve."""

from qkdcore._analysis.povm import Povm, build_povm
from qkdcore._workflow import tasks
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.stage import load_curve, store_items


def main(job: Job) -> None:
    store_items(job, Povm, tasks.povm(load_curve(job)), lambda task: build_povm(*task))


if __name__ == "__main__":
    run_job(main)
