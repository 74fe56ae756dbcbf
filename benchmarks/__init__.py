"""Benchmarks, each run as `python -m benchmarks.NAME` from the repository's root, on one thread."""

import os
import sys

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
if "numba" not in sys.modules:  # as in the tests; once loaded, it refuses to compile after such a change
    os.environ["NUMBA_NUM_THREADS"] = "1"
