"""A rate as users get it: with hints if refused, and with advice on what costs key."""

from collections.abc import Callable
from dataclasses import replace

from qkdcore._advice.hints import with_hints
from qkdcore._advice.notes import with_advice
from qkdcore._caveats.guard_messages import in_words
from qkdcore._pipeline.certify import Certified, Progress, silent
from qkdcore._pipeline.threads import one_blas_thread


def advised(
    certify: Callable[[], Certified], thorough: bool = False, progress: Progress = silent
) -> Certified:
    with one_blas_thread(), with_hints(), in_words():
        certified = certify()
        return replace(certified, result=with_advice(certified, thorough, progress))
