"""Snakemake ignores params under `--rerun-triggers mtime`, and once its records are lost. A rate must not be
stale even then, so each job also has an input file that changes when its params do."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._store.json_files import read_json
from qkdcore._store.studies import read_parameters
from qkdcore._workflow.jobs.orphans import orphans_mark
from qkdcore._workflow.planning.digests import digest

_planned: dict[str, list[str]] = {}  # by output. The files may be changed by another process.


def stamp_file(output: str, params: list[object], cites_certificates: bool) -> str:
    file, stamp = Path(".snakemake/params", digest(output)), digest(params)
    _planned[output] = [str(file), stamp]
    stamp += orphans_mark(file)
    if cites_certificates and _lost_a_certificate(output):
        stamp += secrets.token_hex()
    if not (file.exists() and file.read_text().startswith(stamp)):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(stamp)
    return str(file)


def planned(outputs: Sequence[str]) -> list[str]:
    """A job's stamp file and the digest of its params, or nothing if it has no outputs."""
    return _planned.get(outputs[0], []) if outputs else []


def _lost_a_certificate(output: str) -> bool:
    try:
        entries = read_parameters(output) if output.endswith(".h5") else read_json([output])
    except InputError:  # it is yet to be made, or its next reader will say what is wrong
        return False
    return not all(
        Path(entry["certificate"]).exists() for entry in entries.values() if "certificate" in entry
    )
