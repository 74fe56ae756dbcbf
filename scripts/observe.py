"""The observed probabilities of each point of a curve, simulated or from counts."""

from qkdcore._observations import Observations, observe
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import load_curve, store_items
from qkdcore._workflow.planning import tasks


def main(job: Job) -> None:
    store_items(job, Observations, tasks.observations(load_curve(job)), observe)
