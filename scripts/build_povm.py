"""Bob's operators for each receiver of a chunk."""

from qkdcore._analysis.povm import Povm, build_povm
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.stage import store_items


def main(job: Job) -> None:
    store_items(job, Povm, lambda _, task: build_povm(task.optics, task.depth))


if __name__ == "__main__":
    run_job(main)
