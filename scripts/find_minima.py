"""The least value of each witness for each photon number, from stored POVMs."""

from typing import Any

from qkdcore._analysis.minima import Minima, find_minima
from qkdcore._analysis.povm import Povm
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import Inputs, load_curve, store_items
from qkdcore._workflow.planning import tasks


def main(job: Job) -> None:
    curve = load_curve(job)
    povms = Inputs(job.input["povm"], Povm, tasks.povm(curve))

    def minima(task: Any) -> Minima:
        relaxation, method = task
        return find_minima(relaxation, povms[tasks.optics_of(relaxation)], method)

    store_items(job, Minima, tasks.minima(curve), minima)
