"""From a table of pairs, in any layout, to its counts."""

from dataclasses import replace
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._input.counts.table import CountsTable
from qkdcore._input.counts.vocabulary import NO_CLICK
from qkdcore._input.names import FOLLOWED, KEY, OUTSIDE_WINDOW, SENT, TOTAL
from qkdcore._input.pairs.cells import PairCells
from qkdcore._input.pairs.log import doubled_letters, find_log, read_log
from qkdcore._input.pairs.matrix import read_matrix
from qkdcore._input.pairs.sides import ALICE_FOLLOWED, ANY_ROW, FORM, SINGLES, Arranged, Side, Sides
from qkdcore._input.tables.cells import MAX_COUNT, holds_number
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.translation import Alphabet, Translation
from qkdcore._model.layout import POOLED_CROSS, SEVERAL
from qkdcore._model.pairs import SILENT, Pairs
from qkdcore._model.scenario import Counts, Receiver

_WHY_SEVERAL = (
    "Rounds in which several detectors of one station click must be counted, on both sides: if they are "
    "dropped, Eve can send bright light that counts only where both measure as she did, and learn every bit"
)

Groups = dict[str, tuple[str, ...]]  # per outcome that is reported, the labels of the table that it sums


class PairRequest(NamedTuple):
    """All that decides how a table of pairs is read."""

    receiver: Receiver
    source: Pairs
    translation: Translation
    is_run: bool  # under a plan, where nothing may be estimated
    stated_rounds: int | None = None  # a scenario's finite.rounds

    def sides(self, alphabet: Alphabet) -> Sides:
        stations = (("alice", self.source.station), ("bob", self.receiver))
        return Sides(
            *(Side(name, own.scheme, own.layout, bool(own.dead_time_ns), alphabet) for name, own in stations)
        )


def holds_pairs(grid: Grid, request: PairRequest) -> bool:
    """Whether a sheet is meant as a table of pairs, faulty or not."""
    sides = request.sides(Alphabet())
    texts = [request.translation.renamed(cell.text) for cell in _worded(grid)]
    labels = {side.label(text) for text in texts for side in sides}
    return bool(labels & {SEVERAL, SINGLES, NO_CLICK}) or bool(find_log(grid, sides))


def parse_pairs(grid: Grid, request: PairRequest) -> CountsTable:
    grid = request.translation.renamed_grid(grid, _worded(grid, len(grid.lines)))
    alphabet = _alphabet(grid, request)
    sides = request.sides(alphabet)
    cells = PairCells(_arranged(grid, sides, request.source.both_bases))
    notes = cells.found.notes
    if SINGLES in (*cells.hers, *cells.his):
        counts, warnings = _from_coincidences(cells, sides, request, notes)
        return CountsTable(counts, alphabet, False, tuple(notes), warnings)
    return CountsTable(_counts(cells, sides, request, notes), alphabet, False, tuple(notes))


def _worded(grid: Grid, lines: int = MAX_HEADER_ROWS) -> list[Cell]:
    return [
        line.at(column)
        for line in grid.lines[:lines]
        for column, text in enumerate(line.cells)
        if text and not text.isdigit() and not holds_number(text)
    ]


def _alphabet(grid: Grid, request: PairRequest) -> Alphabet:
    if not any(side.scheme in names.LETTERED_DETECTORS for side in request.sides(Alphabet())):
        return Alphabet()
    texts = [cell.text for cell in _worded(grid)]
    bare = [" ".join(word for word in names.words(text) if word != "alice") for text in texts]
    try:
        return request.translation.alphabet(doubled_letters(texts) or bare, names.outcome_name)
    except ValueError as error:
        raise grid.error(str(error)) from None


def _arranged(grid: Grid, sides: Sides, both_bases: bool) -> Arranged:
    if log := find_log(grid, sides):
        return read_log(*log, sides, both_bases)
    if {names.DETECTED, names.ERRORS} <= {names.sifted_name(cell.text) for cell in _worded(grid)}:
        raise grid.error(
            "detections and errors by basis are not enough for an entangled link. They hide which detectors "
            f"clicked, and so a bias of the key bits, and they lack the multiple clicks. {FORM}"
        )
    return read_matrix(grid, sides)


def _counts(cells: PairCells, sides: Sides, request: PairRequest, notes: list[str]) -> Counts:
    source, layout = request.source, request.receiver.layout
    several = [_multiple_clicks(cells, *each) for each in zip(sides, (cells.hers, cells.his), strict=True)]
    is_coarse = any(own != _patterns(side) for own, side in zip(several, sides, strict=True))
    rows, outcomes = source.rows(is_coarse), layout.table_forms[is_coarse]
    hers: Groups = {label: (label,) for _, label in rows}
    his: Groups = {label: (label,) for label in outcomes}
    if is_coarse:
        hers[SEVERAL], his[SEVERAL] = several
    hers[SILENT] = _no_click(cells, sides.alice, cells.hers)
    silent = _no_click(cells, sides.bob, cells.his)
    if not hers[SILENT] or not (silent or SENT in cells.his):
        whose = "column none, for Bob" if hers[SILENT] else "row none, for Alice"
        raise cells.grid.error(
            f"missing the {whose}'s rounds without a click; none is taken for zero. {FORM}"
        )
    clicks = tuple(
        tuple(sum(cells[a, b] for a in group for b in own) for own in his.values()) for group in hers.values()
    )
    key = _of_key_rounds(cells, KEY, hers, source) if KEY in cells.his else None
    reported = [label for group in his.values() for label in group]
    _check_totals(cells, [label for group in hers.values() for label in group], reported, silent)
    sent = [sum(_row_rounds(cells, a, reported, silent) for a in group) for group in list(hers.values())[:-1]]
    if any((a, b) in cells.counts for a in hers[SILENT] for b in (*silent, SENT)):
        sent.append(sum(_row_rounds(cells, a, reported, silent) for a in hers[SILENT]))
        if cells.rounds not in (None, sum(sent)):
            raise cells.grid.error(
                f"it states {cells.rounds:,} rounds, but its counts add up to {sum(sent):,}"
            )
    else:
        sent.append(_all_rounds(cells, request, sum(sent) + sum(clicks[-1]), notes) - sum(sent))
    if not 0 < sum(sent) <= MAX_COUNT:
        raise cells.grid.error(f"it has {'more rounds than the limit of 1e18' if any(sent) else 'no rounds'}")
    counts = Counts(outcomes, clicks, tuple(sent), rows=rows, key=tuple(key.values()) if key else None)
    if OUTSIDE_WINDOW in cells.his:
        outside = sum(
            cells[pair] for pair in cells.found.cells if pair[1] == OUTSIDE_WINDOW and pair[0] != TOTAL
        )
        counts = replace(counts, outside_window=outside)
    return replace(counts, followed=_followed(cells, sides, hers, source))


def _patterns(side: Side) -> tuple[str, ...]:
    return side.layout.names_in("both", SEVERAL)


def _multiple_clicks(cells: PairCells, side: Side, labels: list[str]) -> tuple[str, ...]:
    """The labels that count each round with several clicks at this station once."""
    whose = side.station.title()
    if missing := [name for name in side.outputs if name not in labels]:
        raise cells.grid.error(f"missing {whose}'s {', '.join(missing)}; none is taken for zero")
    forms = (_patterns(side), (SEVERAL,), (*side.layout.names_in(SEVERAL), POOLED_CROSS))
    given = {label for label in labels if any(label in form for form in forms)}
    for form in forms:
        if given == set(form):
            return form
    if not given:
        raise cells.grid.error(
            f"missing {whose}'s outcome {SEVERAL}; none is taken for zero. {_WHY_SEVERAL}. If only "
            f"coincidences and each detector's singles were counted, give those in a row and a column "
            f"`{SINGLES}`, for a forecast"
        )
    if SEVERAL in given or (POOLED_CROSS in given and given - set(forms[2])):
        raise cells.grid.error(
            f"{whose} has {', '.join(sorted(given))}, of which one may count another's rounds again; give "
            f"all patterns of clicks, or only their sum as {SEVERAL}"
        )
    missing = [name for name in forms[2 if POOLED_CROSS in given else 0] if name not in given]
    raise cells.grid.error(
        f"missing {whose}'s {', '.join(missing)}; none is taken for zero. Give all patterns of clicks, or "
        f"only their sum as {SEVERAL}"
    )


def _no_click(cells: PairCells, side: Side, labels: list[str]) -> tuple[str, ...]:
    """The labels of a station's rounds without a click: one, or one for each setting."""
    by_setting = side.layout.names_in("none")
    given = {label for label in labels if label in (NO_CLICK, *by_setting)}
    if given in (set(), {NO_CLICK}, set(by_setting)):
        return tuple(sorted(given))
    raise cells.grid.error(
        f"{side.station.title()} has {', '.join(sorted(given))}; give {NO_CLICK}, or else all of "
        f"{', '.join(by_setting)}"
    )


def _row_rounds(cells: PairCells, hers: str, reported: list[str], silent: tuple[str, ...]) -> int:
    clicks = sum(cells[hers, his] for his in reported) + cells.counts.get((hers, KEY), 0)
    sent = cells.counts.get((hers, SENT))
    if sent is None or any((hers, his) in cells.counts for his in silent):
        rounds = clicks + sum(cells[hers, his] for his in silent or (SENT,))
        if sent not in (None, rounds):
            raise cells.error(
                (hers, SENT), f"Alice's {hers}: sent is {sent}, but the outcomes add up to {rounds}"
            )
        return rounds
    if sent < clicks:
        raise cells.error((hers, SENT), f"Alice's {hers}: sent is {sent}, fewer than Bob's {clicks} clicks")
    return sent


def _check_totals(cells: PairCells, hers: list[str], reported: list[str], silent: tuple[str, ...]) -> None:
    """A total may leave out the rounds without a click."""
    for (a, b), total in cells.counts.items():
        if (a == TOTAL) == (b == TOTAL):
            continue
        if b == TOTAL:
            parts = {his: cells.counts.get((a, his), 0) for his in (*reported, KEY, *silent)}
        else:
            parts = {label: cells.counts.get((label, b), 0) for label in hers}
        clicks = sum(count for label, count in parts.items() if not label.startswith(NO_CLICK))
        if total not in (clicks, sum(parts.values()), cells.counts.get((a, SENT)) if b == TOTAL else None):
            raise cells.error((a, b), f"the total is {total}, but the counts add up to {sum(parts.values())}")


def _all_rounds(cells: PairCells, request: PairRequest, with_click: int, notes: list[str]) -> int:
    """For a table that does not count the rounds in which neither station clicked."""
    rounds, seconds, clock = cells.rounds, cells.seconds(), request.source.clock_rate_hz
    if rounds is None and request.is_run:
        raise cells.grid.error(
            "missing the rounds in which neither station clicked. A key length needs the exact number of the "
            "run's own rounds, so it is not taken from the plan or from a duration. Fill in the cell of none "
            "and none, or add a line `rounds,N` with all rounds of the run"
        )
    if rounds is None and seconds:
        if not clock:
            raise cells.grid.error("its seconds need source.clock_rate_hz, the number of rounds in a second")
        rounds = round(min(seconds * clock, 2 * MAX_COUNT))
        notes.append(f"The counts' {seconds:g} s are {rounds:.6g} rounds, at source.clock_rate_hz.")
    if rounds is None and request.stated_rounds:
        rounds = request.stated_rounds
        notes.append(f"The counts are taken to come from the {rounds:.6g} rounds of finite.rounds.")
    if rounds is None:
        raise cells.grid.error(
            "it does not say how many rounds there were. Add a line `rounds,N`, or `seconds,T` with "
            "source.clock_rate_hz, or state finite.rounds"
        )
    if rounds < max(with_click, 1):
        raise cells.grid.error(f"it has {with_click:,} clicks, but only {rounds:,} rounds")
    if rounds > MAX_COUNT:
        raise cells.grid.error("it has more rounds than the limit of 1e18")
    return rounds


def _of_key_rounds(cells: PairCells, column: str, hers: Groups, source: Pairs) -> dict[str, int]:
    """[row]: a column that counts key rounds. The rows that have none may leave it empty."""
    making_key = [label for basis in source.key_bases for label in source.bases[basis]]
    if (ANY_ROW, column) in cells.counts:
        return dict.fromkeys(hers, 0) | {making_key[0]: cells[ANY_ROW, column]}
    for label, his in cells.counts:
        if his == column and label not in (*making_key, TOTAL) and cells[label, his]:
            raise cells.error(
                (label, his),
                f"Alice's {label}: {column} is {cells[label, his]}, but only her {', '.join(making_key)} "
                "have key rounds",
            )
    return {label: cells[label, column] if label in making_key else 0 for label in hers}


def _followed(cells: PairCells, sides: Sides, hers: Groups, source: Pairs) -> tuple[int, ...] | None:
    """Bob's for each key basis, and then Alice's."""
    totals = []
    for side, column, section in ((sides.bob, FOLLOWED, "receiver"), (sides.alice, ALICE_FOLLOWED, "alice")):
        if side.has_dead_time and column not in cells.his:
            raise cells.grid.error(
                f'missing the column "{column}", which is never taken for zero. With {section}.dead_time_ns, '
                f"it counts the key rounds after which a detector of {side.station.title()}'s other arm "
                "clicked within the dead time; `qkdcore tally` counts it from time tags"
            )
        by_row = (
            _of_key_rounds(cells, column, hers, source) if column in cells.his else dict.fromkeys(hers, 0)
        )
        if any(by_row.values()) and not side.has_dead_time:
            raise cells.grid.error(
                f'the column "{column}" belongs to detectors that go dead one by one, but that station has '
                f"no dead time. If yours do, state {section}.dead_time_ns, and make any plan with it"
            )
        totals += [sum(by_row[label] for label in source.bases[basis]) for basis in source.key_bases]
    return tuple(totals) if any(side.has_dead_time for side in sides) else None


def _from_coincidences(
    cells: PairCells, sides: Sides, request: PairRequest, notes: list[str]
) -> tuple[Counts, tuple[str, ...]]:
    if request.is_run:
        raise cells.grid.error(
            f"coincidences and singles give a forecast, but no key length. {_WHY_SEVERAL}. {FORM}"
        )
    for side, labels in zip(sides, (cells.hers, cells.his), strict=True):
        if others := [label for label in labels if label not in (*side.outputs, SINGLES)]:
            raise cells.grid.error(
                f"a table with singles holds only those and the coincidences, but this has {others[0]} too. "
                f"If you have counted the multiple clicks, leave the singles out. {FORM}"
            )
    alice, bob = (side.layout for side in sides)
    is_crossed = {(a.name, b.name): a.key != b.key for a in alice.outputs for b in bob.outputs}
    has_crossed = any(is_crossed[pair] for pair in cells.counts if pair in is_crossed)
    coincidences = {pair: cells[pair] for pair, crossed in is_crossed.items() if has_crossed or not crossed}
    hers = {output.name: cells[output.name, SINGLES] for output in alice.outputs}
    his = {output.name: cells[SINGLES, output.name] for output in bob.outputs}
    for place, singles in enumerate((hers, his)):
        for name, count in singles.items():
            if count < (paired := sum(n for pair, n in coincidences.items() if pair[place] == name)):
                raise cells.error(
                    (SINGLES, name) if place else (name, SINGLES),
                    f"{count:,} singles are fewer than this detector's {paired:,} coincidences. Singles are "
                    "all its clicks, counted over the same time as the coincidences",
                )
    if not any(coincidences.values()):
        raise cells.grid.error("it has no coincidences")
    rounds = _all_rounds(cells, request, sum(hers.values()) + sum(his.values()), notes)
    from qkdcore._fit.pair_link import Published, completed  # it simulates, which other readers need not

    if not has_crossed:
        notes.append(
            "The table has no coincidences between unlike bases, so those of a fitted link are used."
        )
    return completed(Published(coincidences, hers, his, rounds), request.receiver, request.source)
