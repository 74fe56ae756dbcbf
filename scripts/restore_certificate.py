"""Solve one point again, as its certificate was deleted."""

from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.solving import point_solver


def main(job: Job) -> None:
    ((name, task),) = job.order.items()
    point_solver(job)(name, task)


if __name__ == "__main__":
    run_job(main)
