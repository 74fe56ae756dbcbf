"""The end of a run: an error that names each point without a rate."""

import csv
from pathlib import Path

from qkdcore._errors import CertificationError, InconsistentDataError

_MOST_NAMED = 20


def require_every_rate(table: Path) -> None:
    with table.open(encoding="utf-8", newline="") as file:
        failed = [row for row in csv.DictReader(file) if row["certified"] != "true"]
    if not failed:
        return
    lines = [
        f"{len(failed)} point{'s have' if len(failed) > 1 else ' has'} no key rate. "
        f"All others are finished, and {table} and the figures mark the gaps.",
        *(f"  {_place(row)}: {row['reason']}" for row in failed[:_MOST_NAMED]),
    ]
    if len(failed) > _MOST_NAMED:
        lines.append(f"  and {len(failed) - _MOST_NAMED} more")
    inconsistent = all(row["status"] == "inconsistent" for row in failed)
    raise (InconsistentDataError if inconsistent else CertificationError)("\n".join(lines))


def _place(row: dict[str, str]) -> str:
    parts = [f"study {row['study']}", *(f'{key} "{row[key]}"' for key in ("panel", "curve") if row[key])]
    if row["sweep_parameter"]:
        parts.append(f"{row['sweep_parameter']} = {row['sweep_value']}")
    return ", ".join(parts)
