"""An efficiency table in either orientation, as modes or as curves."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qkdcore._errors import InputError
from qkdcore._input import names
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.axes import is_numeric, own_axes, possible_axes
from qkdcore._input.efficiency.curves import Curve, read_curve
from qkdcore._input.efficiency.error_bars import require_bars_for_all
from qkdcore._input.efficiency.layout import Layout, Series, Unit, mode_labels
from qkdcore._input.efficiency.rows import read_detector_rows
from qkdcore._input.efficiency.scan import MAX_SCAN_COLUMNS, read_scan, refuse_short_rows
from qkdcore._input.efficiency.values import Efficiencies, read_efficiencies
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._input.translation import Alphabet, Translation
from qkdcore._model.scenario import Column


class EfficiencyRequest(NamedTuple):
    """All that decides how an efficiency table is read."""

    detectors: Detectors
    unit: Unit | None = None
    translation: Translation = Translation("receiver")
    as_curves: bool = False  # whether a shared axis is to be cut to a window


class EfficiencyTable(NamedTuple):
    modes: tuple[Column, ...]  # per mode, the efficiency of each of `columns`
    labels: tuple[str, ...] = ()  # one per mode, or none
    bars: tuple[Column, ...] = ()  # like `modes`, or none
    axes: tuple[list[str], ...] = ()  # the numeric coordinates, with a text for each mode
    curves: tuple[Curve, ...] = ()  # what the modes are interpolated from, if they are
    all_marked: bool = False  # whether the unit of every value is written beside it
    alphabet: Alphabet = Alphabet()
    columns: tuple[str, ...] = ()  # the detectors that are given, in their order, and then the outputs


def table_of(detectors: Sequence[Efficiencies], labels: tuple[str, ...]) -> EfficiencyTable:
    return EfficiencyTable(
        modes=tuple(zip(*(each.values for each in detectors), strict=True)),
        labels=labels,
        bars=tuple(zip(*(each.bars for each in detectors), strict=True)),
        all_marked=all(each.all_marked for each in detectors),
    )


def holds_efficiencies(grid: Grid, request: EfficiencyRequest) -> bool:
    """Whether a sheet is meant as an efficiency table, faulty or not."""
    known = request.detectors
    try:
        grid, _ = in_our_names(grid, _top_cells(grid), request)
    except InputError:
        return True
    headings = _detector_headings(grid, known)
    top = grid.lines[:MAX_HEADER_ROWS]
    outcomes = {names.outcome_name(cell) for line in top for cell in line.cells[:50] if cell[:1].isalpha()}
    named = {known.named(heading.text) for heading in headings}
    if not known.are_lettered:  # whose outputs also head a table of counts, and may be words in any note
        is_silent = any(names.silent_setting(cell) is not None for line in top for cell in line.cells[:50])
        named = named.intersection(known.names) if is_silent or known.missing(named) else named
    enough = len(named) > 1 or (len(known.names) < 3 and bool(named.intersection(known.names)))
    return enough and not {"HV", "DA"} <= outcomes and names.SENT not in outcomes


def parse_efficiency_table(grid: Grid, request: EfficiencyRequest) -> EfficiencyTable:
    """A table of curves has no modes yet, as they depend on the window."""
    grid, alphabet = in_our_names(grid, _top_cells(grid), request)
    known = request.detectors
    layout = _layout(grid, known)
    columns = tuple(known.named(each.heading.text) or "" for each in layout.detectors)
    bars: list[Series | None] = [*layout.bars] or [None] * len(layout.detectors)
    numeric = [axis for axis in possible_axes(known, layout.coordinates) if is_numeric(axis)]
    if axes := own_axes(grid, known, layout) or (
        request.as_curves and _window_axis(grid, numeric) * len(bars)
    ):
        parts = zip(axes, layout.detectors, bars, strict=True)
        curves = tuple(read_curve(grid, *part, layout.remarks, request.unit) for part in parts)
        return EfficiencyTable((), curves=curves, alphabet=alphabet, columns=columns)
    refuse_short_rows(grid, layout.coordinates)
    pairs = zip(layout.detectors, bars, strict=True)
    detectors = [read_efficiencies(grid, *pair, layout.remarks, request.unit) for pair in pairs]
    require_bars_for_all(grid, layout.detectors, [each.bars for each in detectors])
    places = [each for each in layout.coordinates if not names.is_side_information(each.heading.text)]
    labels = mode_labels([(each.heading.text, each.texts) for each in layout.coordinates])
    return table_of(detectors, labels)._replace(
        axes=tuple(axis.texts for axis in places if is_numeric(axis)), alphabet=alphabet, columns=columns
    )


def _window_axis(grid: Grid, numeric: list[Series]) -> list[Series]:
    """The one axis that a range can refer to, or none."""
    moving = {
        tuple(axis.texts): axis
        for axis in reversed(numeric)
        if len(set(axis.texts)) > 1 and not (names.is_corner(axis.heading.text) and is_index(axis.texts))
    }
    if len(moving) > 1:
        headings = " and ".join(quoted(axis.heading.text) for axis in reversed(moving.values()))
        raise grid.error(f"receiver.efficiency_range needs one axis, but the table has {headings}")
    return list(moving.values())


def in_our_names(grid: Grid, cells: list[Cell], request: EfficiencyRequest) -> tuple[Grid, Alphabet]:
    """The grid with the names among `cells` renamed, and then in our letters."""
    grid = request.translation.renamed_grid(grid, cells)
    if not request.detectors.are_lettered:
        return grid, Alphabet()
    return request.translation.lettered_grid(grid, grid.at(cells), request.detectors.is_lettered_name)


def _top_cells(grid: Grid) -> list[Cell]:
    return [line.at(index) for line in grid.lines[:MAX_HEADER_ROWS] for index, _ in _outer_cells(line)]


def _layout(grid: Grid, known: Detectors) -> Layout:
    """Finds the detectors, and with them the orientation."""
    rows: dict[int, list[Cell]] = defaultdict(list)
    columns: dict[int, list[Cell]] = defaultdict(list)
    for heading in _detector_headings(grid, known):
        rows[heading.line.number].append(heading)
        columns[heading.column].append(heading)
    if not rows:
        worded = dict.fromkeys(text for text, _, _ in _top_cells(grid) if text and not looks_numeric(text))
        own = f". The headings are {', '.join(map(quoted, list(worded)[:12]))}" if worded else ""
        raise grid.error(
            f"found no detector names; expected {known} in one row or one column, or a file for each "
            f"detector, as efficiency: {{NAME: FILE, ...}}{own}. If the detectors have your own names, "
            f"{known.rename_advice}"
        )

    def variety(headings: list[Cell]) -> tuple[bool, int]:
        """All the detectors go before any outputs, as modes may have such names as `early` too."""
        found = {known.named(heading.text) for heading in headings}
        return found.issuperset(known.names), len(found)

    row, column = max(rows.values(), key=variety), max(columns.values(), key=variety)
    beside_numbers = any(map(looks_numeric, column[0].line.cells))
    if variety(row) == variety(column) and variety(row)[1] > 1 and beside_numbers:
        raise grid.error("detectors are named along both a row and a column; is this a table of counts?")
    if variety(row) > variety(column) or (variety(row) == variety(column) and not beside_numbers):
        return read_scan(grid, known, row[0].line)
    return read_detector_rows(grid, known, column[0].column)


def _detector_headings(grid: Grid, known: Detectors) -> list[Cell]:
    return [
        Cell(cell, line, index)
        for line in grid.lines[:MAX_HEADER_ROWS]
        for index, cell in _outer_cells(line)
        if cell and not holds_number(cell) and known.named(cell)
    ]


def _outer_cells(line: Line) -> list[tuple[int, str]]:
    """The cells in which names are looked for: a row of many modes has them at one end."""
    width = len(line.cells)
    indices = {*range(min(width, MAX_SCAN_COLUMNS)), *range(max(width - 5, 0), width)}
    return [(index, line.cells[index]) for index in sorted(indices)]
