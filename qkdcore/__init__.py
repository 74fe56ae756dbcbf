"""Machine-checked BB84 key rates for receivers with detection-efficiency mismatch.

The names in `__all__` are the whole public interface; every module that starts with `_` is private.
"""

import os
from collections.abc import Mapping
from typing import Any

from qkdcore._errors import CertificationError, InconsistentDataError, InputError, QkdcoreError
from qkdcore._result import KeyLengthResult, KeyRateResult, OptimizedResult, Verification

__version__ = "0.3.0"
__all__ = [
    "CertificationError",
    "InconsistentDataError",
    "InputError",
    "KeyLengthResult",
    "KeyRateResult",
    "OptimizedResult",
    "QkdcoreError",
    "Verification",
    "key_length",
    "key_rate",
    "optimize",
    "report",
    "verify",
]


def key_rate(
    scenario: Mapping[str, Any] | str | os.PathLike[str], *, certificate: str | os.PathLike[str] | None = None
) -> KeyRateResult:
    """The certified key rate of a scenario, given as a mapping or as the path of a YAML or JSON file.

    If `certificate` is a path, the proof is stored there for `verify`. Under `finite` that file is the plan
    for `key_length`, and the result is its forecast.

    Raises InputError for bad input, InconsistentDataError for observations that no state can produce,
    and CertificationError if no rate could be proven. "No key" is a result, with `key_rate` zero.
    """
    from qkdcore._pipeline.rate import (
        rate_and_store,  # late, so that `verify` and the workflow load no solver
    )

    return rate_and_store(scenario, certificate)


def key_length(
    plan: str | os.PathLike[str],
    run: str | os.PathLike[str],
    leak: float,
    *,
    reading: Mapping[str, Any] | None = None,
) -> KeyLengthResult:
    """The secure key length of the run whose counts are in the table `run`, under a plan made before it.

    `leak` is the limit, in bits, on all messages of error correction in both directions, as set from public
    data. `reading` holds the keys of a scenario's `counts` section that say how to read the table.

    Raises CertificationError if the plan does not prove its scores, InputError for bad input or a plan made
    from these same counts, and InconsistentDataError for counts that do not fit the plan's devices.
    """
    from qkdcore._pipeline.scoring import length_of_file

    return length_of_file(plan, run, leak, reading)


def optimize(
    scenario: Mapping[str, Any] | str | os.PathLike[str], *, output: str | os.PathLike[str] | None = None
) -> OptimizedResult:
    """The settings that give a simulated scenario the most key, and their certified result.

    It is never below that of the given settings. If `output` is a path, the best scenario is written there.
    Raises as `key_rate` does, and InputError for measured counts.
    """
    from qkdcore._optimize.search import optimize_and_store

    return optimize_and_store(scenario, output)


def report(
    certificate: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    run: str | os.PathLike[str] | None = None,
    leak: float | None = None,
    reading: Mapping[str, Any] | None = None,
) -> None:
    """Recheck a certificate or a plan, and write one offline HTML page about it to `output`.

    With `run` and `leak`, the page gives that run's key length; they and `reading` are as in `key_length`.
    Raises as `verify` and `key_length` do, and InputError if `output` is a file that is no such page.
    """
    from qkdcore._pipeline.report import write_report

    write_report(certificate, output, run, leak, reading)


def verify(certificate: str | os.PathLike[str]) -> Verification:
    """Recheck a stored certificate in ball arithmetic, without any solver.

    Raises CertificationError if it does not prove its claim, and InputError if it cannot be read.
    """
    from qkdcore._pipeline.verify import verify_file

    return verify_file(certificate)
