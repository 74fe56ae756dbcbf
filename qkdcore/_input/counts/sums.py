"""The outcomes that a table of counts reports, and each row's rounds, checked against every repeated sum."""

from collections.abc import Collection
from typing import NamedTuple

from qkdcore._input.counts.entries import Entry
from qkdcore._input.names import CORRECT, DETECTED, ERROR_RATE, ERRORS, KEY, SENT, TOTAL
from qkdcore._input.tables.cells import MAX_COUNT
from qkdcore._input.tables.grid import Grid
from qkdcore._model.scenario import (
    CROSS_CLICKS,
    ONE_BASIS_CLICKS,
    OUTCOMES,
    POOLED_CROSS,
    SIFTED_CLICKS,
    SIFTED_WITNESS,
    Scheme,
    click_outcomes,
)

_NO_CLICKS = ("none", "none_Z", "none_X")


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


def allowed_columns(scheme: Scheme, sifted: bool) -> set[str]:
    if sifted:
        return {SENT, KEY, DETECTED, ERRORS, CORRECT, SIFTED_WITNESS[scheme]}
    return {*OUTCOMES[scheme], "none", SENT, KEY, TOTAL, *([POOLED_CROSS] if scheme == "passive" else [])}


def sifted_outcomes(grid: Grid, scheme: Scheme, columns: Collection[str]) -> tuple[str, ...]:
    if SENT not in columns:
        raise grid.error(
            f'missing the column "{SENT}": all of Alice\'s pulses in that basis, detected or not'
        )
    if sum(name in columns for name in (DETECTED, ERRORS, CORRECT)) < 2:
        missing = ERRORS if ERRORS not in columns else DETECTED
        rounded = "; an error rate is rounded, so give the count" if ERROR_RATE in columns else ""
        raise grid.error(f'missing the column "{missing}"{rounded}')
    witness = SIFTED_WITNESS[scheme]
    return (*SIFTED_CLICKS, witness) if witness in columns else SIFTED_CLICKS


def full_outcomes(grid: Grid, scheme: Scheme, columns: Collection[str]) -> tuple[str, ...]:
    """The click outcomes to report, once every column that they need is there."""
    pooled = POOLED_CROSS in columns and not any(name in columns for name in CROSS_CLICKS)
    outcomes = (*ONE_BASIS_CLICKS, POOLED_CROSS) if pooled else click_outcomes(scheme)
    missing = [name for name in outcomes if name not in columns]
    advice = ". If they were not counted, zeros would overstate the rate" if missing else ""
    if set(missing) & set(CROSS_CLICKS):
        advice += f'. Give all nine cross clicks, or only their sum as "{POOLED_CROSS}"'
    if SENT not in columns and "none" not in columns:
        no_clicks = [name for name in OUTCOMES[scheme] if name in _NO_CLICKS and name not in columns]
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


def full_clicks(tally: Tally, outcomes: tuple[str, ...]) -> tuple[int, ...]:
    row = tally.counts
    if POOLED_CROSS in row and POOLED_CROSS not in outcomes:
        cross = sum(row[name] for name in CROSS_CLICKS)
        tally.require(
            row[POOLED_CROSS] == cross, POOLED_CROSS, f"but the nine cross clicks add up to {cross}"
        )
    return tuple(row[name] for name in outcomes)


def all_rounds(tally: Tally, disclosed_clicks: int) -> int:
    row = tally.counts
    clicks = disclosed_clicks + row.get(KEY, 0)
    silent = row.get("none_Z", 0) + row.get("none_X", 0)
    complete = "none_Z" in row and "none_X" in row
    if "none" in row:
        agrees = row["none"] == silent if complete else row["none"] >= silent
        tally.require(agrees, "none", f"but the no-click counts by basis add up to {silent}")
        silent, complete = row["none"], True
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


def key_basis_rounds(row: dict[str, int], sent: int) -> int | None:
    """The rounds in which an active Bob chose the key basis, if the table tells."""
    if "none_Z" in row:
        return row["H"] + row["V"] + row["HV"] + row["none_Z"] + row.get(KEY, 0)
    if "none_X" in row:
        return sent - row["D"] - row["A"] - row["DA"] - row["none_X"]
    return None
