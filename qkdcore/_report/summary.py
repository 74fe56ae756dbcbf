"""The end of a run: what was certified and where it lies, or an error that names each gap."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from qkdcore._errors import CertificationError, InconsistentDataError, InputError

Rows = Sequence[dict[str, str]]

_MOST_NAMED = 20
# The first that applies gives the exit status.
_ERRORS = {"failed": CertificationError, "refused": InputError, "inconsistent": InconsistentDataError}


def summarize(results: Path, studies: int, points: Rows, runs: Rows, notes: Sequence[str]) -> str:
    """Raises an error that names the gaps, if a point has no rate or a run has no length."""
    lines = [f"Built {studies} stud{'y' if studies == 1 else 'ies'}."]
    for rows, noun in ((points, "point"), (runs, "measured run")):
        if rows:
            count = Counter(row["status"] for row in rows)
            lines.append(f"  {_counted(rows, noun)}: {count['key']:,} with key, {count['no_key']:,} without")
    if forecasts := [row for row in points if row["forecast"] == "true"]:
        lines.append(f"  Forecasts, and no lengths to hash to: {_counted(forecasts, 'point')}")
    ending = [
        *notes,
        *_listed([row for row in runs if row["notes"]], "run", "a note", "notes"),
        f"Results are in {results}/: key_rates.csv, figures/, tables/, report/ and certificates/.",
    ]
    gaps = [
        *_listed([row for row in points if row["status"] in _ERRORS], "point", "no key rate", "reason"),
        *_listed([row for row in runs if row["status"] in _ERRORS], "run", "no key length", "reason"),
        "All others are finished, and the tables and figures mark the gaps.",
    ]
    for status, error in _ERRORS.items():
        if any(row["status"] == status for row in (*points, *runs)):
            raise error("\n".join([*gaps, *ending]))
    return "\n".join([*lines, *ending])


def _counted(rows: Rows, noun: str) -> str:
    return f"{len(rows):,} {noun}s" if len(rows) > 1 else f"1 {noun}"


def _listed(rows: Rows, noun: str, what: str, column: str) -> list[str]:
    if not rows:
        return []
    lines = [f"{_counted(rows, noun)} {'have' if len(rows) > 1 else 'has'} {what}."]
    lines += [f"  {_place(row)}: {row[column]}" for row in rows[:_MOST_NAMED]]
    if len(rows) > _MOST_NAMED:
        lines.append(f"  and {len(rows) - _MOST_NAMED} more")
    return lines


def _place(row: dict[str, str]) -> str:
    named = (f'{key} "{row[key]}"' for key in ("panel", "curve", "run") if row.get(key))
    return ", ".join(
        [f"study {row['study']}", *named, *([row["point"]] if row.get("sweep_parameter") else [])]
    )
