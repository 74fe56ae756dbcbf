"""The bounds b_k, from stored minima and observations."""

from qkdcore._analysis.minima import Minima
from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds, bound_photon_numbers
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.orders import BoundsTask
from qkdcore._workflow.stage import Inputs, store_items


def main(job: Job) -> None:
    minima = Inputs(job, "minima", Minima)
    observations = Inputs(job, "observations", Observations)

    def bounds(_: str, task: BoundsTask) -> PhotonBounds:
        return bound_photon_numbers(task.relaxation, minima[task.minima], observations[task.observations])

    store_items(job, PhotonBounds, bounds)


if __name__ == "__main__":
    run_job(main)
