"""A rate as users get it: with hints if refused, and a note if its table's form costs key."""

from collections.abc import Callable
from dataclasses import replace

from qkdcore._advice.forms import form_note, with_form_note
from qkdcore._advice.hints import with_hints
from qkdcore._pipeline.certify import Certified
from qkdcore._pipeline.threads import one_blas_thread


def advised(certify: Callable[[], Certified]) -> Certified:
    with one_blas_thread(), with_hints():
        certified = certify()
        note = form_note(certified.certificate.scenario, certified.observations, certified.result.renyi_order)
    return replace(certified, result=with_form_note(certified.result, note))
