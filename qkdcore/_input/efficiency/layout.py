"""What every form of efficiency table is reduced to: series of cells, with one cell a mode."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from qkdcore._input import names, units
from qkdcore._input.detectors import Detectors
from qkdcore._input.tables.cells import looks_numeric
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import MAX_MODES

Unit = Literal["percent", "fraction"]


class Series(NamedTuple):
    heading: Cell
    position: int  # among the table's series
    texts: list[str]
    units: Sequence[Unit | None]  # as the headings mark each cell
    cell: Callable[[int], Cell]

    def part(self, modes: list[int]) -> "Series":
        texts, units = [self.texts[mode] for mode in modes], [self.units[mode] for mode in modes]
        return self._replace(texts=texts, units=units, cell=lambda index: self.cell(modes[index]))


class Layout(NamedTuple):
    detectors: list[Series]  # in their order, and then the outputs that have their own
    bars: list[Series]  # one for each detector, or none
    coordinates: list[Series]
    remarks: list[Cell]  # texts that may speak of the values' unit


def unit_of(*headings: str) -> Unit | None:
    if any(map(names.states_percent, headings)):
        return "percent"
    return "fraction" if any("fraction" in names.words(heading) for heading in headings) else None


def refuse_foreign_unit(grid: Grid, heading: Cell) -> None:
    """Of a heading over efficiencies or their error bars."""
    if units.states_scale(heading.text) or units.states_decibels(heading.text):
        raise grid.error_at(
            heading,
            f"{quoted(heading.text)} has a unit that is not read; give efficiencies and their error bars as "
            "fractions or in percent",
        )


def column_series(heading: Cell, body: list[Line], unit: Unit | None = None) -> Series:
    column = heading.column
    texts = [line.cell(column) for line in body]
    marks = [unit or unit_of(heading.text)] * len(body)
    return Series(heading, column, texts, marks, lambda mode: body[mode].at(column))


def sort_headings(
    grid: Grid, known: Detectors, headings: Iterable[Cell]
) -> tuple[list[Cell], list[Cell], list[Cell]]:
    """The detectors in their order, the error bars, and the labels."""
    found: dict[str, Cell] = {}
    others = []
    for heading in headings:
        name = known.named(heading.text)
        if name is None:
            others.append(heading)
        elif name not in known.columns:
            raise grid.error_at(heading, known.foreign(name))
        elif name in found:
            raise grid.error_at(heading, f"detector {name} is given twice")
        elif name not in known.names and _may_be_axis(heading.text):
            problem = f"{quoted(heading.text)} may be an axis, or the efficiency of the output {name}"
            advice = f'head it "efficiency {name}" if it is that, and rename it if not'
            raise grid.error_at(heading, f"{problem}; {advice}")
        else:
            found[name] = heading
    if missing := known.missing(found):
        unknown = ", ".join(quoted(heading.text) for heading in others[:8])
        raise grid.error(
            missing
            + (
                f"; the other headings are {unknown}. If some are detectors, {known.rename_advice}"
                if unknown
                else ""
            )
        )
    bars = [heading for heading in others if known.is_error_bar(heading.text)]
    labels = [heading for heading in others if not known.is_error_bar(heading.text)]
    for label in labels:
        if known.is_mentioned(label.text):
            advice = "remove it, or rename it if it is a label"
            raise grid.error_at(label, f"{quoted(label.text)} looks like a further detector; {advice}")
    return [found[name] for name in known.columns if name in found], bars, labels


def _may_be_axis(heading: str) -> bool:
    is_coordinate = names.quantity(heading) or names.folded(heading) in ("x", "y", "z")
    return bool(is_coordinate) and not names.mentions_efficiency(heading)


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
