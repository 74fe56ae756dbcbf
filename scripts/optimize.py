"""The best parameters for each point of a curve. The stages after it certify them."""

from dataclasses import asdict
from functools import partial
from typing import Any

from qkdcore._errors import InputError
from qkdcore._model.scenario import Scenario
from qkdcore._optimize.search import best_settings
from qkdcore._optimize.search_space import can_be_free
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._store.json_files import write_json
from qkdcore._store.stages import Failure
from qkdcore._workflow.bookkeeping.cache import cached
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import attempt, load_curve
from qkdcore._workflow.planning.digests import digest


def search(task: tuple[Scenario, list[str]]) -> dict[str, Any]:
    with one_blas_thread():
        best, settings = best_settings(*task)
    # Which intensity makes key is no number to plot. The scenario holds it, and a note says it.
    numbers = {key: value for key, value in settings.items() if not isinstance(value, bool)}
    return {"settings": numbers, "scenario": asdict(best)}


def main(job: Job) -> None:
    optima = {}
    for point in load_curve(job).points:
        swept = {key.replace("pair_rate_hz", "pairs_per_round") for key in point.swept}
        held = sorted(filter(can_be_free, swept))
        found = attempt(point.name, partial(cached, job, search), (point.scenario, held))
        entry = {"failure": asdict(found)} if isinstance(found, Failure) else found
        if both := swept & entry.get("settings", {}).keys():
            raise InputError(f"{min(both)} is both swept and optimized: list the free keys under optimize.")
        optima[point.name] = {"from": digest(point.scenario), **entry}
    write_json(job.output[0], optima)
