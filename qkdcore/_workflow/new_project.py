"""`qkdcore init`."""

import os
import shlex
from pathlib import Path

from qkdcore._atomic import atomic_path
from qkdcore._errors import InputError
from qkdcore._replacing import unwritable
from qkdcore._workflow.planning.layout import WORKFLOW

_STARTER = Path(__file__).with_name("starter")
_END_OF_PAPER = "  # End of the paper's studies."


def init_project(directory: Path, paper: bool = False) -> str:
    """Write a config with its tables, all or none, unless one of them is already there."""
    contents = _papers_files() if paper else _starter_files()
    files = {directory / "config" / name: content for name, content in contents.items()}
    if existing := [str(target) for target in files if os.path.lexists(target)]:
        raise InputError(f"Nothing was written, so as not to overwrite {', '.join(existing)}.")
    written: list[Path] = []
    for target, content in files.items():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(target) as partial:
                partial.write_bytes(content)
        except OSError as error:
            for earlier in written:  # they would stand in the way of a second try
                earlier.unlink()
            raise unwritable(target, error) from error
        written.append(target)
    listed = "".join(f"Wrote {target}\n" for target in written)
    return f"{listed}Edit them, or try them as they are: cd {shlex.quote(str(directory))} && qkdcore run"


def _starter_files() -> dict[Path, bytes]:
    files = sorted(path for path in _STARTER.rglob("*") if path.is_file())
    return {path.relative_to(_STARTER): path.read_bytes() for path in files}


def _papers_files() -> dict[Path, bytes]:
    """The default config begins with the paper's studies."""
    config, schema = WORKFLOW / "config/config.yaml", WORKFLOW / "config/config.schema.json"
    studies, end, _ = config.read_text("utf-8").partition(_END_OF_PAPER)
    if not end:
        raise InputError(
            f"The paper's studies are taken from {config}, which has lost the comment that marks their end. "
            "Restore that file."
        )
    return {Path(config.name): f"{studies.rstrip()}\n".encode(), Path(schema.name): schema.read_bytes()}
