"""A table of pairs as a matrix, or in long form with a row for each of its cells."""

from dataclasses import replace

from qkdcore._input import names
from qkdcore._input.counts.entries import CLICK_LIST
from qkdcore._input.counts.exactness import refuse_units
from qkdcore._input.counts.long import check_count_heading
from qkdcore._input.pairs.sides import (
    FORM,
    Arranged,
    Side,
    Sides,
    duration_unit,
    names_tell_apart,
    stations_in,
)
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._model.pairs import PAIRS

_MOST_ROWS = 5000  # more than the cells of the largest matrix
_UNCLEAR = (
    "it is unclear whether the rows are Alice's outcomes or Bob's, and that changes the key. Head the column "
    'of their names "alice" or "bob"'
)


def read_matrix(grid: Grid, sides: Sides) -> Arranged:
    """The table must show whose outcomes its rows are, as its transpose would give another key."""
    if len(grid.lines) > _MOST_ROWS:
        raise grid.error(f"more than the limit of {_MOST_ROWS:,} rows for a table of pairs. {CLICK_LIST}")
    if long_header := _long_header(grid):
        return _read_long(grid, sides, *long_header)
    found = Arranged(grid)
    grid = _without_totals_of_run(found)
    owner = _owner_of_rows(grid, sides)
    if owner == "bob":
        grid = found.grid = grid.transposed()
    header = _header(grid, sides.bob)
    body = [line for line in grid.lines if line.number > header.number and line.cells != header.cells]
    body = [
        line for line in body if any(map(holds_number, line.cells)) or any(map(sides.alice.label, line.cells))
    ]
    if not body:
        raise grid.error(f"found no counts below the headings. {FORM}")
    width = max(len(line.cells) for line in (header, *body))
    labels = max(range(width), key=lambda column: _variety([line.cell(column) for line in body], sides.alice))
    columns = _counted_columns(
        grid, header, body, [each for each in range(width) if each != labels], sides.bob
    )
    for line in grid.lines:
        above = [line.cell(column) for column in columns if line.number < header.number]
        if sum(map(holds_number, above)) > 2 and not is_index(above):
            raise grid.error("these numbers stand above the headings; keep one table in a file", line)
    for line in body:
        hers = _label(grid, line.at(labels), sides.alice)
        for column, his in columns.items():
            found.add(hers, his, [line.at(column)])
    refuse_units(grid, header, body, list(columns))
    if owner is None and not names_tell_apart(
        sides, [line.cell(labels) for line in body], list(map(header.cell, columns))
    ):
        raise grid.error(_UNCLEAR, header, labels)
    return found


def _variety(cells: list[str], side: Side) -> int:
    return len(set(filter(None, map(side.label, cells))))


def _header(grid: Grid, bob: Side) -> Line:
    header = max(grid.lines[:MAX_HEADER_ROWS], key=lambda line: _variety(line.cells, bob))
    if _variety(header.cells, bob) < 2:
        raise grid.error(f"found no outcomes in the headings. {FORM}. {bob.advice}")
    return header


def _owner_of_rows(grid: Grid, sides: Sides) -> str | None:
    """By a station's name on the rows or the columns, or by a corner such as "Bob \\ Alice"."""
    header = max(
        grid.lines[:MAX_HEADER_ROWS], key=lambda line: max(_variety(line.cells, each) for each in sides)
    )
    first = next((c for c, text in enumerate(header.cells) if any(side.label(text) for side in sides)), 0)
    above = [line for line in grid.lines if line.number < header.number][-1:]
    below = [line for line in grid.lines if line.number > header.number]
    of_rows = [stations_in(text)[:1] for line in (header, *below) for text in line.cells[:first]]
    spanning = [stations_in(text) for line in above for text in line.cells[max(first, 1) :]]
    of_columns = [stations for stations in spanning if len(stations) == 1]
    of_columns += [
        stations_in(text)
        for text in header.cells[first:]
        if not sides.bob.label(text) and sides.alice.label(text)
    ]
    owners = [
        own
        for own, other in (("alice", "bob"), ("bob", "alice"))
        if [own] in of_rows or [other] in of_columns
    ]
    if len(owners) > 1:
        raise grid.error(_UNCLEAR, header)
    return owners[0] if owners else None


def _without_totals_of_run(found: Arranged) -> Grid:
    """Takes lines such as "rounds, 1e10" and "seconds, 60" out of the grid."""
    grid, kept = found.grid, []
    for line in grid.lines:
        filled = [line.at(column) for column, text in enumerate(line.cells) if text and text != PAIRS]
        if len(filled) != 2 or not looks_numeric(filled[1].text):
            kept.append(line)
        elif names.sum_name(filled[0].text) == names.SENT and not found.rounds:
            found.rounds.append(filled[1])
        elif (unit := duration_unit(filled[0].text)) and not found.durations:
            found.durations.append(filled[1])
            found.seconds_per_unit = unit
        else:
            kept.append(line)
    if not kept:
        raise grid.error(f"found no counts. {FORM}")
    return replace(grid, lines=kept)


def _counted_columns(
    grid: Grid, header: Line, body: list[Line], columns: list[int], bob: Side
) -> dict[int, str]:
    counted = {}
    for column in columns:
        heading, cells = header.cell(column), [line.cell(column) for line in body]
        if names.is_intensity_heading(heading):
            _check_intensity(grid, [line.at(column) for line in body])
        elif bob.label(heading) or (
            any(map(looks_numeric, cells)) and not _only_numbers_rows(heading, cells)
        ):
            counted[column] = _label(grid, header.at(column), bob)
    return counted


def _only_numbers_rows(heading: str, cells: list[str]) -> bool:
    return names.words(heading) in ((), ("index",)) and is_index(cells)


def _check_intensity(grid: Grid, cells: list[Cell]) -> None:
    for cell in cells:
        if cell.text and names.folded(cell.text) != PAIRS:
            raise grid.error_at(
                cell,
                f"this row has the intensity {quoted(cell.text)}, but an entangled link has none. {FORM}",
            )


def _label(grid: Grid, cell: Cell, side: Side) -> str:
    if label := side.label(cell.text):
        return label
    if not cell.text:
        raise grid.error_at(cell, f"these counts have no outcome of {side.station.title()}'s")
    raise grid.error_at(cell, f"unknown outcome {quoted(cell.text)}; {side.advice}")


def _long_header(grid: Grid) -> tuple[Line, int, int] | None:
    """The header, and the columns of Alice's outcome and of Bob's."""
    for line in grid.lines[:MAX_HEADER_ROWS]:
        cores = [set(names.words(text)) - {"s", "detector", "clicks", "click"} for text in line.cells]
        hers = [column for column, core in enumerate(cores) if core - {"outcome"} == {"alice"}]
        his = [column for column, core in enumerate(cores) if core and core <= {"bob", "outcome"}]
        if len(hers) == len(his) == 1 and sum(map(bool, cores)) > 2:
            return line, hers[0], his[0]
    return None


def _read_long(grid: Grid, sides: Sides, header: Line, hers: int, his: int) -> Arranged:
    found = Arranged(grid)
    grid = _without_totals_of_run(found)
    body = [line for line in grid.lines if line.number > header.number and line.cells != header.cells]
    body = [line for line in body if line.cell(his) or any(map(holds_number, line.cells))]
    counted = []
    for column in range(max(len(line.cells) for line in (header, *body))):
        heading, cells = header.cell(column), [line.cell(column) for line in body]
        if names.is_intensity_heading(heading):
            _check_intensity(grid, [line.at(column) for line in body])
        elif (
            column not in (hers, his)
            and any(map(holds_number, cells))
            and not _only_numbers_rows(heading, cells)
        ):
            counted.append(column)
    if len(counted) != 1:
        raise grid.error(
            f"a table with a row for each pair of outcomes has one column of counts, not {len(counted)}",
            header,
        )
    if names.words(header.cell(counted[0])) not in ((PAIRS,), ("coincidences",)):
        check_count_heading(grid, header.at(counted[0]))
    refuse_units(grid, header, body, counted)
    for line in body:
        labels = _label(grid, line.at(hers), sides.alice), _label(grid, line.at(his), sides.bob)
        found.add(*labels, [line.at(counted[0])])
    return found
