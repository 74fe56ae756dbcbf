"""The least value of each witness for each photon number, from stored POVMs."""

from qkdcore._analysis.minima import Minima, find_minima, least_value
from qkdcore._analysis.povm import Povm
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.orders import TailsTask, WitnessTask
from qkdcore._workflow.stage import Inputs, store_items


def main(job: Job) -> None:
    povms = Inputs(job, "povm", Povm)

    def minima(_: str, task: TailsTask | WitnessTask) -> Minima:
        povm = povms[task.povm]
        if isinstance(task, TailsTask):
            return find_minima(task.relaxation, povm, task.analysis)
        return Minima(
            {
                (task.witness, n): least_value(povm, task.dark_count, task.witness, n, task.analysis)
                for n in range(1, task.max_photons + 1)
            }
        )

    store_items(job, Minima, minima)


if __name__ == "__main__":
    run_job(main)
