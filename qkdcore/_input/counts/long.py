"""A table of counts in long form: a row for each state and outcome."""

from qkdcore._input import names
from qkdcore._input.counts.entries import CLICK_LIST, Entry, IntensityColumns
from qkdcore._input.counts.exactness import refuse_units
from qkdcore._input.counts.vocabulary import NO_CLICK, Vocabulary, named
from qkdcore._input.counts.wide import unknown_outcome
from qkdcore._input.names import SENT, TOTAL
from qkdcore._input.tables.cells import holds_number, is_index, looks_numeric
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import quoted

_COUNT_WORDS = frozenset(["n", "number", "of", "count", "counts", "click", "clicks", "events", "value"])


def find_long_columns(grid: Grid, known: Vocabulary) -> tuple[int, int] | None:
    """The columns of Alice's state and of Bob's outcome, if the table is in long form."""
    texts: dict[int, set[str]] = {}
    for line in grid.lines:
        if any(map(holds_number, line.cells)):
            for column, cell in enumerate(line.cells):
                texts.setdefault(column, set()).add(cell)
    states = {column: named(cells, known.state) for column, cells in texts.items()}
    outcomes = {column: named(cells, known.outcome) for column, cells in texts.items()}
    # Only Bob has double clicks and rounds without a click.
    alices = [column for column in texts if all(map(known.state, outcomes[column] - {TOTAL}))]
    alice = max(alices, key=lambda column: len(states[column]), default=None)
    enough = min(4, len(known.layout.names))
    bobs = [column for column in texts if len(outcomes[column]) >= enough and column != alice]
    if alice is None or len(states[alice]) < 3 or not bobs:
        return None
    return alice, max(bobs, key=lambda column: len(outcomes[column]))


def read_long(grid: Grid, alice: int, bob: int, known: Vocabulary) -> list[Entry]:
    counted = (
        line for line in grid.lines if _has_count(line, is_of_state=bool(known.state(line.cell(alice))))
    )
    rows = [line for line in counted if named([line.cell(bob)], known.outcome)]
    above = [
        line for line in grid.lines if line.number < rows[0].number and line.cell(alice) and line.cell(bob)
    ]
    header = above[-1] if above else Line(rows[0].number, [])
    intensities = IntensityColumns(header, rows, (alice, bob), known.source)
    count, sent = _numeric_columns(grid, header, rows, [alice, bob, *intensities.columns])
    check_count_heading(grid, header.at(count))
    refuse_units(grid, header, rows, [count] if sent is None else [count, sent])
    basis = _bobs_basis(rows, alice, bob, known)
    if basis is not None and sent is not None:
        problem = "this may count a state's rounds in all, or in one of Bob's bases; give `none` rows instead"
        raise grid.error(problem, header, sent)
    entries: dict[tuple[str, ...], Entry] = {}
    state = None
    numbers = {line.number for line in rows}
    for line in grid.lines:
        if line.number not in numbers:
            if not intensities.read_title(line) and holds_number(line.cell(count)) and line.cell(bob):
                raise grid.error(unknown_outcome(line.cell(bob), known, sifted=False), line, bob)
            continue
        if line.cell(alice) or not state:
            state = known.state(line.cell(alice))
        if not state:
            raise grid.error(f"{quoted(line.cell(alice))} is not one of Alice's states", line, alice)
        cells = intensities.cells_of(line)
        row = (state, *(names.folded(cell.text) for cell in cells))
        entry = entries.setdefault(row, Entry(state, line.at(alice), cells))
        outcome = _outcome(grid, line, bob, basis, known)
        if outcome in entry.cells:
            raise grid.error(
                f"the outcome {outcome} of state {state} is given twice. {CLICK_LIST}", line, bob
            )
        entry.cells[outcome] = line.at(count)
        if sent is not None and line.cell(sent):
            _add_sent(grid, entry, line.at(sent))
    return list(entries.values())


def _has_count(line: Line, is_of_state: bool) -> bool:
    """Beside a state, a cell such as NaN is a faulty count."""
    return any(map(looks_numeric if is_of_state else holds_number, line.cells))


def _numeric_columns(grid: Grid, header: Line, rows: list[Line], taken: list[int]) -> tuple[int, int | None]:
    """The column of counts, and any column `sent`."""
    counts, sent = [], None
    for column in range(max(len(line.cells) for line in rows)):
        heading, cells = header.cell(column), [line.cell(column) for line in rows]
        if column in taken or not any(map(holds_number, cells)):
            continue
        if names.sum_name(heading) == SENT and sent is None:
            sent = column
        elif not (names.words(heading) in ((), ("index",)) and is_index(cells)):
            counts.append(column)
    if not counts and sent is not None:  # "rounds" heads the counts themselves
        return sent, None
    if len(counts) > 1:
        odd = [column for column in counts if not _COUNT_WORDS.issuperset(names.words(header.cell(column)))]
        column = (odd or counts)[-1]
        problem = (
            "a table with a row for each state and outcome has one column of counts, and may have `sent`"
        )
        hint = "" if header.cell(column) else "; is a thousands separator splitting a number?"
        raise grid.error(f"a further column of numbers; {problem}{hint}", header, column)
    if not counts:
        raise grid.error("found states and outcomes, but no column of counts. " + CLICK_LIST)
    return counts[0], sent


def check_count_heading(grid: Grid, heading: Cell) -> None:
    """pandas heads the column of a nameless series with 0."""
    is_known = (_COUNT_WORDS | names.AROUND_OUTCOME).issuperset(names.words(heading.text))
    if is_known or heading.text == "0" or names.sum_name(heading.text):
        return
    if names.sifted_name(heading.text) != names.DETECTED:
        raise grid.error_at(
            heading,
            f'{quoted(heading.text)} may not be a plain count. If it is, head the column "count", or say so '
            "with counts.rename: {HEADING: count}, or for a run with --rename HEADING=count",
        )


def _bobs_basis(rows: list[Line], alice: int, bob: int, known: Vocabulary) -> int | None:
    """A column of bases is Bob's if it changes while Alice's state stays."""
    for column in range(len(rows[0].cells)):
        bases = [known.setting(line.cell(column)) for line in rows]
        pairs = {(line.cell(alice), basis) for line, basis in zip(rows, bases, strict=True) if basis}
        if column != bob and len(pairs) > len({state for state, _ in pairs}):
            return column
    return None


def _outcome(grid: Grid, line: Line, bob: int, basis_column: int | None, known: Vocabulary) -> str:
    (outcome,) = named([line.cell(bob)], known.outcome)
    basis = None if basis_column is None else known.setting(line.cell(basis_column))
    layout = known.layout
    if basis and outcome == NO_CLICK:
        return f"{NO_CLICK}_{basis}" if len(layout.settings) > 1 else outcome
    if basis and any(
        each.name == outcome and layout.settings[each.setting] not in ("", basis) for each in layout.outcomes
    ):
        raise grid.error(f"{outcome} is no outcome of Bob's basis {basis}", line, bob)
    return outcome


def _add_sent(grid: Grid, entry: Entry, cell: Cell) -> None:
    first = entry.cells.setdefault(SENT, cell)
    if first.text != cell.text:
        raise grid.error_at(
            cell, f"state {entry.label}: sent is {quoted(cell.text)}, but was {quoted(first.text)}"
        )
