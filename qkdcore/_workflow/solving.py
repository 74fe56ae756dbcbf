"""The solve stage: from stored POVMs, observations and bounds to a certificate for each point."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._errors import InputError
from qkdcore._pipeline.certify import Prepared, certify
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult
from qkdcore._store import Failure, read_stage, write_certificate
from qkdcore._workflow.job import Job
from qkdcore._workflow.layout import certificate_file
from qkdcore._workflow.ledger import read_ledger
from qkdcore._workflow.orders import AnalysisTask, SolveTask
from qkdcore._workflow.stage import Inputs


def point_solver(job: Job) -> Callable[[str, SolveTask], KeyRateResult]:
    povms = Inputs(job, "povm", Povm)
    observations = Inputs(job, "observations", Observations)
    bounds = Inputs(job, "bounds", PhotonBounds)

    def prepared(analysis: AnalysisTask) -> Prepared:
        stored = bounds[analysis.bounds] if analysis.bounds else PhotonBounds(tails=(), excess=())
        return Prepared(analysis.relaxation, povms[analysis.povm], stored)

    def solve(name: str, point: SolveTask) -> KeyRateResult:
        analyses = [prepared(analysis) for analysis in point.analyses]
        with one_blas_thread():
            certified = certify(point.scenario, observations[point.observations], analyses)
        path = Path(certificate_file(name))
        path.parent.mkdir(exist_ok=True)
        write_certificate(path, certified.certificate, certified.result, certified.observations)
        return certified.result

    return solve


def already_certified(job: Job) -> dict[str, KeyRateResult]:
    """The job's points that an earlier form of their sweep has solved. A name covers scenario and code."""
    superseded = read_ledger().superseded
    found: dict[str, KeyRateResult | Failure] = {}
    for file in sorted({superseded[name] for name in job.order if name in superseded}):
        with contextlib.suppress(InputError):  # then the points are solved again
            found |= read_stage(file, KeyRateResult)
    return {
        name: result
        for name, result in found.items()
        if isinstance(result, KeyRateResult) and Path(certificate_file(name)).is_file()
    }
