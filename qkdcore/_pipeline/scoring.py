"""A length as users get it: with hints if refused, and a note if its table's form costs key."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from qkdcore._advice.forms import form_note, with_form_note
from qkdcore._advice.hints import with_hints
from qkdcore._checker.certificate import Certificate
from qkdcore._errors import InputError
from qkdcore._input import read_run
from qkdcore._model.scenario import Counts
from qkdcore._observations import observe
from qkdcore._pipeline.length import length_of_run
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._pipeline.verify import read_verified
from qkdcore._result import KeyLengthResult
from qkdcore._store.container import FilePath


def advised_length(plan: Certificate, table: Counts, leak: float) -> KeyLengthResult:
    with with_hints():
        result = length_of_run(plan, table, leak)
    run = replace(plan.scenario, data=table)
    return with_form_note(result, form_note(run, observe(run), result.renyi_order))


def length_of_file(
    plan: FilePath, run: FilePath, leak: float, options: Mapping[str, Any] | None = None
) -> KeyLengthResult:
    if isinstance(leak, bool) or not isinstance(leak, Real) or not 0 <= leak < 1e300:
        raise InputError(f"The leak is a number of bits, at least 0, and not {leak!r}.")
    certificate = read_verified(plan)[0].certificate
    if certificate.plan is None:
        raise InputError(
            f"{os.fspath(plan)} certifies an asymptotic rate, and is no plan. Add the section `finite` to "
            "its scenario, and store a plan with `qkdcore rate --certificate`."
        )
    bits = float(leak)
    if bits < leak or bits >= 2**53:  # where a double may have lost digits of the number that was meant
        bits = math.nextafter(bits, math.inf)
    with one_blas_thread():
        return advised_length(certificate, read_run(run, certificate.scenario, options), bits)
