"""Lengths as users get them: with hints if refused, and with advice on the plan and the table's form."""

import hashlib
import math
import os
from collections.abc import Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from qkdcore._advice.forms import form_note, with_form_note
from qkdcore._advice.hints import with_hints
from qkdcore._advice.plan_forms import stored_form_note
from qkdcore._advice.staleness import Staleness
from qkdcore._checker.runs.plans import Form
from qkdcore._errors import InputError
from qkdcore._input import read_run
from qkdcore._model.scenario import Counts
from qkdcore._observations import observe
from qkdcore._pipeline.length import Scorer
from qkdcore._pipeline.stored_forecast import stored_forecast
from qkdcore._pipeline.storing import store_image
from qkdcore._pipeline.threads import exclusive, one_blas_thread
from qkdcore._pipeline.verify import read_verified
from qkdcore._result import KeyLengthResult
from qkdcore._store.container import FilePath, read_image


class OpenPlan:
    """The content of a plan's file, verified once. `path` only names it in messages."""

    def __init__(self, path: FilePath, image: bytes) -> None:
        with exclusive(), one_blas_thread():
            verified = read_verified(path, image)
            if verified.plan is None:
                raise InputError(
                    f"{os.fspath(path)} certifies an asymptotic rate, and is no plan. Add the section "
                    "`finite` to its scenario, and store a plan with `qkdcore rate --certificate`."
                )
            self.verified = verified
            self.image, self.sha256 = image, hashlib.sha256(image).hexdigest()
            self.scenario = verified.plan.scenario
            self.forecast = stored_forecast(verified.plan, verified.observations)
            self._scorer = Scorer(verified.plan, self.sha256)
            self._staleness = Staleness(verified.plan)
            self._form_note = cache(self._find_form_note)

    def length(self, run: object, leak: float, reading: Mapping[str, Any] | None = None) -> KeyLengthResult:
        bits = _bits_of(leak)
        with exclusive():
            return self.length_of_table(read_run(run, self.scenario, reading), bits)

    def length_of_table(self, table: Counts, leak: float) -> KeyLengthResult:
        with exclusive(), one_blas_thread():
            with with_hints():
                result, scored = self._scorer.length(table, leak)
            result = with_form_note(result, self._form_note(table.outcomes))
            return self._staleness.assess(result, scored, self._scorer.proofs_for(table.outcomes))

    def save(self, path: FilePath) -> Path | None:
        with exclusive():
            return store_image(Path(path), self.image)

    def _find_form_note(self, form: Form) -> str | None:
        plan, layout = self._scorer.stored, self.scenario.receiver.layout
        if form == layout.click_names:
            return None
        if form == plan.parts[0].own.plan.outcomes:  # none of its proofs shows what a full table could give
            first = plan.parts[0].scenario
            return form_note(first, observe(first), plan.renyi_order)
        return stored_form_note(self.scenario, form, self._scorer.forecast)


def _bits_of(leak: float) -> float:
    if isinstance(leak, bool) or not isinstance(leak, Real) or not 0 <= leak < 1e300:
        raise InputError(f"The leak is a number of bits, at least 0, and not {leak!r}.")
    bits = float(leak)
    if bits < leak or bits >= 2**53:  # where a double may have lost digits of the number that was meant
        return math.nextafter(bits, math.inf)
    return bits


def open_plan(path: FilePath) -> OpenPlan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A stored plan is named by its path, and not by the type {type(path).__name__}. A Plan has its "
            "own method `length`."
        )
    return OpenPlan(path, read_image(path))


def length_of_file(
    plan: FilePath, run: object, leak: float, options: Mapping[str, Any] | None = None
) -> KeyLengthResult:
    _bits_of(leak)  # before the check, so that a slip costs no work
    return open_plan(plan).length(run, leak, options)
