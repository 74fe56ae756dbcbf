"""Snakemake ignores params under `--rerun-triggers mtime`, and once its records are lost. A rate must not be
stale even then, so each job also has an input file that changes when its params do."""

import secrets
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._store.json_files import read_json
from qkdcore._store.studies import read_parameters
from qkdcore._workflow.planning.digests import digest


def stamp_file(output: str, params: list[object], cites_certificates: bool) -> str:
    file, stamp = Path(".snakemake/params", digest(output)), digest(params)
    if cites_certificates and _lost_a_certificate(output):
        stamp += secrets.token_hex()
    if not (file.exists() and file.read_text().startswith(stamp)):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(stamp)
    return str(file)


def _lost_a_certificate(output: str) -> bool:
    try:
        entries = read_parameters(output) if output.endswith(".h5") else read_json([output])
    except InputError:  # it is yet to be made, or its next reader will say what is wrong
        return False
    return not all(
        Path(entry["certificate"]).exists() for entry in entries.values() if "certificate" in entry
    )
