"""From a table of counts, in any layout, to the rows that a source sends."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input import names
from qkdcore._input.counts import sums, vetoes
from qkdcore._input.counts.entries import CLICK_LIST, SIFTED_FORM, Entry, intensity_of
from qkdcore._input.counts.exactness import refuse_rounded
from qkdcore._input.counts.frequencies import Frequencies
from qkdcore._input.counts.long import find_long_columns, read_long
from qkdcore._input.counts.patterns import with_named_patterns
from qkdcore._input.counts.sums import Tally
from qkdcore._input.counts.vocabulary import NO_CLICK, Vocabulary, named
from qkdcore._input.counts.wide import is_sifted_header, read_wide
from qkdcore._input.names import FOLLOWED, KEY, RATIOS, SENT, SIDE_COUNTS, TOTAL
from qkdcore._input.scenario.pair_checks import NEEDS_ALICE
from qkdcore._input.tables.cells import is_blank, mark_roles, parse_count
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.text import printable, quoted
from qkdcore._input.translation import Alphabet, Translation
from qkdcore._model.scenario import Counts, Intensity, Row, Source

MAX_SIDE = 1000
_MAX_SEARCHED_COLUMNS = 100
_NEVER_TOGETHER = (
    ". Outputs of different settings never click together, and of one detector's time slots only the first "
    "that clicks counts: add such rounds to the outcome with that first slot"
)
_SIFTED_OR_PAIRS = f"{SIFTED_FORM}. That is only for states that Alice prepares: {NEEDS_ALICE}"
_SURELY_SOME = 50  # an outcome that is expected this often does not stay away


class CountsRequest(NamedTuple):
    """All that decides how a table of counts is read."""

    known: Vocabulary
    translation: Translation
    detector_order: tuple[str, ...] | None = None


class CountsTable(NamedTuple):
    counts: Counts
    alphabet: Alphabet
    has_patterns: bool
    notes: tuple[str, ...] = ()


class Arrangement(NamedTuple):
    """Which cell counts what."""

    grid: Grid
    entries: list[Entry]
    sifted: bool
    known: Vocabulary
    alphabet: Alphabet
    has_patterns: bool


def holds_counts(grid: Grid, request: CountsRequest) -> bool:
    """Whether a sheet is meant as a table of counts, faulty or not."""
    known, top = request.known, grid.lines[:MAX_HEADER_ROWS]
    cells = [request.translation.renamed(cell) for line in top for cell in line.cells[:_MAX_SEARCHED_COLUMNS]]
    found = named(cells, known.outcome)
    if len(found) > 2 and found - {*known.layout.detectors, *names.LETTERED_STATES, TOTAL, "HD", "VA"}:
        return True
    patterns = {cell.lstrip("0") for cell in cells}.issuperset(["1", "10", "11", "100", "1000", "1100"])
    return patterns or is_sifted_header([cell for cell in cells if not known.state(cell)], known)


def parse_counts_table(grid: Grid, request: CountsRequest) -> CountsTable:
    try:
        return count_up(arrange(grid, request))
    except InputError:
        if _looks_like_pairs(grid):
            raise grid.error(f"this seems to count photon pairs, and {NEEDS_ALICE}") from None
        raise


def _looks_like_pairs(grid: Grid) -> bool:
    top = (cell for line in grid.lines[:MAX_HEADER_ROWS] for cell in line.cells[:_MAX_SEARCHED_COLUMNS])
    found = [names.words(cell) for cell in top]
    return ("singles",) in found or {"hh", "vv"} <= {word for words in found for word in words}


def count_up(found: Arrangement) -> CountsTable:
    counts = _counts(found.grid, found.entries, found.sifted, found.known)
    return CountsTable(counts, found.alphabet, found.has_patterns)


def arrange(grid: Grid, request: CountsRequest) -> Arrangement:
    known = request.known
    _check_size(grid, known)
    grid = request.translation.renamed_grid(grid, _without_intensities(grid, known.source))
    alphabet, has_patterns = Alphabet(), False
    if known.is_lettered:
        worded = with_named_patterns(grid, request.detector_order)
        has_patterns = worded is not grid
        if has_patterns and known.unswapped:
            raise grid.error(
                "with receiver.swap_detectors, a detector's bit does not say which polarization clicked; "
                f"name the outcomes, as {', '.join(known.layout.click_names)}"
            )
        grid, alphabet = _in_our_letters(worded, request)
        known = _pooled_unless_told_apart(grid, _with_spellings(grid, known, alphabet))
    if long_columns := find_long_columns(grid, known):
        sifted, entries = False, read_long(grid, *long_columns, known)
    else:
        grid, sifted, entries = read_wide(grid, known)
    return Arrangement(grid, entries, sifted, known, alphabet, has_patterns)


def _check_size(grid: Grid, known: Vocabulary) -> None:
    in_long_form = len(known.source.rows()) * len(_allowed_columns(known, sifted=False))
    if len(grid.lines) > (limit := max(MAX_SIDE, in_long_form + MAX_HEADER_ROWS)):
        raise grid.error(f"more than the limit of {limit:,} rows for a table of counts. {CLICK_LIST}")
    if any(any(line.cells[MAX_SIDE:]) for line in grid.lines):
        raise grid.error(f"more than the limit of {MAX_SIDE:,} columns for a table of counts")


def _in_our_letters(grid: Grid, request: CountsRequest) -> tuple[Grid, Alphabet]:
    def is_name(text: str) -> object:
        return names.state_name(text) or request.known.outcome(text) or request.known.setting(text)

    cells = _without_intensities(grid, request.known.source)
    translated, alphabet = request.translation.lettered_grid(grid, cells, is_name)
    key_pair = request.translation.key_pair
    for cell in cells if key_pair not in (None, "HV") else ():
        if is_name(cell.text) and {"z", "x", "zz", "xx", "zs", "xs"}.intersection(names.words(cell.text)):
            raise grid.error_at(
                cell,
                f"in {quoted(cell.text)}, Z may be the key basis or the H/V basis, as the key pair is "
                f"{key_pair}; write `key` and `check` for Z and X, whichever is which",
            )
    return translated, alphabet


def _with_spellings(grid: Grid, known: Vocabulary, alphabet: Alphabet) -> Vocabulary:
    """A source that keeps the names R and L finds its states under the letters that they were given."""
    states = known.source.states
    if alphabet.is_ours or {"R", "L"}.isdisjoint(states):
        return known
    spellings = tuple(alphabet.translated(state, names.state_name) for state in states)
    if spellings[:2] != states[:2] or len(set(spellings)) < len(states):
        raise grid.error(
            f"with the states {', '.join(states)}, the table must call Bob's outputs H, V, D and A"
        )
    return replace(known, spellings=spellings)


def _pooled_unless_told_apart(grid: Grid, known: Vocabulary) -> Vocabulary:
    """Without any outcome such as Hs, a swapping receiver's table is an ordinary active one."""
    if not known.unswapped:
        return known
    if named((cell.text for cell in _without_intensities(grid, known.source)), names.swapped_outcome):
        return known
    return replace(known, layout=known.unswapped)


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


def _counts(grid: Grid, entries: list[Entry], sifted: bool, known: Vocabulary) -> Counts:
    layout, source = known.layout, known.source
    columns = _columns(grid, entries, sifted, known)
    outcomes = (sums.sifted_outcomes if sifted else sums.full_outcomes)(grid, layout, columns)
    vetoes.check_columns(grid, columns, known)
    tallies = _tallies(grid, entries, [name for name in columns if name not in RATIOS], sifted, known)
    # Sums that the table gives twice are checked to the last digit, and so may be written in any way.
    has_all_rounds = NO_CLICK in columns or set(known.no_clicks).issubset(columns)
    checked = (TOTAL, SENT) if has_all_rounds else (TOTAL,)
    refuse_rounded(
        grid,
        [
            cell
            for tally in tallies.values()
            for name, cell in tally.entry.cells.items()
            if name in tally.counts and name not in checked
        ],
    )
    clicks = {
        row: sums.sifted_clicks(tally, outcomes) if sifted else sums.full_clicks(tally, layout, outcomes)
        for row, tally in tallies.items()
    }
    sent = {row: sums.all_rounds(tally, layout, sum(clicks[row])) for row, tally in tallies.items()}
    if not sifted:
        _refuse_sifted_zeros(grid, tallies, sent, known)
    by_basis = [
        sums.key_basis_rounds(tally.counts, layout, sent[row], source.both_bases, source.basis_of(row[1]))
        for row, tally in tallies.items()
    ]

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
        return vetoes.with_vetoes(listed, tallies, known)
    # A sifted table may list the states, of which only the basis is scored.
    bases = {
        basis: [row for row in tallies if (row[0], source.basis_of(row[1])) == basis]
        for basis in source.rows(sifted)
    }
    by_state = vetoes.with_vetoes(listed, tallies, known)
    return vetoes.with_vetoes(replace(summed(bases), by_state=by_state), tallies, known)


def _allowed_columns(known: Vocabulary, sifted: bool) -> set[str]:
    return sums.allowed_columns(known.layout, sifted).union(SIDE_COUNTS)


def _columns(grid: Grid, entries: list[Entry], sifted: bool, known: Vocabulary) -> list[str]:
    columns = {name: cell for entry in reversed(entries) for name, cell in entry.cells.items()}
    allowed = _allowed_columns(known, sifted).union(RATIOS)
    for name, cell in columns.items():
        if name not in allowed:
            reason = _NEVER_TOGETHER if names.OUTCOME_JOINER.search(name) else ""
            raise grid.error_at(
                cell, f"{quoted(name)} is not an outcome of the {known.scheme} scheme{reason}"
            )
    return list(columns)


def _tallies(
    grid: Grid, entries: list[Entry], columns: list[str], sifted: bool, known: Vocabulary
) -> dict[Row, Tally]:
    """The counts of every row that the source sends, in its order."""
    source, rows = known.source, [entry for entry in entries if entry.label != TOTAL]
    count = _counter(grid, rows, columns, sifted)
    expected = source.rows(rows[0].label in source.bases)
    found: dict[Row, Tally] = {}
    for entry in rows:
        intensity = intensity_of(grid, entry, rows, source)
        row = (intensity.name, entry.label)
        title = _title(row, source)
        if row in found:
            hint = "; for a laser, list source.intensities" if source.is_single_photon else ""
            raise grid.error_at(entry.place, f"Alice's {title} is given twice{hint}")
        if row in expected:
            found[row] = _tally(Tally(grid, entry, title, {}), columns, count, intensity, sifted, known)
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
    title = f"{'basis' if label in source.bases else 'state'} {label}"
    return title if source.is_single_photon else f"{title} of {quoted(intensity)}"


def _counter(grid: Grid, rows: list[Entry], columns: list[str], sifted: bool) -> Callable[[Cell], int]:
    """Reads a cell as the table as a whole writes its numbers."""
    cells = [(entry, name, entry.cells[name]) for entry in rows for name in columns if name in entry.cells]
    sent_of = {
        (cell.line.number, cell.column): entry.cells[SENT]
        for entry, name, cell in cells
        if name != SENT and SENT in entry.cells and not is_blank(cell.text)
    }
    shares = [cell.text for _, _, cell in cells if (cell.line.number, cell.column) in sent_of]
    # A sifted table's errors may be divided by its detections, and not by `sent`.
    frequencies = None if sifted else Frequencies.among(shares)
    roles = mark_roles(
        (cell.text for _, name, cell in cells if name == SENT or not frequencies), grid.delimiter
    )

    def count(cell: Cell) -> int:
        sent = sent_of.get((cell.line.number, cell.column)) if frequencies else None
        rounds = count(sent) if sent else 0
        try:
            return (
                frequencies.count(cell.text, rounds)
                if frequencies and sent
                else parse_count(cell.text, roles)
            )
        except ValueError as error:
            raise grid.error_at(cell, str(error)) from None

    return count


def _tally(
    tally: Tally,
    columns: list[str],
    count: Callable[[Cell], int],
    intensity: Intensity,
    sifted: bool,
    known: Vocabulary,
) -> Tally:
    grid, entry, title, counts = tally
    basis = known.source.basis_of(entry.label)
    makes_key = basis in known.source.key_bases
    other = [entry.cells.get(name) for name in known.outputs_in(key_arm=basis != "Z")]
    if not sifted and other and all(not cell or is_blank(cell.text) for cell in other):
        raise grid.error(
            f"{title} has no counts with Bob in the other basis. {_SIFTED_OR_PAIRS}", entry.place.line
        )
    for name in columns:
        cell = entry.cells.get(name)
        is_empty = not cell or is_blank(cell.text)
        is_of_key_rounds = name == KEY or (name == FOLLOWED and name in known.side_counts)
        if is_empty and is_of_key_rounds and not (makes_key and intensity.makes_key):
            counts[name] = 0
        elif is_empty and name in known.side_counts:
            raise grid.error_at(
                cell or entry.place,
                f"{title} has no number for {name}, and none is taken for zero. If another row holds the "
                "total, write 0 here",
            )
        elif cell is None:
            raise grid.error_at(entry.place, f"{title} has no row for {name}; none is taken for zero")
        else:
            counts[name] = count(cell)
    if counts.get(KEY):
        tally.require(
            makes_key, KEY, "but only the key basis has key rounds, unless source.key_bases is both"
        )
        if not intensity.makes_key:
            raise InconsistentDataError(
                f"{grid.place(entry.place.line)}: {title} has key rounds, but "
                f"source.intensities.{printable(intensity.name)}.makes_key is false"
            )
    return tally


def _why_never_sent(intensity: Intensity, label: str, source: Source) -> str:
    if label not in (*source.bases, *source.states):
        return f"source.states has no {label}"
    setting = f"source.intensities.{printable(intensity.name)}.key_basis_probability"
    return f"{setting} is {intensity.key_basis_probability:g}"


def _check_totals(
    grid: Grid, entries: list[Entry], found: dict[Row, Tally], count: Callable[[Cell], int]
) -> None:
    """A total is that of the whole table, or of one intensity."""
    for entry in entries:
        for name, cell in entry.cells.items():
            if entry.label == TOTAL and cell.text and name not in RATIOS:
                totals: dict[str, int] = {}
                for (intensity, _), tally in found.items():
                    totals[intensity] = totals.get(intensity, 0) + tally.counts[name]
                if count(cell) not in (sum(totals.values()), *totals.values()):
                    raise grid.error_at(cell, f"the total of {name} is not the sum over Alice's states")


def _refuse_sifted_zeros(
    grid: Grid, tallies: dict[Row, Tally], sent: dict[Row, int], known: Vocabulary
) -> None:
    """Bob's detectors click in either basis, whichever Alice chose, unless the rounds were sifted."""
    source = known.source
    rounds, same = dict.fromkeys(source.bases, 0), dict.fromkeys(source.bases, 0)
    for row, tally in tallies.items():
        basis = source.basis_of(row[1])
        if any(tally.counts[name] for name in known.outputs_in(key_arm=basis != "Z")):
            return
        rounds[basis] += sent[row]
        same[basis] += sum(tally.counts[name] for name in known.outputs_in(key_arm=basis == "Z"))
    if any(
        rounds[own] and same[own] * rounds[other] >= _SURELY_SOME * rounds[own] for own, other in ("ZX", "XZ")
    ):
        raise grid.error(f"no state has any click with Bob in the other basis. {_SIFTED_OR_PAIRS}")
