"""A table of pairs in which every round is counted, the multiple clicks too."""

from dataclasses import replace

from qkdcore._input.counts.vocabulary import NO_CLICK
from qkdcore._input.names import FOLLOWED, KEY, OUTSIDE_WINDOW, SENT, TOTAL
from qkdcore._input.pairs.cells import PairCells, all_rounds
from qkdcore._input.pairs.sides import (
    ALICE_FOLLOWED,
    ANY_ROW,
    FORM,
    SINGLES,
    WHY_SEVERAL,
    PairRequest,
    Side,
    Sides,
)
from qkdcore._input.tables.cells import MAX_COUNT
from qkdcore._model.layout import POOLED_CROSS, SEVERAL
from qkdcore._model.pairs import SILENT, Pairs
from qkdcore._model.scenario import Counts

Groups = dict[str, tuple[str, ...]]  # per outcome that is reported, the labels of the table that it sums


def counted_table(cells: PairCells, sides: Sides, request: PairRequest, notes: list[str]) -> Counts:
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
        sent.append(all_rounds(cells, request, sum(sent) + sum(clicks[-1]), notes) - sum(sent))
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
            f"missing {whose}'s outcome {SEVERAL}; none is taken for zero. {WHY_SEVERAL}. If only "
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
