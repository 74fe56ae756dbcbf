"""`qkdcore run`."""

import logging
import os
import re
import runpy
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise, takewhile
from pathlib import Path

from qkdcore._errors import QkdcoreError
from qkdcore._input import read_yaml
from qkdcore._workflow.bookkeeping import folder
from qkdcore._workflow.bookkeeping.hooks import cancel_timers, failed_prints
from qkdcore._workflow.jobs.job import MEND
from qkdcore._workflow.planning.layout import WORKFLOW

_SETS_PARALLELISM = re.compile(r"-[a-zA-Z]*[jc].*|--(jobs|cores|executor|profile|workflow-profile)(=.*)?")
_FULL_LOG, _SHOW_SNAKEFILE = "--full-log", "--show-snakefile"
_SETS_THE_LOG = re.compile(
    rf"{_FULL_LOG}|-[nkfF]*[pq].*|--(logger|quiet|verbose|printshellcmds|debug-dag)(=.*)?"
)


def run_workflow(arguments: Sequence[str]) -> int:
    """Snakemake runs in this very process, so that whatever stops the one stops the other."""
    options = list(takewhile(lambda argument: argument != "--", arguments))
    snakefile = str(WORKFLOW / "Snakefile")
    if _SHOW_SNAKEFILE in options:
        print(snakefile, flush=True)
        return 0
    for path in _values(options, "--configfile", "--configfiles"):
        read_yaml(
            path
        )  # Snakemake opens it before the Snakefile does, and would answer a slip with a traceback
    _require_temporary_files(options)
    defaults = []
    if "SNAKEMAKE_PROFILE" not in os.environ and not any(map(_SETS_PARALLELISM.fullmatch, options)):
        defaults += ["--cores", "all"]
    if not any(map(_SETS_THE_LOG.fullmatch, options)):
        sys.path.append(str(Path(__file__).with_name("plugins")))
        defaults += ["--logger", "qkdcore"]
    given = [*(option for option in options if option != _FULL_LOG), *arguments[len(options) :]]
    logging.raiseExceptions = False  # Snakemake begins its log before it reads the Snakefile
    own_arguments = sys.argv
    sys.argv = ["snakemake", *defaults, "--snakefile", snakefile, "--rerun-incomplete", *given]
    try:
        with _writable_caches():
            runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    finally:
        sys.argv = own_arguments
        cancel_timers()
        if failed_prints:
            raise failed_prints.pop()
        sys.stdout.flush()
    return 0


@contextmanager
def _writable_caches() -> Iterator[None]:
    """Snakemake and Matplotlib keep caches under HOME, which a container or a cluster may not let them."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snakemake")  # noqa: PTH111
    with ExitStack() as stack:
        try:
            cache.mkdir(parents=True, exist_ok=True)
            folder.probe(cache)
        except OSError:
            spare = stack.enter_context(tempfile.TemporaryDirectory(prefix="qkdcore-"))
            os.environ["XDG_CACHE_HOME"] = spare
            os.environ.setdefault("MPLCONFIGDIR", spare)
        yield


def _require_temporary_files(options: Sequence[str]) -> None:
    """Without them Snakemake stops before the Snakefile's own checks."""
    try:
        tempfile.gettempdir()
    except OSError as error:
        folder.withdraw_summary(Path(next(_values(options, "--directory", "-d"), ".")))
        raise QkdcoreError(
            f"No temporary file can be written: the disk is full or read-only. {MEND}"
        ) from error


def _values(options: Sequence[str], *names: str) -> Iterator[str]:
    for argument, following in pairwise((*options, "")):
        name, _, attached = argument.partition("=")
        if name in names and (value := attached or following):
            yield value
