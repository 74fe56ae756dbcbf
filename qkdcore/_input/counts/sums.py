"""The outcomes that a table of counts reports, and each row's rounds, checked against every repeated sum."""

from collections.abc import Collection
from typing import NamedTuple

from qkdcore._input.counts.entries import Entry
from qkdcore._input.counts.vocabulary import NO_CLICK
from qkdcore._input.names import CORRECT, DETECTED, ERROR_RATE, ERRORS, KEY, SENT, TOTAL
from qkdcore._input.tables.cells import MAX_COUNT
from qkdcore._input.tables.grid import Grid
from qkdcore._model.layout import POOLED_CROSS, SIFTED_CLICKS, Layout

_ENTANGLED = (
    ". If these are coincidences of photon pairs, describe Alice's station in a section `alice` (see "
    "docs/guides/entangled-link.md)"
)


class Tally(NamedTuple):
    """An entry with its cells read."""

    grid: Grid
    entry: Entry
    title: str  # as "state H" or "signal, basis Z"
    counts: dict[str, int]

    def require(self, holds: bool, name: str, problem: str) -> None:
        if not holds:
            problem = f"{self.title}: {name} is {self.counts[name]}, {problem}"
            raise self.grid.error_at(self.entry.cells[name], problem)


def allowed_columns(layout: Layout, sifted: bool) -> set[str]:
    if sifted:
        return {SENT, KEY, DETECTED, ERRORS, CORRECT, layout.sifted_witness}
    pooled = [POOLED_CROSS] if layout.names_in("both") else []
    return {*layout.names, *pooled, NO_CLICK, SENT, KEY, TOTAL}


def sifted_outcomes(grid: Grid, layout: Layout, columns: Collection[str]) -> tuple[str, ...]:
    if SENT not in columns:
        raise grid.error(
            f'missing the column "{SENT}": all of Alice\'s pulses in that basis, detected or not'
        )
    if sum(name in columns for name in (DETECTED, ERRORS, CORRECT)) < 2:
        missing = ERRORS if ERRORS not in columns else DETECTED
        rounded = "; an error rate is rounded, so give the count" if ERROR_RATE in columns else ""
        raise grid.error(f'missing the column "{missing}"{rounded}')
    witness = layout.sifted_witness
    return (*SIFTED_CLICKS, witness) if witness in columns else SIFTED_CLICKS


def full_outcomes(grid: Grid, layout: Layout, columns: Collection[str]) -> tuple[str, ...]:
    """The click outcomes to report, once every column that they need is there."""
    crosses = layout.names_in("both")
    pooled = POOLED_CROSS in columns and not any(name in columns for name in crosses)
    outcomes = (*layout.names_in("key", "check"), POOLED_CROSS) if pooled else layout.click_names
    missing = [name for name in outcomes if name not in columns]
    advice = ". If they were not counted, zeros would overstate the rate" if missing else ""
    if set(missing) & set(crosses):
        advice += (
            f". Give all {len(crosses)} cross clicks, in which both arms click, "
            f'or only their sum as "{POOLED_CROSS}"'
        )
    if missing and missing == [each.name for each in layout.outcomes if len(each.clicks) > 1]:
        advice += _ENTANGLED
    if SENT not in columns and NO_CLICK not in columns:
        no_clicks = [name for name in layout.names_in("none") if name not in columns]
        missing += no_clicks
        advice += f'. "{SENT}" may stand in for the rounds without a click' if no_clicks else ""
    if missing:
        raise grid.error(f"missing outcomes {', '.join(missing)}; none is taken for zero{advice}")
    return outcomes


def sifted_clicks(tally: Tally, outcomes: tuple[str, ...]) -> tuple[int, ...]:
    row = tally.counts
    if DETECTED not in row:
        correct, errors = row[CORRECT], row[ERRORS]
    else:
        part = ERRORS if ERRORS in row else CORRECT
        tally.require(row[part] <= row[DETECTED], part, f"more than the {row[DETECTED]} detected")
        errors = row[ERRORS] if part == ERRORS else row[DETECTED] - row[CORRECT]
        correct = row[DETECTED] - errors
        tally.require(row.get(CORRECT, correct) == correct, CORRECT, f"but detected less errors is {correct}")
    return correct, errors, *(row[name] for name in outcomes[2:])


def full_clicks(tally: Tally, layout: Layout, outcomes: tuple[str, ...]) -> tuple[int, ...]:
    row = tally.counts
    if POOLED_CROSS in row and POOLED_CROSS not in outcomes:
        cross = sum(row[name] for name in layout.names_in("both"))
        tally.require(row[POOLED_CROSS] == cross, POOLED_CROSS, f"but the cross clicks add up to {cross}")
    return tuple(row[name] for name in outcomes)


def all_rounds(tally: Tally, layout: Layout, disclosed_clicks: int) -> int:
    row = tally.counts
    clicks = disclosed_clicks + row.get(KEY, 0)
    by_setting = layout.names_in("none")
    silent, complete = sum(row.get(name, 0) for name in by_setting), all(name in row for name in by_setting)
    if NO_CLICK in row:
        agrees = row[NO_CLICK] == silent if complete else row[NO_CLICK] >= silent
        tally.require(agrees, NO_CLICK, f"but the no-click counts by basis add up to {silent}")
        silent, complete = row[NO_CLICK], True
    rounds = row.get(SENT, clicks + silent)
    if SENT in row:
        among = ", key rounds among them" if row.get(KEY) else ""
        tally.require(rounds >= clicks, SENT, f"fewer than the {clicks} clicks{among}")
        agrees = rounds == clicks + silent if complete else rounds >= clicks + silent
        tally.require(agrees, SENT, f"but the outcomes add up to {clicks + silent}{among}")
    if TOTAL in row:
        agrees = row[TOTAL] in (disclosed_clicks, clicks, rounds)
        tally.require(agrees, TOTAL, f"but there are {clicks} clicks in {rounds} rounds")
    if rounds == 0:
        raise tally.grid.error(f"{tally.title} has no rounds", tally.entry.place.line)
    if rounds > MAX_COUNT:
        raise tally.grid.error(
            f"{tally.title} has more rounds than the limit of 1e18", tally.entry.place.line
        )
    return rounds


def key_basis_rounds(
    row: dict[str, int], layout: Layout, sent: int, both_bases: bool, basis: str
) -> int | None:
    """The rounds in which Bob chose a setting with a key output, if he has another and the table tells."""
    has_key = [setting in layout.key_settings for setting in range(len(layout.settings))]
    # The key rounds of the second basis click in the check arm, which may lie in settings of either kind.
    of_check_arm = {has_key[each.setting] for each in layout.outcomes if each.arm == "check"}
    if all(has_key) or (both_bases and KEY in row and len(of_check_arm) > 1):
        return None
    cells = [(has_key[outcome.setting], row.get(outcome.name, 0)) for outcome in layout.outcomes]
    cells.append((basis == "Z" or any(of_check_arm), row.get(KEY, 0)))
    if row.keys().isdisjoint(layout.names_in("both")):
        cells.append((True, row.get(POOLED_CROSS, 0)))
    for wanted in (True, False):
        if all(
            name in row for name, own in zip(layout.names_in("none"), has_key, strict=True) if own == wanted
        ):
            rounds = sum(count for own, count in cells if own == wanted)
            return rounds if wanted else sent - rounds
    return None
