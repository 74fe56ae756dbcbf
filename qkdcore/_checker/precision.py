"""Too few bits can only make a true claim fail, and most claims need few. So those are tried first."""

from collections.abc import Callable

from flint import ctx

from qkdcore._errors import CertificationError


def prove_at(few_bits: int, full_bits: int, require: Callable[[], None]) -> None:
    """`require` raises CertificationError unless its claim is proven at the working precision."""
    try:
        with ctx.workprec(few_bits):
            require()
    except CertificationError:
        with ctx.workprec(full_bits):
            require()
