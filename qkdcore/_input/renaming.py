"""A lab's own headings, such as Ch1, turned into what `rename` says that they mean."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator

from qkdcore._input.names import MAX_HEADING, folded, with_spaced_letters
from qkdcore._input.scenario.values import as_name, described, distinct_names
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.text import printable, quoted

MAX_RENAMES = 200

Renames = tuple[tuple[str, str], ...]  # a heading as it is written, and what it means
RenameMapping = Annotated[dict[str, str], BeforeValidator(lambda value: as_renames(value))]


def as_renames(value: object) -> dict[str, str]:
    if not isinstance(value, dict) or len(value) > MAX_RENAMES:
        raise ValueError(
            f"expected up to {MAX_RENAMES} headings, each with what it means, as {{Ch1: H, Ch2: V}}, "
            f"got {described(value)}"
        )
    meanings = dict(zip(distinct_names(value), map(as_name, value.values()), strict=True))
    for heading, meaning in meanings.items():
        if holds_number(meaning):
            raise ValueError(f"{quoted(heading)} must mean a name, and not the number {meaning}")
    return meanings


def renamed(text: str, renames: Renames) -> str:
    """Also within a longer heading, so that "Ch1 (%)", "Ch1 err" and "Ch1+Ch2" need no entries."""
    meanings, part, run = _patterns(renames)
    if not renames or len(text) > MAX_HEADING:
        return text
    if folded(text) in meanings:
        return meanings[folded(text)]

    def translated(found: re.Match[str]) -> str:
        parts = part.findall(found[0])
        if meanings.keys().isdisjoint(map(folded, parts)):
            return found[0]
        ours = [meanings.get(folded(each), each) for each in parts]
        return ("" if all(len(each) == 1 for each in ours) else "+").join(ours)

    spaced = with_spaced_letters(unicodedata.normalize("NFKC", text))
    changed = run.sub(translated, spaced)
    return text if changed == spaced else changed


@lru_cache(maxsize=8)
def _patterns(renames: Renames) -> tuple[dict[str, str], re.Pattern[str], re.Pattern[str]]:
    """The meanings, one heading, and a word made of headings, as a double click is."""
    meanings = {folded(heading): meaning for heading, meaning in renames}
    worded = sorted((heading for heading in meanings if not holds_number(heading)), key=len, reverse=True)
    # The other letters take part, so that with H and V swapped, HD becomes VD.
    part = "|".join([*(r"[\s_]*".join(map(re.escape, heading)) for heading in worded), "[hvdarl]"])
    run = rf"(?<![^\W_])(?>{part})+(?![^\W_])"
    return meanings, re.compile(part, re.IGNORECASE), re.compile(run, re.IGNORECASE)


def with_renames(grid: Grid, cells: Iterable[Cell], renames: Renames, setting: str) -> Grid:
    """The grid with the headings among `cells` renamed. Its errors say so, as they quote the new ones."""
    if not renames:
        return grid
    worded = (cell for cell in cells if cell.text and not holds_number(cell.text))
    texts = {
        (line.number, column): new
        for text, line, column in (*worded, *_numbered_headings(grid, renames, setting))
        if (new := renamed(text, renames)) != text
    }
    listing = printable(", ".join(f"{heading} is {meaning}" for heading, meaning in renames))
    return replace(grid.rewritten(texts), postscript=f"{grid.postscript} (after {setting}: {listing})")


def _numbered_headings(grid: Grid, renames: Renames, setting: str) -> list[Cell]:
    """Headings such as 1 and 2 look like values, so they must all stand in one row or one column."""
    numbers = {heading for heading, _ in renames if holds_number(heading)}
    if not numbers:
        return []
    places: dict[tuple[str, int], list[Cell]] = {}
    for line in grid.lines[:MAX_HEADER_ROWS]:
        for column, text in enumerate(line.cells):
            if text in numbers:
                for place in (("row", line.number), ("column", column)):
                    places.setdefault(place, []).append(line.at(column))
    whole = [cells for cells in places.values() if {cell.text for cell in cells} == numbers]
    if any(cells != whole[0] for cells in whole):
        raise grid.error(
            f"{setting} has the numbers {printable(', '.join(sorted(numbers)))}, which stand in several rows "
            "or columns. Put a word before those that are headings, as in Ch1"
        )
    return whole[0] if whole else []
