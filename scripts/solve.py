"""A certified key rate for each point of a curve. Each certificate is archived as soon as it is proven."""

from dataclasses import asdict, replace
from typing import Any

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.minima import Minima, tails_of_station
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._pipeline.advised import advised
from qkdcore._pipeline.certify import Certified, certify
from qkdcore._pipeline.parts import certify_key
from qkdcore._result import KeyRateResult
from qkdcore._store.archive import archive_certificate, is_intact
from qkdcore._store.certificates import write_proofs
from qkdcore._workflow.bookkeeping.cache import cached
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import Inputs, load_curve, store_items
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest


def main(job: Job) -> None:
    curve = load_curve(job)
    povms = Inputs(job.input["povm"], Povm, tasks.povm(curve))
    observations = Inputs(job.input["observations"], Observations, tasks.observations(curve))
    bounds = Inputs(job.input["bounds"], PhotonBounds, tasks.bounds(curve))
    of_alice = tasks.minima(replace(curve, of_alice=True)) if curve.is_entangled else {}
    alices_minima = Inputs(job.input.get("alices_minima", []), Minima, of_alice)
    archive, certificates = job.results / "certificates", {}

    def certify_part(scenario: Scenario) -> Certified:
        method, experiment = tasks.method_of(scenario), tasks.experiment_of(scenario)
        analyses = []
        for relaxation in tasks.analyses(scenario):
            hers = relaxation.station
            tails = tails_of_station(hers, alices_minima[hers, method]) if hers else ()
            stored = povms[tasks.optics_of(relaxation)], bounds[relaxation, method, experiment]
            analyses.append(Prepared(relaxation, *stored, station_tails=tails))
        return advised(lambda: certify(scenario, observations[experiment], analyses))

    def solve(scenario: Scenario) -> dict[str, Any]:
        key = certify_key(scenario, certify_part)
        path = archive_certificate(
            job.results,
            lambda draft: write_proofs(draft, scenario, key.proofs, key.result, key.observations),
        )
        return {"result": asdict(key.result), "certificate": path.name}

    def rate(scenario: Scenario) -> KeyRateResult:
        solved = cached(job, solve, scenario, lambda known: is_intact(archive / known["certificate"]))
        certificates[digest(scenario)] = str(archive / solved["certificate"])
        return KeyRateResult(**solved["result"])

    store_items(job, KeyRateResult, tasks.scenarios(curve), rate, certificates)
