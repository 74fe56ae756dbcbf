"""A table of counts with a row for each state or basis and a column for each outcome, or the transpose."""

from qkdcore._input import names
from qkdcore._input.counts.entries import CLICK_LIST, SIFTED_FORM, Entry, IntensityColumns
from qkdcore._input.counts.exactness import refuse_units
from qkdcore._input.counts.vocabulary import Namer, Vocabulary, named
from qkdcore._input.names import KEY, SENT, TOTAL
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import quoted
from qkdcore._model.scenario import Source

_MANY_ROWS = 100  # more than a table has states and intensities


def is_sifted_header(cells: list[str], known: Vocabulary) -> bool:
    found = named(cells, names.sifted_name)
    return (
        bool(found & {names.DETECTED, names.CORRECT})
        and bool(found & {names.ERRORS, names.ERROR_RATE, names.CORRECT, SENT})
        and len(found) > 1
        and len(named(cells, known.outcome).intersection(known.outputs)) < 2
    )


def read_wide(grid: Grid, known: Vocabulary) -> tuple[Grid, bool, list[Entry]]:
    """The grid turned so that a line is an entry, whether it is sifted, and its entries."""
    grid, header, sifted = _with_outcomes_across(grid, known)
    name_of = known.sifted if sifted else known.outcome
    body = [line for line in grid.lines if line.cells != header.cells]
    counted = [column for column, cell in enumerate(header.cells) if name_of(cell)]
    label_column, labels = _labels(grid, header, body, sifted, known)
    counted = [column for column in counted if column != label_column]
    rows = [line for line in body if line.number in labels]
    intensities = IntensityColumns(header, body, [label_column, *counted], known.source)
    columns = _counted_columns(grid, header, rows, known, sifted, [label_column, *intensities.columns])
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
        elif TOTAL in named(map(line.cell, (label_column, *intensities.columns)), names.sum_name):
            entries.append(Entry(TOTAL, place, [], cells))
        elif not (is_index([line.cell(column) for column in counted]) and line.number < header.number):
            _refuse_stray_counts(grid, place, counted, sifted, known)
    exact = [column for name, column in columns.items() if name not in names.RATIOS]
    ratios = [column for name, column in columns.items() if name in names.RATIOS]
    refuse_units(grid, header, rows, exact, ratios)
    return grid, sifted, entries


def _with_outcomes_across(grid: Grid, known: Vocabulary) -> tuple[Grid, Line, bool]:
    """States may be named like outputs, so only the other outcomes tell the sides apart."""
    candidates = [(side, line) for side in (grid, grid.transposed()) for line in side.lines]

    def evidence(candidate: tuple[Grid, Line]) -> tuple[int, int]:
        found = named(candidate[1].cells, known.outcome)
        return sum(name not in (TOTAL, SENT) and not known.state(name) for name in found), len(found)

    best = max(candidates, key=evidence)
    if not named(best[1].cells, known.outcome).issuperset(known.layout.names_in("key", "check")):
        for side, line in candidates:
            if is_sifted_header(line.cells, known):
                return side, line, True
    if evidence(best)[1] < 2:
        raise grid.error(_no_outcomes(grid.lines, known))
    return *best, False


def _no_outcomes(lines: list[Line], known: Vocabulary) -> str:
    texts = ([cell for cell in line.cells if cell and not looks_numeric(cell)] for line in lines)
    unknown = [quoted(text) for text in max(texts, key=len, default=[]) if not known.outcome(text)]
    headings = f" in the headings {', '.join(unknown[:9])}" if unknown else ""
    other_form = CLICK_LIST if len(lines) > _MANY_ROWS else SIFTED_FORM
    return f"found no outcomes{headings}; {known.outcome_advice}. {other_form}"


def _labels(
    grid: Grid, header: Line, body: list[Line], sifted: bool, known: Vocabulary
) -> tuple[int, dict[int, tuple[str, str]]]:
    """The column of Alice's states or bases, and by line the label and any intensity in the same cell."""
    for name_of, enough in ((known.state, 3), (names.basis_name, 1))[: 1 + sifted]:
        found: dict[int, dict[int, tuple[str, str]]] = {}
        for line in body:
            for column, cell in enumerate(line.cells):
                if cell and not looks_numeric(cell) and (label := _label(cell, name_of, known.source)):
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
    states = [column for column, cell in enumerate(header.cells) if known.state(cell)]
    if states and all(map(known.state, named(header.cells, known.outcome))):  # the header holds the states
        corner = max(states[0] - 1, 0)
        raise grid.error(_no_outcomes([Line(0, [line.cell(corner) for line in body])], known))
    raise grid.error(f"missing Alice's states {', '.join(known.source.states)}; {_own_states(known)}")


def _own_states(known: Vocabulary) -> str:
    state = known.source.states[0]
    return f"for your own names, use counts.rename: {{HEADING: {state}, ...}}, or --rename for a run"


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


def _refuse_stray_counts(
    grid: Grid, place: Cell, counted: list[int], sifted: bool, known: Vocabulary
) -> None:
    numbers = sum(holds_number(place.line.cell(column)) for column in counted)
    if numbers and not place.text:
        raise grid.error_at(place, f"these counts have no {'basis' if sifted else 'state'}")
    if numbers > 1:
        labels = "bases Z (key) and X (check)" if sifted else f"states {', '.join(known.source.states)}"
        raise grid.error_at(
            place, f"{quoted(place.text)} is not one of Alice's {labels}; {_own_states(known)}"
        )


def _counted_columns(
    grid: Grid, header: Line, rows: list[Line], known: Vocabulary, sifted: bool, labelling: list[int]
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column in range(max(len(line.cells) for line in (header, *rows))):
        heading, cells = header.cell(column), [line.cell(column) for line in rows]
        name = known.sifted(heading) if sifted else known.outcome(heading)
        # Words under "key" only say which states make the key.
        if column in labelling or (name == KEY and not any(map(holds_number, cells)) and _has_words(cells)):
            continue
        if name is None:
            index = names.words(heading) in ((), ("index",)) and column < labelling[0] and is_index(cells)
            # Numbers in a later column of notes may be counts that slipped.
            note = names.is_note(heading) and not (columns and any(map(str.isdigit, cells)))
            if any(map(looks_numeric, cells)) and not index and not note:
                raise grid.error(unknown_outcome(heading, known, sifted), header, column)
        elif name in columns:
            raise grid.error(f"the outcome {name} is given twice", header, column)
        else:
            columns[name] = column
    return columns


def _has_words(cells: list[str]) -> bool:
    return any(cell and not looks_numeric(cell) for cell in cells)


def unknown_outcome(heading: str, known: Vocabulary, sifted: bool) -> str:
    if not heading:
        return "these counts have no heading; is a thousands separator splitting a number?"
    if "vetoed" in names.words(heading):
        return (
            f"unknown column {quoted(heading)}. Vetoed rounds count as rounds without a click. If these are "
            f"the clicks in such rounds, head the column {names.VETOED_CLICKS}"
        )
    if sifted:
        return (
            f"unknown column {quoted(heading)}; a sifted table has sent, detected and errors, and may have "
            f"{known.layout.sifted_witness} and key. For your own names, use "
            "counts.rename: {HEADING: errors, ...}, or for a run --rename HEADING=errors"
        )
    if known.scheme == "active" and names.swapped_outcome(heading):
        return f"{quoted(heading)} has the detectors exchanged, and so needs receiver.swap_detectors: true"
    detector = names.detector_name(heading) if known.is_lettered else heading
    if detector in (*known.layout.detectors, *names.LETTERED_DETECTORS["active"]):
        return f"{quoted(heading)} is a detector, not an outcome; {known.outcome_advice}"
    return f"unknown outcome {quoted(heading)}; {known.outcome_advice}"
