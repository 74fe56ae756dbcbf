"""Machine-checked BB84 key rates for receivers with detection-efficiency mismatch.

The names in `__all__` are the whole public interface; every module that starts with `_` is private.
"""

import os
from collections.abc import Mapping
from typing import Any

from qkdcore._errors import CertificationError, InconsistentDataError, InputError, QkdcoreError
from qkdcore._result import KeyRateResult, Verification

__version__ = "0.1.0"
__all__ = [
    "CertificationError",
    "InconsistentDataError",
    "InputError",
    "KeyRateResult",
    "QkdcoreError",
    "Verification",
    "key_rate",
    "verify",
]


def key_rate(
    scenario: Mapping[str, Any] | str | os.PathLike[str], *, certificate: str | os.PathLike[str] | None = None
) -> KeyRateResult:
    """The certified key rate of a scenario, given as a mapping or as the path of a YAML or JSON file.

    If `certificate` is a path, the proof is stored there for `verify`.

    Raises InputError for bad input, InconsistentDataError for observations that no state can produce,
    and CertificationError if no rate could be proven. "No key" is a result, with `key_rate` zero.
    """
    from qkdcore._pipeline.rate import (
        rate_and_store,  # late, so that `verify` and the workflow load no solver
    )

    return rate_and_store(scenario, certificate)


def verify(certificate: str | os.PathLike[str]) -> Verification:
    """Recheck a stored certificate in ball arithmetic, without any solver.

    Raises CertificationError if it does not prove its claim, and InputError if it cannot be read.
    """
    from qkdcore._pipeline.verify import verify_file

    return verify_file(certificate)
