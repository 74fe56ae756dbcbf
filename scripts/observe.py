"""The observed probabilities of each point of a curve, simulated or from counts."""

from qkdcore._analysis.observations import Observations, observe
from qkdcore._workflow import tasks
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.stage import load_curve, store_items


def main(job: Job) -> None:
    store_items(job, Observations, tasks.observations(load_curve(job)), observe)


if __name__ == "__main__":
    run_job(main)
