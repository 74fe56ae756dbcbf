"""A counted table as a file, which replaces nothing that would be lost."""

import csv
import io
from pathlib import Path

from qkdcore._formulas import require_no_formulas
from qkdcore._replacing import holds_something, not_ours, replace_file
from qkdcore._tags.tallied import TITLE, Tallied, row_labels


def store_table(path: Path, tallied: Tallied) -> Path | None:
    """Returns where the earlier table is kept, if there was another."""
    content = _text(tallied).encode()
    return replace_file(path, lambda draft: draft.write_bytes(content), keep_earlier=require_replaceable)


def require_replaceable(path: Path) -> bool:
    """Returns whether a counted table is there. Its tags may be gone, so it is kept."""
    if not holds_something(path):
        return False
    if path.is_file():
        with path.open("rb") as earlier:
            if earlier.read(len(TITLE)) == TITLE.encode():
                return True
    raise not_ours(path, "table from `qkdcore tally`")


def _text(tallied: Tallied) -> str:
    source = tallied.scenario.source
    require_no_formulas([*(each.name for each in source.intensities), *row_labels(source), *tallied.columns])
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerows([[TITLE], ["intensity", "alice", *tallied.columns]])
    for i, intensity in enumerate(source.intensities):
        for x, state in enumerate(row_labels(source)):
            counts = [int(column[i, x]) for column in tallied.columns.values()]
            if (intensity.name, state) in source.rows() or any(counts):
                table.writerow([intensity.name, state, *counts])
    return text.getvalue()
