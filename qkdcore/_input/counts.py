"""Tables of counts: a row per state that Alice sent and a column per outcome, or the transpose."""

from collections.abc import Iterable

from qkdcore._input import names
from qkdcore._input.cells import MAX_COUNT, is_index, looks_numeric, mark_roles, parse_count
from qkdcore._input.grid import MAX_HEADER_ROWS, Grid, Line
from qkdcore._input.names import SENT, TOTAL
from qkdcore._input.text import quoted
from qkdcore._model.scenario import (
    ALICE_STATES,
    CROSS_CLICKS,
    ONE_BASIS_CLICKS,
    OUTCOMES,
    POOLED_CROSS,
    Counts,
    Scheme,
    click_outcomes,
)

MAX_SIDE = 1000
_MAX_SEARCHED_COLUMNS = 100
_NO_CLICKS = ("none", "none_Z", "none_X")


def holds_counts(grid: Grid, scheme: Scheme) -> bool:
    """Whether a sheet is meant as a table of counts, faulty or not."""
    top = grid.lines[:MAX_HEADER_ROWS]
    found = _outcomes(cell for line in top for cell in line.cells[:_MAX_SEARCHED_COLUMNS])
    return len(found) > 2 and bool(found - {*ALICE_STATES, TOTAL, "HD", "VA"})


def parse_counts_table(grid: Grid, scheme: Scheme) -> Counts:
    if len(grid.lines) > MAX_SIDE or any(any(line.cells[MAX_SIDE:]) for line in grid.lines):
        raise grid.error(f"more than the limit of {MAX_SIDE:,} rows or columns for a table of counts")
    grid, header = _with_outcomes_across(grid)
    body = [line for line in grid.lines if line is not header]
    state_column = _state_column(grid, body)
    states, total_lines = _state_lines(grid, header, body, state_column)
    columns = _outcome_columns(grid, scheme, header, list(states.values()), state_column)
    outcomes = _click_columns(grid, scheme, columns)
    roles = mark_roles((line.cell(c) for line in states.values() for c in columns.values()), grid.delimiter)

    def count(line: Line, column: int) -> int:
        try:
            return parse_count(line.cell(column), roles)
        except ValueError as error:
            raise grid.error(str(error), line, column) from None

    rows = [{name: count(line, column) for name, column in columns.items()} for line in states.values()]
    for line in total_lines:
        for name, column in columns.items():
            if line.cell(column) and count(line, column) != sum(row[name] for row in rows):
                raise grid.error(f"the total of {name} is not the sum over Alice's states", line, column)
    sent = tuple(
        _rounds(grid, state, line, columns, row, outcomes)
        for (state, line), row in zip(states.items(), rows, strict=True)
    )
    return Counts(
        outcomes=outcomes,
        clicks=tuple(tuple(row[name] for name in outcomes) for row in rows),
        sent=sent,
        key_basis_rounds=_key_basis_rounds(rows, sent),
    )


def _outcomes(cells: Iterable[str]) -> set[str]:
    return {name for cell in cells if cell and not cell[0].isdigit() and (name := names.outcome_name(cell))}


def _with_outcomes_across(grid: Grid) -> tuple[Grid, Line]:
    """The grid turned so that a line is a state, and its header.

    H, V, D and A stand along both sides, so only the other outcomes tell the sides apart.
    """

    def evidence(candidate: tuple[Grid, Line]) -> tuple[int, int]:
        found = _outcomes(candidate[1].cells)
        return len(found - {*ALICE_STATES, TOTAL, SENT}), len(found)

    best = max(((side, line) for side in (grid, grid.transposed()) for line in side.lines), key=evidence)
    if evidence(best)[1] < 2:
        raise grid.error(
            f"found no outcomes; expected {', '.join(ONE_BASIS_CLICKS)} and the others in one row or one "
            "column, in cells parted by commas, semicolons or tabs"
        )
    return best


def _state_column(grid: Grid, body: list[Line]) -> int:
    found: dict[int, set[str]] = {}
    for line in body:
        for column, cell in enumerate(line.cells):
            if cell and (state := names.state_name(cell)):
                found.setdefault(column, set()).add(state)
    if not found:
        raise grid.error(f"missing Alice's states {', '.join(ALICE_STATES)}")
    first, *others = sorted(found, key=lambda column: -len(found[column]))
    if others and len(found[others[0]]) == len(ALICE_STATES):
        raise grid.error("Alice's states are named a second time here", index=others[0])
    return first


def _state_lines(
    grid: Grid, header: Line, body: list[Line], state_column: int
) -> tuple[dict[str, Line], list[Line]]:
    """The line of each state, in their order, and any lines of totals."""
    counted = [column for column, cell in enumerate(header.cells) if names.outcome_name(cell)]
    counted = [column for column in counted if column != state_column]
    found: dict[str, Line] = {}
    totals = []
    for line in body:
        heading = line.cell(state_column)
        state = names.state_name(heading)
        numbers = sum(_holds_number(line.cell(column)) for column in counted)
        if state in found:
            raise grid.error(f"Alice's state {state} is given twice", line, state_column)
        if state:
            found[state] = line
        elif names.outcome_name(heading) == TOTAL:
            totals.append(line)
        elif is_index([line.cell(column) for column in counted]) and line.number < header.number:
            continue
        elif numbers > 1 or (numbers and not heading):
            problem = f"{quoted(heading)} is not one of Alice's states {', '.join(ALICE_STATES)}"
            raise grid.error(problem if heading else "these counts have no state", line, state_column)
    if missing := [state for state in ALICE_STATES if state not in found]:
        raise grid.error(f"missing Alice's state {', '.join(missing)}")
    return {state: found[state] for state in ALICE_STATES}, totals


def _holds_number(cell: str) -> bool:
    return looks_numeric(cell) and any(map(str.isdigit, cell))


def _outcome_columns(
    grid: Grid, scheme: Scheme, header: Line, states: list[Line], state_column: int
) -> dict[str, int]:
    allowed = {*OUTCOMES[scheme], "none", SENT, TOTAL, *([POOLED_CROSS] if scheme == "passive" else [])}
    in_file_order = sorted(states)
    columns: dict[str, int] = {}
    for column in range(max(len(line.cells) for line in (header, *states))):
        heading, cells = header.cell(column), [line.cell(column) for line in in_file_order]
        name = names.outcome_name(heading)
        if column == state_column:
            continue
        if name is None:
            index = names.words(heading) in ((), ("index",)) and column < state_column and is_index(cells)
            # Numbers in a later column of notes may be counts that slipped.
            note = names.is_note(heading) and not (columns and any(map(str.isdigit, cells)))
            if any(map(looks_numeric, cells)) and not index and not note:
                raise grid.error(_unknown_outcome(heading, scheme), header, column)
        elif name not in allowed:
            raise grid.error(f"{quoted(heading)} is not an outcome of the {scheme} scheme", header, column)
        elif name in columns:
            raise grid.error(f"the outcome {name} is given twice", header, column)
        else:
            columns[name] = column
    return columns


def _unknown_outcome(heading: str, scheme: Scheme) -> str:
    if not heading:
        return "these counts have no heading; is a thousands separator splitting a number?"
    pooled = f", {POOLED_CROSS}" if scheme == "passive" else ""
    known = f"the {scheme} scheme has {', '.join(OUTCOMES[scheme])}{pooled} and {SENT}"
    if names.detector_name(heading) in ("H/D", "V/A"):
        return f"{quoted(heading)} is a detector, not an outcome; {known}"
    return f"unknown outcome {quoted(heading)}; {known}"


def _click_columns(grid: Grid, scheme: Scheme, columns: dict[str, int]) -> tuple[str, ...]:
    """The click outcomes to report, once every column that they need is there."""
    pooled = POOLED_CROSS in columns and not any(name in columns for name in CROSS_CLICKS)
    outcomes = (*ONE_BASIS_CLICKS, POOLED_CROSS) if pooled else click_outcomes(scheme)
    missing = [name for name in outcomes if name not in columns]
    advice = ""
    if set(missing) & set(CROSS_CLICKS):
        advice = f'. Give all nine cross clicks, or only their sum as "{POOLED_CROSS}"'
    if SENT not in columns and "none" not in columns:
        no_clicks = [name for name in OUTCOMES[scheme] if name in _NO_CLICKS and name not in columns]
        missing += no_clicks
        advice += f'. "{SENT}" may stand in for the rounds without a click' if no_clicks else ""
    if missing:
        raise grid.error(f"missing outcomes {', '.join(missing)}; none is taken for zero{advice}")
    return outcomes


def _rounds(
    grid: Grid,
    state: str,
    line: Line,
    columns: dict[str, int],
    row: dict[str, int],
    outcomes: tuple[str, ...],
) -> int:
    """All the rounds of one state, checked against every column that repeats a sum."""

    def require(holds: bool, name: str, problem: str) -> None:
        if not holds:
            raise grid.error(f"state {state}: {name} is {row[name]}, {problem}", line, columns[name])

    if POOLED_CROSS in row and POOLED_CROSS not in outcomes:
        cross = sum(row[name] for name in CROSS_CLICKS)
        require(row[POOLED_CROSS] == cross, POOLED_CROSS, f"but the nine cross clicks add up to {cross}")
    clicks = sum(row[name] for name in outcomes)
    silent = row.get("none_Z", 0) + row.get("none_X", 0)
    complete = "none_Z" in row and "none_X" in row
    if "none" in row:
        agrees = row["none"] == silent if complete else row["none"] >= silent
        require(agrees, "none", f"but the no-click counts by basis add up to {silent}")
        silent, complete = row["none"], True
    rounds = row.get(SENT, clicks + silent)
    if SENT in row:
        require(rounds >= clicks, SENT, f"fewer than the {clicks} clicks")
        agrees = rounds == clicks + silent if complete else rounds >= clicks + silent
        require(agrees, SENT, f"but the outcomes add up to {clicks + silent}")
    if TOTAL in row:
        require(row[TOTAL] in (clicks, rounds), TOTAL, f"but there are {clicks} clicks in {rounds} rounds")
    if rounds == 0:
        raise grid.error(f"state {state} has no rounds", line)
    if rounds > MAX_COUNT:
        raise grid.error(f"state {state} has more rounds than the limit of 1e18", line)
    return rounds


def _key_basis_rounds(rows: list[dict[str, int]], sent: tuple[int, ...]) -> tuple[int, ...] | None:
    if "none_Z" in rows[0]:
        return tuple(row["H"] + row["V"] + row["HV"] + row["none_Z"] for row in rows)
    if "none_X" in rows[0]:
        test_rounds = (row["D"] + row["A"] + row["DA"] + row["none_X"] for row in rows)
        return tuple(total - test for total, test in zip(sent, test_rounds, strict=True))
    return None
