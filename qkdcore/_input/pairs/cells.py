"""The numbers in a table of pairs, and the rounds that they belong to."""

import math

from qkdcore._errors import InputError
from qkdcore._input.counts.exactness import refuse_rounded
from qkdcore._input.pairs.sides import Arranged, PairRequest, pair_title
from qkdcore._input.tables.cells import MAX_COUNT, is_blank, mark_roles, parse_coordinate, parse_count
from qkdcore._input.tables.grid import Cell


class PairCells:
    """By Alice's label and Bob's. A cell that is empty in every exposure is missing, and never zero."""

    def __init__(self, found: Arranged) -> None:
        self.found, self.grid = found, found.grid
        filled = {
            pair: cells for pair, cells in found.cells.items() if not all(is_blank(c.text) for c in cells)
        }
        every = [cell for cells in filled.values() for cell in cells]
        self._roles = mark_roles((cell.text for cell in every + found.rounds), self.grid.delimiter)
        refuse_rounded(self.grid, every + found.rounds)
        self.counts = {pair: self._sum(cells) for pair, cells in filled.items()}
        self.hers = list(dict.fromkeys(hers for hers, _ in filled))
        self.his = list(dict.fromkeys(his for _, his in filled))
        self.rounds = self._sum(found.rounds) if found.rounds else None

    def _sum(self, cells: list[Cell]) -> int:
        total = 0
        for cell in cells:
            try:
                total += parse_count(cell.text, self._roles)
            except ValueError as error:
                raise self.grid.error_at(cell, str(error)) from None
        return total

    def __getitem__(self, pair: tuple[str, str]) -> int:
        if pair not in self.counts:
            raise self.error(pair, f"missing the count of {pair_title(*pair)}; none is taken for zero")
        return self.counts[pair]

    def error(self, pair: tuple[str, str], problem: str) -> InputError:
        cells = self.found.cells.get(pair)
        return self.grid.error_at(cells[0], problem) if cells else self.grid.error(problem)

    def seconds(self) -> float | None:
        """Of all exposures together."""
        values = []
        for cell in self.found.durations:
            try:
                values.append(parse_coordinate(cell.text, self._decimal_mark(cell.text)))
            except ValueError as error:
                raise self.grid.error_at(cell, str(error)) from None
            if not 0 < values[-1] <= MAX_COUNT:
                raise self.grid.error_at(cell, "an exposure must last longer than 0, and less than 1e18")
        if len(values) > 2 and values == sorted(set(values)) and values[-1] > 2 * values[0]:
            raise self.grid.error_at(
                self.found.durations[0],
                "these times grow from row to row, so they may tell when an exposure began and not how long "
                "it lasted; give each row's rounds in a column `rounds`, and head this one `time`",
            )
        return math.fsum(values) * self.found.seconds_per_unit if values else None

    def _decimal_mark(self, text: str) -> str:
        return "," if "," in text and self.grid.delimiter != "," else "."


def all_rounds(cells: PairCells, request: PairRequest, with_click: int, notes: list[str]) -> int:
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
