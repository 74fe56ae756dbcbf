"""The bounds b_k, from stored minima and observations."""

from typing import Any

from qkdcore._analysis.minima import Minima
from qkdcore._analysis.photon_bounds import PhotonBounds, bound_photon_numbers
from qkdcore._observations import Observations
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import Inputs, load_curve, store_items
from qkdcore._workflow.planning import tasks


def main(job: Job) -> None:
    curve = load_curve(job)
    minima = Inputs(job.input["minima"], Minima, tasks.minima(curve))
    observations = Inputs(job.input["observations"], Observations, tasks.observations(curve))

    def bounds(task: Any) -> PhotonBounds:
        relaxation, method, experiment = task
        return bound_photon_numbers(
            relaxation, minima[tasks.bobs_side(relaxation), method], observations[experiment]
        )

    store_items(job, PhotonBounds, tasks.bounds(curve), bounds)
