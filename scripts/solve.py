"""A certified key rate and its certificate for each point of a chunk."""

from qkdcore._result import KeyRateResult
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.solving import already_certified, point_solver
from qkdcore._workflow.stage import store_items


def main(job: Job) -> None:
    finished, solve = already_certified(job), point_solver(job)
    store_items(job, KeyRateResult, lambda name, task: finished.get(name) or solve(name, task))


if __name__ == "__main__":
    run_job(main)
