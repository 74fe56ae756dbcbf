"""`qkdcore init` and `qkdcore run`."""

import os
import re
import runpy
import shlex
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise, takewhile
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError
from qkdcore._input import read_yaml
from qkdcore._workflow.bookkeeping.hooks import cancel_timers
from qkdcore._workflow.planning.layout import WORKFLOW

_STARTER = Path(__file__).with_name("starter")
_SETS_PARALLELISM = re.compile(r"-[a-zA-Z]*[jc].*|--(jobs|cores|executor|profile|workflow-profile)(=.*)?")
_FULL_LOG, _SHOW_SNAKEFILE = "--full-log", "--show-snakefile"
_SETS_THE_LOG = re.compile(
    rf"{_FULL_LOG}|-[nkfF]*[pq].*|--(logger|quiet|verbose|printshellcmds|debug-dag)(=.*)?"
)


def init_project(directory: Path) -> str:
    """Write the starter config and its tables, unless one of them is already there."""
    files = {
        directory / "config" / source.relative_to(_STARTER): source
        for source in sorted(_STARTER.rglob("*"))
        if source.is_file()
    }
    if existing := [str(target) for target in files if os.path.lexists(target)]:
        raise InputError(f"Nothing was written, so as not to overwrite {', '.join(existing)}.")
    try:
        for target, source in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(target) as partial:
                partial.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from error
    written = "".join(f"Wrote {target}\n" for target in files)
    return f"{written}Edit them, or try them as they are: cd {shlex.quote(str(directory))} && qkdcore run"


def run_workflow(arguments: Sequence[str]) -> int:
    """Snakemake runs in this very process, so that whatever stops the one stops the other."""
    options = list(takewhile(lambda argument: argument != "--", arguments))
    snakefile = str(WORKFLOW / "Snakefile")
    if _SHOW_SNAKEFILE in options:
        print(snakefile)
        return 0
    _check_config_file(options)
    defaults = ["--quiet", "host"]  # in place of the profile's, which hides what the log and the bar need
    if "SNAKEMAKE_PROFILE" not in os.environ and not any(map(_SETS_PARALLELISM.fullmatch, options)):
        defaults += ["--cores", "all"]
    if not any(map(_SETS_THE_LOG.fullmatch, options)):
        sys.path.append(str(Path(__file__).with_name("plugins")))
        defaults += ["--logger", "qkdcore"]
    given = [*(option for option in options if option != _FULL_LOG), *arguments[len(options) :]]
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
    return 0


@contextmanager
def _writable_caches() -> Iterator[None]:
    """Snakemake and Matplotlib keep caches under HOME, which a container or a cluster may not let them."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "snakemake")  # noqa: PTH111
    with ExitStack() as stack:
        try:
            cache.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=cache).close()
        except OSError:
            spare = stack.enter_context(tempfile.TemporaryDirectory(prefix="qkdcore-"))
            os.environ["XDG_CACHE_HOME"] = spare
            os.environ.setdefault("MPLCONFIGDIR", spare)
        yield


def _check_config_file(arguments: Sequence[str]) -> None:
    """Snakemake opens it before the Snakefile does, and would answer a slip with a traceback."""
    for argument, following in pairwise((*arguments, "")):
        option, _, attached = argument.partition("=")
        if option in ("--configfile", "--configfiles") and (path := attached or following):
            read_yaml(path)
