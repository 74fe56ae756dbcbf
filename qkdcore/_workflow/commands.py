"""`qkdcore init` and `qkdcore run`."""

import os
import re
import runpy
import shlex
import sys
from itertools import pairwise
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._input import read_yaml
from qkdcore._store.atomic import atomic_path
from qkdcore._workflow.layout import workflow_folder

_STARTER = Path(__file__).with_name("starter")
_SETS_PARALLELISM = re.compile(r"-[a-zA-Z]*[jc].*|--(jobs|cores|executor|profile|workflow-profile)(=.*)?")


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


def run_workflow(arguments: tuple[str, ...]) -> int:
    """Snakemake runs in this very process, so that whatever stops the one stops the other."""
    _check_config_file(arguments)
    sized = "SNAKEMAKE_PROFILE" in os.environ or any(map(_SETS_PARALLELISM.fullmatch, arguments))
    defaults = [] if sized else ["--cores", "all"]
    snakefile = str(workflow_folder() / "Snakefile")
    own_arguments = sys.argv
    sys.argv = ["snakemake", *defaults, "--snakefile", snakefile, "--rerun-incomplete", *arguments]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    finally:
        sys.argv = own_arguments
    return 0


def _check_config_file(arguments: tuple[str, ...]) -> None:
    """Snakemake opens it before the Snakefile does, and would answer a slip with a traceback."""
    for argument, following in pairwise((*arguments, "")):
        option, _, attached = argument.partition("=")
        if option in ("--configfile", "--configfiles") and (path := attached or following):
            read_yaml(path)
