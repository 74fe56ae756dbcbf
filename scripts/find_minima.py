"""The least value of each witness for each photon number, from stored POVMs."""

from typing import Any

from qkdcore._analysis.minima import Minima, find_minima, least_value
from qkdcore._analysis.povm import Povm
from qkdcore._workflow import tasks
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.stage import Inputs, load_curve, store_items


def main(job: Job) -> None:
    curve = load_curve(job)
    povms = Inputs(job.input["povm"], Povm, tasks.povm(curve))

    def for_a_rate(task: Any) -> Minima:
        relaxation, method = task
        return find_minima(relaxation, povms[tasks.optics_of(relaxation)], method)

    def for_a_figure(task: Any) -> Minima:
        optics, dark_count, witness, method = task
        povm = povms[optics]
        photons = range(1, povm.depth + 1)
        return Minima({(witness, n): least_value(povm, dark_count, witness, n, method) for n in photons})

    store_items(job, Minima, tasks.minima(curve), for_a_figure if curve.witness else for_a_rate)


if __name__ == "__main__":
    run_job(main)
