"""What a call into qkdcore needs of its process: python-flint's precision, and one thread of BLAS."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from flint import ctx
from threadpoolctl import ThreadpoolController

_TURN = threading.RLock()
_USUAL_BITS = 53  # python-flint's default

# A child that is forked during another thread's turn would wait for it for ever.
os.register_at_fork(before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release)


@contextmanager
def exclusive() -> Iterator[None]:
    """python-flint's working precision is global to the process, so calls into qkdcore take turns."""
    with _TURN, ctx.workprec(_USUAL_BITS):
        yield


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds."""
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """The blocks are too small for threaded linear algebra, which only slows them down."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit
