"""What the two orientations of an efficiency table share: headings, units and labels."""

from collections.abc import Iterable
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._input.cells import ERROR_BAR_ADVICE, looks_numeric, parse_efficiency
from qkdcore._input.grid import Cell, Grid, Line
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import DETECTORS, MAX_MODES, Column, Scheme


class EfficiencyTable(NamedTuple):
    modes: tuple[Column, ...]  # per mode, the efficiency of each detector in DETECTORS order
    labels: tuple[str, ...]  # one per mode, or none


def sort_headings(grid: Grid, scheme: Scheme, headings: Iterable[Cell]) -> tuple[list[Cell], list[Cell]]:
    """The detectors in their order, and the labels."""
    found: dict[str, Cell] = {}
    labels = []
    for heading in headings:
        text, line, column = heading
        name = names.detector_name(text)
        if name is None:
            labels.append(heading)
        elif name not in DETECTORS[scheme]:
            raise grid.error(names.foreign_detector(name, scheme), line, column)
        elif name in found:
            raise grid.error(f"detector {name} is given twice", line, column)
        else:
            found[name] = heading
    if missing := [name for name in DETECTORS[scheme] if name not in found]:
        others = ", ".join(quoted(heading.text) for heading in labels[:8])
        raise grid.error(
            f"missing detector {', '.join(missing)}"
            + (f"; the other headings are {others}" if others else "")
        )
    for text, line, column in labels:
        if names.is_error_bar(text):
            raise grid.error(f"{quoted(text)} looks like error bars; {ERROR_BAR_ADVICE}", line, column)
        if names.mentions_detector(text):
            problem = (
                f"{quoted(text)} looks like a further detector; remove it, or rename it if it is a label"
            )
            raise grid.error(problem, line, column)
    return [found[name] for name in DETECTORS[scheme]], labels


def efficiency_at(grid: Grid, line: Line, column: int, percent: bool) -> float:
    try:
        return parse_efficiency(line.cell(column), percent)
    except ValueError as error:
        raise grid.error(str(error), line, column) from None


def refuse_remote_percent(grid: Grid, remarks: Iterable[Cell], unmarked_cells: Iterable[str]) -> None:
    """A title that speaks of percent may or may not mean the values, and 0.5 is valid either way."""
    for text, line, column in remarks:
        if names.states_percent(text):
            if any(not cell.endswith(("%", "％")) for cell in unmarked_cells):
                problem = f'{quoted(text)} may mean that the values are percent; if so, write "(%)" beside'
                raise grid.error(f"{problem} each detector's name, and if not, remove it", line, column)
            return


def remarks(lines: Iterable[Line]) -> list[Cell]:
    """The texts of titles and footers, but for settings such as "humidity (%), 45"."""
    return [
        Cell(cell, line, index)
        for line in lines
        if not any(map(looks_numeric, line.cells))
        for index, cell in enumerate(line.cells)
        if cell
    ]


def check_size(grid: Grid, modes: int) -> None:
    if modes == 0:
        raise grid.error("the table names the detectors, but holds no efficiencies")
    if modes > MAX_MODES:
        raise grid.error(f"{modes:,} modes are more than the limit of {MAX_MODES:,}")


def mode_labels(coordinates: list[tuple[str, list[str]]]) -> tuple[str, ...]:
    """One label a mode, from each coordinate's name and its value in every mode."""
    parts = []
    for name, values in coordinates:
        name = name.lstrip("# ")
        if names.is_corner(name):
            prefix = "mode" if name else "index"
            parts.append(
                [
                    f"{prefix}={value}" if value[:1].isdigit() and looks_numeric(value) else value
                    for value in values
                ]
            )
        else:
            parts.append([value and f"{name}={value}" for value in values])
    return tuple(
        printable(", ".join(filter(None, mode))) or f"mode {number}"
        for number, mode in enumerate(zip(*parts, strict=True), start=1)
    )
