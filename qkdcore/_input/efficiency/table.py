"""An efficiency table in either orientation, as modes or as curves."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qkdcore._errors import InputError
from qkdcore._input import names
from qkdcore._input.efficiency.axes import is_numeric, own_axes, possible_axes
from qkdcore._input.efficiency.curves import Curve, read_curve
from qkdcore._input.efficiency.error_bars import require_bars_for_all
from qkdcore._input.efficiency.layout import Layout, Series, Unit, mode_labels
from qkdcore._input.efficiency.rows import read_detector_rows
from qkdcore._input.efficiency.scan import MAX_SCAN_COLUMNS, read_scan, refuse_short_rows
from qkdcore._input.efficiency.values import Efficiencies, read_efficiencies
from qkdcore._input.polarizations import Alphabet, KeyPair, in_our_letters
from qkdcore._input.tables.cells import is_index, looks_numeric
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._model.scenario import DETECTORS, Column, Scheme


class EfficiencyRequest(NamedTuple):
    """All that decides how an efficiency table is read."""

    scheme: Scheme
    unit: Unit | None = None
    key_pair: KeyPair | None = None
    as_curves: bool = False  # whether a shared axis is to be cut to a window


class EfficiencyTable(NamedTuple):
    modes: tuple[Column, ...]  # per mode, the efficiency of each detector in DETECTORS order
    labels: tuple[str, ...] = ()  # one per mode, or none
    bars: tuple[Column, ...] = ()  # like `modes`, or none
    axes: tuple[list[str], ...] = ()  # the numeric coordinates, with a text for each mode
    curves: tuple[Curve, ...] = ()  # what the modes are interpolated from, if they are
    all_marked: bool = False  # whether the unit of every value is written beside it
    alphabet: Alphabet = Alphabet()


def table_of(detectors: Sequence[Efficiencies], labels: tuple[str, ...]) -> EfficiencyTable:
    return EfficiencyTable(
        modes=tuple(zip(*(each.values for each in detectors), strict=True)),
        labels=labels,
        bars=tuple(zip(*(each.bars for each in detectors), strict=True)),
        all_marked=all(each.all_marked for each in detectors),
    )


def holds_efficiencies(grid: Grid, request: EfficiencyRequest) -> bool:
    """Whether a sheet is meant as an efficiency table, faulty or not."""
    scheme = request.scheme
    try:
        grid, _ = _in_our_letters(grid, request)
    except InputError:
        return True
    headings = _detector_headings(grid)
    top = grid.lines[:MAX_HEADER_ROWS]
    outcomes = {names.outcome_name(cell) for line in top for cell in line.cells[:50] if cell[:1].isalpha()}
    named = {names.detector_name(heading.text) for heading in headings}
    enough = len(named) > 1 or (scheme == "active" and bool(named.intersection(DETECTORS[scheme])))
    return enough and not {"HV", "DA"} <= outcomes and names.SENT not in outcomes


def parse_efficiency_table(grid: Grid, request: EfficiencyRequest) -> EfficiencyTable:
    """A table of curves has no modes yet, as they depend on the window."""
    grid, alphabet = _in_our_letters(grid, request)
    layout = _layout(grid, request.scheme)
    bars: list[Series | None] = [*layout.bars] or [None] * len(layout.detectors)
    numeric = [axis for axis in possible_axes(layout.coordinates) if is_numeric(axis)]
    if axes := own_axes(grid, layout) or (request.as_curves and _window_axis(grid, numeric) * len(bars)):
        parts = zip(axes, layout.detectors, bars, strict=True)
        curves = tuple(read_curve(grid, *part, layout.remarks, request.unit) for part in parts)
        return EfficiencyTable((), curves=curves, alphabet=alphabet)
    refuse_short_rows(grid, layout.coordinates)
    pairs = zip(layout.detectors, bars, strict=True)
    detectors = [read_efficiencies(grid, *pair, layout.remarks, request.unit) for pair in pairs]
    require_bars_for_all(grid, layout.detectors, [each.bars for each in detectors])
    places = [each for each in layout.coordinates if not names.is_side_information(each.heading.text)]
    labels = mode_labels([(each.heading.text, each.texts) for each in layout.coordinates])
    return table_of(detectors, labels)._replace(
        axes=tuple(axis.texts for axis in places if is_numeric(axis)), alphabet=alphabet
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


def _in_our_letters(grid: Grid, request: EfficiencyRequest) -> tuple[Grid, Alphabet]:
    cells = (line.at(index) for line in grid.lines[:MAX_HEADER_ROWS] for index, _ in _outer_cells(line))
    return in_our_letters(grid, cells, names.is_of_detector, request.key_pair, "receiver.key_pair")


def _layout(grid: Grid, scheme: Scheme) -> Layout:
    """Finds the detectors, and with them the orientation."""
    rows: dict[int, list[Cell]] = defaultdict(list)
    columns: dict[int, list[Cell]] = defaultdict(list)
    for heading in _detector_headings(grid):
        rows[heading.line.number].append(heading)
        columns[heading.column].append(heading)
    if not rows:
        raise grid.error(
            f"found no detector names; expected {', '.join(DETECTORS[scheme])} in one row or one column, "
            "or a file for each detector, as efficiency: {NAME: FILE, ...}"
        )

    def variety(headings: list[Cell]) -> int:
        return len({names.detector_name(heading.text) for heading in headings})

    row, column = max(rows.values(), key=variety), max(columns.values(), key=variety)
    beside_numbers = any(map(looks_numeric, column[0].line.cells))
    if variety(row) == variety(column) > 1 and beside_numbers:
        raise grid.error("detectors are named along both a row and a column; is this a table of counts?")
    if variety(row) > variety(column) or (variety(row) == variety(column) and not beside_numbers):
        return read_scan(grid, scheme, row[0].line)
    return read_detector_rows(grid, scheme, column[0].column)


def _detector_headings(grid: Grid) -> list[Cell]:
    return [
        Cell(cell, line, index)
        for line in grid.lines[:MAX_HEADER_ROWS]
        for index, cell in _outer_cells(line)
        if cell and not cell[0].isdigit() and names.detector_name(cell)
    ]


def _outer_cells(line: Line) -> list[tuple[int, str]]:
    """The cells in which names are looked for: a row of many modes has them at one end."""
    width = len(line.cells)
    indices = {*range(min(width, MAX_SCAN_COLUMNS)), *range(max(width - 5, 0), width)}
    return [(index, line.cells[index]) for index in sorted(indices)]
