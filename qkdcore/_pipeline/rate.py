"""Every stage for one scenario, in memory. The workflow calls the same stages, and stores each."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qkdcore._analysis.observations import observe
from qkdcore._analysis.relaxations import plan_relaxations
from qkdcore._analysis.solve import prepare
from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._model.scenario import Scenario
from qkdcore._pipeline.certify import Certified, Prepared, certify
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._result import KeyRateResult

Progress = Callable[[str], None]


def silent(step: str) -> None:
    pass


def run_scenario(scenario: Scenario, progress: Progress = silent) -> Certified:
    relaxations = plan_relaxations(scenario)
    progress("working out the observations")
    observations = observe(scenario)

    def analyses() -> Iterator[Prepared]:
        for number, relaxation in enumerate(relaxations, 1):
            progress(f"solving analysis {number} of {len(relaxations)}, {relaxation.size.blocks:,} blocks")
            yield prepare(scenario, relaxation, observations)
        progress("checking the certificate")

    with one_blas_thread():
        return certify(scenario, observations, analyses())


def rate_and_store(
    source: Mapping[str, Any] | str | os.PathLike[str],
    certificate: str | os.PathLike[str] | None,
    progress: Progress = silent,
) -> KeyRateResult:
    if certificate is not None:
        _require_writable(Path(certificate))
    progress("reading the scenario")
    certified = run_scenario(load_scenario(source), progress)
    if certificate is not None:
        from qkdcore._store import write_certificate

        try:
            write_certificate(certificate, certified.certificate, certified.result, certified.observations)
        except OSError as error:
            raise InputError(f"{os.fspath(certificate)} cannot be written: {error.strerror}.") from error
    if certified.certificate.scenario.free:
        note = "The section `optimize` has no effect here: `qkdcore optimize` uses it."
        return replace(certified.result, notes=[*certified.result.notes, note])
    return certified.result


def _require_writable(path: Path) -> None:
    """Checked before the solve, so that a slip costs neither the work nor a table."""
    import h5py

    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")
    if path.exists() and not (
        path.is_file() and (path.stat().st_size == 0 or path.suffix == ".h5" or h5py.is_hdf5(path))
    ):
        raise InputError(f"{path} exists and is no HDF5 file, so it is not replaced. Choose another name.")
