"""From a table of counts, in any layout, to the rows that a source sends."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from qkdcore._errors import InconsistentDataError
from qkdcore._input import names
from qkdcore._input.counts import sums
from qkdcore._input.counts.entries import SIFTED_FORM, Entry, intensity_of
from qkdcore._input.counts.long import find_long_columns, read_long
from qkdcore._input.counts.patterns import with_named_patterns
from qkdcore._input.counts.sums import Tally
from qkdcore._input.counts.wide import is_sifted_header, named, read_wide
from qkdcore._input.names import KEY, TOTAL
from qkdcore._input.polarizations import Alphabet, KeyPair, in_our_letters
from qkdcore._input.tables.cells import is_blank, mark_roles, parse_count
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import ALICE_STATES, BASES, Counts, Intensity, Row, Scheme, Source

MAX_SIDE = 1000
_MAX_SEARCHED_COLUMNS = 100
_RATIOS = (names.ERROR_RATE, names.GAIN)  # papers print them beside the counts that they come from
_SURELY_SOME = 50  # an outcome that is expected this often does not stay away
_BASIS_OF = {label: basis for basis, states in BASES.items() for label in (basis, *states)}


class CountsRequest(NamedTuple):
    """All that decides how a table of counts is read."""

    scheme: Scheme
    source: Source
    key_pair: KeyPair | None = None
    detector_order: tuple[str, ...] | None = None


class CountsTable(NamedTuple):
    counts: Counts
    alphabet: Alphabet
    has_patterns: bool


def holds_counts(grid: Grid, request: CountsRequest) -> bool:
    """Whether a sheet is meant as a table of counts, faulty or not."""
    top = [line.cells[:_MAX_SEARCHED_COLUMNS] for line in grid.lines[:MAX_HEADER_ROWS]]
    cells = [cell for line in top for cell in line]
    found = named(cells)
    if len(found) > 2 and found - {*ALICE_STATES, TOTAL, "HD", "VA"}:
        return True
    patterns = {cell.lstrip("0") for cell in cells}.issuperset(["1", "10", "11", "100", "1000", "1100"])
    return patterns or is_sifted_header([cell for cell in cells if not names.state_name(cell)])


def parse_counts_table(grid: Grid, request: CountsRequest) -> CountsTable:
    if len(grid.lines) > MAX_SIDE or any(any(line.cells[MAX_SIDE:]) for line in grid.lines):
        raise grid.error(f"more than the limit of {MAX_SIDE:,} rows or columns for a table of counts")
    worded = with_named_patterns(grid, request.detector_order)
    has_patterns = worded is not grid
    grid, alphabet = _in_our_letters(worded, request)
    if long_columns := find_long_columns(grid):
        sifted, entries = False, read_long(grid, *long_columns, request.source)
    else:
        grid, sifted, entries = read_wide(grid, request.source)
    return CountsTable(_counts(grid, entries, sifted, request), alphabet, has_patterns)


def _in_our_letters(grid: Grid, request: CountsRequest) -> tuple[Grid, Alphabet]:
    def is_name(text: str) -> object:
        return names.state_name(text) or names.outcome_name(text) or names.basis_name(text)

    cells = _without_intensities(grid, request.source)
    translated, alphabet = in_our_letters(grid, cells, is_name, request.key_pair, "counts.key_pair")
    for cell in cells if request.key_pair not in (None, "HV") else ():
        if is_name(cell.text) and {"z", "x", "zz", "xx"}.intersection(names.words(cell.text)):
            raise grid.error_at(
                cell,
                f"in {quoted(cell.text)}, Z may be the key basis or the H/V basis, as the key pair is "
                f"{request.key_pair}; write `key` and `check` for Z and X, whichever is which",
            )
    return translated, alphabet


def _without_intensities(grid: Grid, source: Source) -> list[Cell]:
    """The filled cells but the intensities' names, which may be h and l for high and low."""
    cells = [line.at(column) for line in grid.lines for column, text in enumerate(line.cells) if text]
    heading = next((cell for cell in cells if names.is_intensity_heading(cell.text)), None)
    if heading is None:
        return cells
    known = {names.folded(each.name) for each in source.intensities}
    own = [cell for cell in cells if names.folded(cell.text) in known]
    below = [cell for cell in own if cell.column == heading.column]
    skipped = below or [cell for cell in own if cell.line is heading.line]
    return [cell for cell in cells if cell not in skipped]


def _counts(grid: Grid, entries: list[Entry], sifted: bool, request: CountsRequest) -> Counts:
    scheme, source = request.scheme, request.source
    columns = _columns(grid, entries, sifted, scheme)
    outcomes = (sums.sifted_outcomes if sifted else sums.full_outcomes)(grid, scheme, columns)
    tallies = _tallies(grid, entries, [name for name in columns if name not in _RATIOS], sifted, source)
    clicks_of = sums.sifted_clicks if sifted else sums.full_clicks
    clicks = {row: clicks_of(tally, outcomes) for row, tally in tallies.items()}
    sent = {row: sums.all_rounds(tally, sum(clicks[row])) for row, tally in tallies.items()}
    if not sifted:
        _refuse_sifted_zeros(grid, tallies, sent)
    by_basis = [sums.key_basis_rounds(tally.counts, sent[row]) for row, tally in tallies.items()]

    def summed(groups: dict[Row, list[Row]]) -> Counts:
        members = groups.values()
        key = tuple(sum(tallies[row].counts.get(KEY, 0) for row in group) for group in members)
        return Counts(
            outcomes=outcomes,
            clicks=tuple(
                tuple(map(sum, zip(*(clicks[row] for row in group), strict=True))) for group in members
            ),
            sent=tuple(sum(sent[row] for row in group) for group in members),
            key_basis_rounds=tuple(rounds for rounds in by_basis if rounds is not None) or None,
            rows=tuple(groups),
            key=key if KEY in columns else None,
        )

    listed = summed({row: [row] for row in tallies})
    if listed.rows == source.rows(sifted):
        return listed
    # A sifted table may list the states, of which only the basis is scored.
    bases = {
        basis: [row for row in tallies if (row[0], _BASIS_OF[row[1]]) == basis]
        for basis in source.rows(sifted)
    }
    return replace(summed(bases), by_state=listed)


def _columns(grid: Grid, entries: list[Entry], sifted: bool, scheme: Scheme) -> list[str]:
    columns = {name: cell for entry in reversed(entries) for name, cell in entry.cells.items()}
    allowed = sums.allowed_columns(scheme, sifted).union(_RATIOS)
    for name, cell in columns.items():
        if name not in allowed:
            raise grid.error_at(cell, f"{quoted(name)} is not an outcome of the {scheme} scheme")
    return list(columns)


def _tallies(
    grid: Grid, entries: list[Entry], columns: list[str], sifted: bool, source: Source
) -> dict[Row, Tally]:
    """The counts of every row that the source sends, in its order."""
    rows = [entry for entry in entries if entry.label != TOTAL]
    count = _counter(grid, [entry.cells[name] for entry in rows for name in columns if name in entry.cells])
    expected = source.rows(rows[0].label in BASES)
    found: dict[Row, Tally] = {}
    for entry in rows:
        intensity = intensity_of(grid, entry, rows, source)
        row = (intensity.name, entry.label)
        title = _title(row, source)
        if row in found:
            hint = "; for a laser, list source.intensities" if source.is_single_photon else ""
            raise grid.error_at(entry.place, f"Alice's {title} is given twice{hint}")
        if row in expected:
            found[row] = _tally(Tally(grid, entry, title, {}), columns, count, intensity, sifted)
        elif any(
            count(cell) for name, cell in entry.cells.items() if name in columns and not is_blank(cell.text)
        ):
            raise InconsistentDataError(
                f"{grid.place(entry.place.line)}: {title} has rounds, but is never sent, as "
                f"{_why_never_sent(intensity, entry.label, source)}{grid.postscript}"
            )
    if missing := [row for row in expected if row not in found]:
        hint = ""
        if all(label == "A" for _, label in missing):
            hint = "; if A is never sent, state source.states: {H: 0, V: 90, D: 45}"
        raise grid.error(f"missing Alice's {'; '.join(_title(row, source) for row in missing[:8])}{hint}")
    _check_totals(grid, entries, found, count)
    return {row: found[row] for row in expected}


def _title(row: Row, source: Source) -> str:
    intensity, label = row
    title = f"{'basis' if label in BASES else 'state'} {label}"
    return title if source.is_single_photon else f"{title} of {quoted(intensity)}"


def _counter(grid: Grid, cells: list[Cell]) -> Callable[[Cell], int]:
    roles = mark_roles((cell.text for cell in cells), grid.delimiter)

    def count(cell: Cell) -> int:
        try:
            return parse_count(cell.text, roles)
        except ValueError as error:
            raise grid.error_at(cell, str(error)) from None

    return count


def _tally(
    tally: Tally, columns: list[str], count: Callable[[Cell], int], intensity: Intensity, sifted: bool
) -> Tally:
    grid, entry, title, counts = tally
    basis = _BASIS_OF[entry.label]
    other = [name for name in columns if name in ALICE_STATES and _BASIS_OF[name] != basis]
    if not sifted and all(name not in entry.cells or is_blank(entry.cells[name].text) for name in other):
        raise grid.error(
            f"{title} has no counts with Bob in the other basis. {SIFTED_FORM}", entry.place.line
        )
    for name in columns:
        cell = entry.cells.get(name)
        if name == KEY and (basis == "X" or not intensity.makes_key) and (not cell or is_blank(cell.text)):
            counts[name] = 0
        elif cell is None:
            raise grid.error_at(entry.place, f"{title} has no row for {name}; none is taken for zero")
        else:
            counts[name] = count(cell)
    if counts.get(KEY):
        tally.require(basis == "Z", KEY, "but only the key basis has key rounds")
        if not intensity.makes_key:
            raise InconsistentDataError(
                f"{grid.place(entry.place.line)}: {title} has key rounds, but "
                f"source.intensities.{printable(intensity.name)}.makes_key is false"
            )
    return tally


def _why_never_sent(intensity: Intensity, label: str, source: Source) -> str:
    if label in ALICE_STATES and label not in source.states:
        return f"source.states has no {label}"
    setting = f"source.intensities.{printable(intensity.name)}.key_basis_probability"
    return f"{setting} is {intensity.key_basis_probability:g}"


def _check_totals(
    grid: Grid, entries: list[Entry], found: dict[Row, Tally], count: Callable[[Cell], int]
) -> None:
    """A total is that of the whole table, or of one intensity."""
    for entry in entries:
        for name, cell in entry.cells.items():
            if entry.label == TOTAL and cell.text and name not in _RATIOS:
                totals: dict[str, int] = {}
                for (intensity, _), tally in found.items():
                    totals[intensity] = totals.get(intensity, 0) + tally.counts[name]
                if count(cell) not in (sum(totals.values()), *totals.values()):
                    raise grid.error_at(cell, f"the total of {name} is not the sum over Alice's states")


def _refuse_sifted_zeros(grid: Grid, tallies: dict[Row, Tally], sent: dict[Row, int]) -> None:
    """Bob's detectors click in either basis, whichever Alice chose, unless the rounds were sifted."""
    rounds, same = dict.fromkeys(BASES, 0), dict.fromkeys(BASES, 0)
    for row, tally in tallies.items():
        basis = _BASIS_OF[row[1]]
        if any(tally.counts[state] for state in ALICE_STATES if _BASIS_OF[state] != basis):
            return
        rounds[basis] += sent[row]
        same[basis] += sum(tally.counts[state] for state in BASES[basis])
    if any(
        rounds[own] and same[own] * rounds[other] >= _SURELY_SOME * rounds[own] for own, other in ("ZX", "XZ")
    ):
        raise grid.error(f"no state has any click with Bob in the other basis. {SIFTED_FORM}")
