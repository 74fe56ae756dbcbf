"""A table of counts with a row for each state or basis and a column for each outcome, or the transpose."""

from collections.abc import Callable, Iterable

from qkdcore._input import names
from qkdcore._input.counts.entries import SIFTED_FORM, Entry, IntensityColumns
from qkdcore._input.names import KEY, SENT, TOTAL
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._model.scenario import ALICE_STATES, ONE_BASIS_CLICKS, Source

Namer = Callable[[str], str | None]


def named(cells: Iterable[str], name_of: Namer = names.outcome_name) -> set[str]:
    return {name for cell in cells if cell and not cell[0].isdigit() and (name := name_of(cell))}


def is_sifted_header(cells: list[str]) -> bool:
    found = named(cells, names.sifted_name)
    return (
        bool(found & {names.DETECTED, names.CORRECT})
        and bool(found & {names.ERRORS, names.ERROR_RATE, names.CORRECT, SENT})
        and len(found) > 1
        and len(named(cells).intersection(ALICE_STATES)) < 2
    )


def read_wide(grid: Grid, source: Source) -> tuple[Grid, bool, list[Entry]]:
    """The grid turned so that a line is an entry, whether it is sifted, and its entries."""
    grid, header, sifted = _with_outcomes_across(grid)
    name_of = names.sifted_name if sifted else names.outcome_name
    body = [line for line in grid.lines if line.cells != header.cells]
    counted = [column for column, cell in enumerate(header.cells) if name_of(cell)]
    label_column, labels = _labels(grid, header, body, sifted, source)
    counted = [column for column in counted if column != label_column]
    rows = [line for line in body if line.number in labels]
    intensities = IntensityColumns(header, body, [label_column, *counted], source)
    columns = _counted_columns(grid, header, rows, name_of, [label_column, *intensities.columns])
    counted = list(columns.values())
    entries = []
    for line in body:
        place = line.at(label_column)
        cells = {name: line.at(column) for name, column in columns.items()}
        if intensities.read_title(line):
            continue
        if line.number in labels:
            label, own_intensity = labels[line.number]
            written = [Cell(own_intensity, line, label_column)] if own_intensity else []
            entries.append(Entry(label, place, intensities.cells_of(line) + written, cells))
        elif TOTAL in named(line.cell(column) for column in (label_column, *intensities.columns)):
            entries.append(Entry(TOTAL, place, [], cells))
        elif not (is_index([line.cell(column) for column in counted]) and line.number < header.number):
            _refuse_stray_counts(grid, place, counted, sifted)
    return grid, sifted, entries


def _with_outcomes_across(grid: Grid) -> tuple[Grid, Line, bool]:
    """H, V, D and A stand along both sides, so only the other outcomes tell the sides apart."""
    candidates = [(side, line) for side in (grid, grid.transposed()) for line in side.lines]

    def evidence(candidate: tuple[Grid, Line]) -> tuple[int, int]:
        found = named(candidate[1].cells)
        return len(found - {*ALICE_STATES, TOTAL, SENT}), len(found)

    best = max(candidates, key=evidence)
    if not named(best[1].cells).issuperset(ONE_BASIS_CLICKS):
        for side, line in candidates:
            if is_sifted_header(line.cells):
                return side, line, True
    if evidence(best)[1] < 2:
        raise grid.error(_no_outcomes(grid.lines))
    return *best, False


def _no_outcomes(lines: list[Line]) -> str:
    texts = ([cell for cell in line.cells if cell and not looks_numeric(cell)] for line in lines)
    unknown = [quoted(text) for text in max(texts, key=len, default=[]) if not names.outcome_name(text)]
    headings = f" in the headings {', '.join(unknown[:9])}" if unknown else ""
    return (
        f"found no outcomes{headings}; an outcome is named by the detectors that clicked, as "
        f"{', '.join(ONE_BASIS_CLICKS)}, in one row or one column. {SIFTED_FORM}"
    )


def _labels(
    grid: Grid, header: Line, body: list[Line], sifted: bool, source: Source
) -> tuple[int, dict[int, tuple[str, str]]]:
    """The column of Alice's states or bases, and by line the label and any intensity in the same cell."""
    for name_of, enough in ((names.state_name, 3), (names.basis_name, 1))[: 1 + sifted]:
        found: dict[int, dict[int, tuple[str, str]]] = {}
        for line in body:
            for column, cell in enumerate(line.cells):
                if cell and not looks_numeric(cell) and (label := _label(cell, name_of, source)):
                    found.setdefault(column, {})[line.number] = label
        variety = {
            column: len({label for label, _ in labels.values()})
            for column, labels in found.items()
            if not names.is_intensity_heading(header.cell(column))
        }
        ranked = sorted(variety, key=lambda column: -variety[column])
        if len(ranked) > 1 and variety[ranked[1]] == max(variety[ranked[0]], enough, 2):
            problem = "Alice's states or bases are named a second time here; keep one such column"
            raise grid.error(f"{problem}. {SIFTED_FORM}" if sifted else problem, index=ranked[1])
        if ranked and (not sifted or variety[ranked[0]] >= enough):
            return ranked[0], found[ranked[0]]
    if sifted:
        raise grid.error(f"missing Alice's bases, Z for the key and X for the check. {SIFTED_FORM}")
    if named(header.cells).issubset(ALICE_STATES):  # these were the states, then
        raise grid.error(_no_outcomes([Line(0, [line.cell(_corner_column(header)) for line in body])]))
    raise grid.error(f"missing Alice's states {', '.join(source.states)}")


def _corner_column(line: Line) -> int:
    """The column of the corner, which stands before the first state."""
    return max(min(index for index, cell in enumerate(line.cells) if names.state_name(cell)) - 1, 0)


def _label(cell: str, name_of: Namer, source: Source) -> tuple[str, str] | None:
    """A state or basis, and the intensity that stands with it, as in "signal H"."""
    if label := name_of(cell):
        return label, ""
    found = names.words(cell)
    for intensity in source.intensities:
        own = names.words(intensity.name)
        for part, rest in ((found[: len(own)], found[len(own) :]), (found[-len(own) :], found[: -len(own)])):
            if own and part == own and (label := name_of(" ".join(rest))):
                return label, intensity.name
    return None


def _refuse_stray_counts(grid: Grid, place: Cell, counted: list[int], sifted: bool) -> None:
    numbers = sum(holds_number(place.line.cell(column)) for column in counted)
    if numbers and not place.text:
        raise grid.error_at(place, f"these counts have no {'basis' if sifted else 'state'}")
    if numbers > 1:
        known = "bases Z (key) and X (check)" if sifted else f"states {', '.join(ALICE_STATES)}"
        raise grid.error_at(place, f"{quoted(place.text)} is not one of Alice's {known}")


def _counted_columns(
    grid: Grid, header: Line, rows: list[Line], name_of: Namer, labelling: list[int]
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column in range(max(len(line.cells) for line in (header, *rows))):
        heading, cells = header.cell(column), [line.cell(column) for line in rows]
        name = name_of(heading)
        # Words under "key" only say which states make the key.
        if column in labelling or (name == KEY and not any(map(holds_number, cells)) and _has_words(cells)):
            continue
        if name is None:
            index = names.words(heading) in ((), ("index",)) and column < labelling[0] and is_index(cells)
            # Numbers in a later column of notes may be counts that slipped.
            note = names.is_note(heading) and not (columns and any(map(str.isdigit, cells)))
            if any(map(looks_numeric, cells)) and not index and not note:
                raise grid.error(unknown_outcome(heading, name_of is names.sifted_name), header, column)
        elif name in columns:
            raise grid.error(f"the outcome {name} is given twice", header, column)
        else:
            columns[name] = column
    return columns


def _has_words(cells: list[str]) -> bool:
    return any(cell and not looks_numeric(cell) for cell in cells)


def unknown_outcome(heading: str, sifted: bool) -> str:
    if not heading:
        return "these counts have no heading; is a thousands separator splitting a number?"
    if sifted:
        known = "sent, detected and errors, and may have double, cross and key"
        return f"unknown column {quoted(heading)}; a sifted table has {known}"
    known = (
        "an outcome is named by the detectors that clicked, as H or HV; there are also none, cross and sent"
    )
    if names.detector_name(heading) in ("H/D", "V/A"):
        return f"{quoted(heading)} is a detector, not an outcome; {known}"
    return f"unknown outcome {quoted(heading)}; {known}"
