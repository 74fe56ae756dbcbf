"""What every script shares: its order, its files, its log and its errors."""

import contextlib
import gc
import json
import pickle
import resource
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from qkdcore._errors import QkdcoreError
from qkdcore._workflow.layout import ERRORS

_INTERRUPTED = 130


@dataclass(frozen=True)
class Job:
    order: Any
    inputs: list[Path]
    outputs: list[Path]
    log: TextIO


def run_job(work: Callable[[Job], None]) -> None:
    """Run `work` for the command line ORDER LOG OUTPUT…, and end without a traceback if it fails."""
    order_file, log_file, *outputs = map(Path, sys.argv[1:])
    error_file = ERRORS / f"{order_file.stem}.json"
    try:
        error_file.unlink(missing_ok=True)
        order, inputs = pickle.loads(order_file.read_bytes())
        with log_file.open("w", encoding="utf-8", buffering=1) as log:
            try:
                work(Job(order, list(map(Path, inputs)), outputs, log))
            except Exception:
                traceback.print_exc(file=log)
                raise
            print(f"done in {time.process_time():.3f} s of CPU time, peak memory {_peak_mb()} MB", file=log)
        gc.freeze()  # spares the interpreter a last collection, which is a tenth of a small job
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except QkdcoreError as error:
        _fail(error_file, str(error), error.exit_status)
    except OSError as error:
        _fail(error_file, describe_os_error(error), 1)
    except MemoryError:
        _fail(error_file, f"There was not enough memory to make {outputs[0]}. Run fewer jobs at once.", 1)


def describe_os_error(error: OSError) -> str:
    place = f" ({error.filename})" if error.filename else ""
    return f"{error.strerror or error}{place}. Mend that and run again: finished work is kept."


def _fail(error_file: Path, message: str, exit_status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    with contextlib.suppress(OSError):  # the disk may be full
        error_file.write_text(json.dumps([message, exit_status]))
    sys.exit(exit_status)


def _peak_mb() -> int:
    with contextlib.suppress(OSError):  # on Linux, getrusage starts from the peak of the parent process
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 2**20
