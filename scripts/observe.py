"""The observed probabilities of each point of a chunk, simulated or from counts."""

from qkdcore._analysis.observations import Observations, observe
from qkdcore._model.scenario import Scenario
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.stage import store_items


def main(job: Job) -> None:
    store_items(job, Observations, lambda _, task: observe(Scenario(task.receiver, task.data)))


if __name__ == "__main__":
    run_job(main)
