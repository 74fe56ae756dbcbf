"""Bob's operators for each receiver of a curve."""

from qkdcore._analysis.povm import Povm, build_povm
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import load_curve, store_items
from qkdcore._workflow.planning import tasks


def main(job: Job) -> None:
    store_items(job, Povm, tasks.povm(load_curve(job)), lambda task: build_povm(*task))
