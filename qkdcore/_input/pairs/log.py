"""A log of pairs: a column for each count, as HV for Alice's H with Bob's V, and a row for each exposure."""

import re
from itertools import pairwise

from qkdcore._input import names
from qkdcore._input.counts.exactness import refuse_units
from qkdcore._input.names import FOLLOWED, OUTSIDE_WINDOW
from qkdcore._input.pairs.sides import (
    ALICE_FOLLOWED,
    ANY_ROW,
    SINGLES,
    Arranged,
    Sides,
    duration_unit,
    names_tell_apart,
    stations_in,
)
from qkdcore._input.tables.cells import holds_number, looks_numeric
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Grid, Line
from qkdcore._input.text import quoted

_OF_PAIRS = frozenset(
    ["pair", "pairs", "coinc", "coincidence", "coincidences", "c", "cc", "n", "count", "counts"]
)
_OF_SINGLES = frozenset(["single", "singles", "s", "n", "count", "counts"])
_PLACES = {"alice": "alice", "left": "alice", "bob": "bob", "right": "bob"}
_OF_STAMPS = frozenset(
    names.words("unix time timestamp stamp date utc start end epoch index row run exposure frame no s t")
)
_SUMMARIES = (("total",), ("totals",), ("sum",), ("mean",), ("average",))
_FEWEST_PAIRS = 4  # those of one basis
_MOST_WORDS = 12
_STEADY_ROWS = 5  # so many rows do not all rise by chance


def find_log(grid: Grid, sides: Sides) -> tuple[Grid, Line] | None:
    """The grid with a row for each exposure, and its header. A matrix has HV too, but never HH."""
    for turn in (False, True) if len(grid.lines) <= MAX_HEADER_ROWS else (False,):
        side = grid.transposed() if turn else grid
        for line in side.lines[:MAX_HEADER_ROWS]:
            texts = [text for text in line.cells if text and not holds_number(text)]
            if len(texts) < _FEWEST_PAIRS:
                continue
            others = [text for text in texts if not (sides.alice.label(text) or sides.bob.label(text))]
            is_no_matrix = any(_pair(text, sides) for text in others)
            if is_no_matrix and sum(bool(_pair(text, sides)) for text in texts) >= _FEWEST_PAIRS:
                return side, line
    return None


def doubled_letters(texts: list[str]) -> list[str]:
    """The polarizations that a log's headings show, as HH shows H."""
    return [word[0] for text in texts for word in names.words(text) if re.fullmatch(r"([hvdarl])\1", word)]


def read_log(grid: Grid, header: Line, sides: Sides, both_bases: bool) -> Arranged:
    rows = [
        line
        for line in grid.lines
        if line.number > header.number and any(map(looks_numeric, line.cells)) and not _is_summary(line)
    ]
    if not rows:
        raise grid.error("found no counts below the headings", header)
    found, counted, stamps = Arranged(grid), [], []
    for column in range(max(len(line.cells) for line in (header, *rows))):
        heading, cells = header.cell(column), [line.at(column) for line in rows]
        if labels := _single(heading, sides) or _pair(heading, sides) or _total(heading, sides, both_bases):
            found.add(*labels, cells)
            counted.append(column)
        elif (unit := duration_unit(heading)) and not found.durations:
            found.durations, found.seconds_per_unit = cells, unit
        elif names.sum_name(heading) == names.SENT and not found.rounds:
            found.rounds = cells
        elif _OF_STAMPS.issuperset(names.words(heading)) and (heading or not counted):
            stamps.append(column)
        elif any(holds_number(cell.text) for cell in cells) and not _is_aside(heading):
            raise grid.error(_unknown_column(heading, sides), header, column)
    refuse_units(grid, header, rows, counted)
    _refuse_repeats(grid, rows, stamps)
    _refuse_running_totals(grid, rows, counted)
    found.notes.append(f"The log's {len(rows):,} rows are summed.")
    if not _shows_order(found, header, sides):
        if not any(SINGLES in pair for pair in found.cells):
            raise grid.error(
                "it is unclear whether Alice's outcome or Bob's comes first in a heading, and that changes "
                "the key. Name the stations in one heading at least, as alice_H_bob_V, and put Alice first "
                "in the others",
                header,
            )
        # A paper's table gives only a forecast.
        found.notes.append("In the log's headings, Alice's outcome is taken to come first.")
    if any({"left", "right"}.intersection(names.words(header.cell(column))) for column in counted):
        found.notes.append("The log's `left` is read as Alice's station, and `right` as Bob's.")
    return found


def _shows_order(found: Arranged, header: Line, sides: Sides) -> bool:
    """Whether it is certain that Alice's outcome leads in the headings that name no station."""
    orders = [
        stations_in(header.cell(cells[0].column))
        for pair, cells in found.cells.items()
        if {SINGLES, ANY_ROW}.isdisjoint(pair)
    ]
    if all(orders) or (["alice", "bob"] in orders and ["bob", "alice"] not in orders):
        return True
    return names_tell_apart(sides, [hers for hers, _ in found.cells if hers], [his for _, his in found.cells])


def _pair(heading: str, sides: Sides) -> tuple[str, str] | None:
    """Alice's outcome and Bob's, if the heading can be cut into those in just one way."""
    found = [word for word in names.words(heading) if word not in _OF_PAIRS]
    if len(found) == 1 and len(found[0]) == 2:
        found = list(found[0])
    if len(found) > _MOST_WORDS or {"left", "right"}.intersection(found):
        return None
    readings = set()
    for cut in range(1, len(found)):
        first, second = " ".join(found[:cut]), " ".join(found[cut:])
        if stations_in(heading) == ["bob", "alice"]:
            first, second = second, first
        if (hers := sides.alice.label(first)) and (his := sides.bob.label(second)):
            readings.add((hers, his))
    return readings.pop() if len(readings) == 1 else None


def _single(heading: str, sides: Sides) -> tuple[str, str] | None:
    found = [word for word in names.words(heading) if word not in _OF_SINGLES]
    places = [_PLACES[word] for word in found if word in _PLACES]
    if len(places) != 1:
        return None
    side = sides.alice if places == ["alice"] else sides.bob
    output = side.label(" ".join(word for word in found if word not in _PLACES))
    if output is None or output not in side.outputs:
        return None
    return (output, SINGLES) if side is sides.alice else (SINGLES, output)


def _total(heading: str, sides: Sides, both_bases: bool) -> tuple[str, str] | None:
    """A count of which only the sum over Alice's outcomes is used, and which so needs none in its heading."""
    label = sides.bob.label(heading)
    if label == OUTSIDE_WINDOW or (label in (FOLLOWED, ALICE_FOLLOWED) and not both_bases):
        return ANY_ROW, label
    return None


def _is_summary(line: Line) -> bool:
    """By its label alone: a remark such as "error" must not take an exposure out of the run."""
    return names.words(next(filter(None, line.cells))) in _SUMMARIES


def _is_aside(heading: str) -> bool:
    return names.is_note(heading) or names.quantity(heading) == names.OPERATING_POINT


def _unknown_column(heading: str, sides: Sides) -> str:
    if not heading:
        return "these counts have no heading; is a thousands separator splitting a number?"
    hers, his = sides.alice.outputs[0], sides.bob.outputs[-1]
    return (
        f"unknown column {quoted(heading)}. A log has plain counts: of two outcomes together, as "
        f"{hers}_{his} with Alice's first, and of one detector, as alice_{hers} and bob_{his}. It may "
        "have the columns time, seconds and rounds. Remove any other, or say what it means, as "
        f"counts.rename: {{HEADING: alice_{hers}}}"
    )


def _refuse_repeats(grid: Grid, rows: list[Line], stamps: list[int]) -> None:
    """A row that is there twice, or that sums the others, would count its rounds twice."""
    seen: set[tuple[str, ...]] = set()
    is_stamped = any(rows[0].cell(column) for column in stamps)
    for line in rows if is_stamped else ():
        if not any(line.cell(column) for column in stamps):
            raise grid.error("this row has no time, as the others have; if it is their sum, remove it", line)
        if tuple(line.cells) in seen:
            raise grid.error("this row is given twice, with the same time; each exposure counts once", line)
        seen.add(tuple(line.cells))


def _refuse_running_totals(grid: Grid, rows: list[Line], counted: list[int]) -> None:
    texts = [[line.cell(column) for column in counted] for line in rows]
    if len(rows) < 3 or not all(
        text.isascii() and text.isdigit() and len(text) < 20 for row in texts for text in row
    ):
        return
    counts = [list(map(int, row)) for row in texts]
    if any(counts[-1]) and counts[-1] == list(map(sum, zip(*counts[:-1], strict=True))):
        raise grid.error("this row is the sum of those above it; remove it, or call it total", rows[-1])
    never_falls = all(
        a <= b for before, after in pairwise(counts) for a, b in zip(before, after, strict=True)
    )
    if len(rows) >= _STEADY_ROWS and never_falls and sum(counts[-1]) > 2 * sum(counts[0]):
        raise grid.error(
            "every count grows from row to row, as if the counters were never reset. If so, keep only the "
            "last row; if each row is an exposure of its own, give their sum as one row"
        )
