"""The columns that count no rounds: what a veto and a time window leave out of a table's other columns."""

from dataclasses import replace

from qkdcore._input.counts.sums import Tally
from qkdcore._input.counts.vocabulary import Vocabulary
from qkdcore._input.names import FOLLOWED, OUTSIDE_WINDOW, VETOED_CLICKS
from qkdcore._input.tables.grid import Grid
from qkdcore._model.scenario import Counts, Row, Source

_MEANINGS = {
    FOLLOWED: (
        "With receiver.dead_time_ns, it counts the key rounds after which a detector of the other arm "
        "clicked within the dead time"
    ),
    VETOED_CLICKS: (
        "With receiver.dead_time_ns and afterpulses, it counts the clicks within the dead time after another"
    ),
}


def check_columns(grid: Grid, columns: list[str], known: Vocabulary) -> None:
    for name in _MEANINGS:
        if name in columns and name in known.side_counts and not known.veto_columns:
            raise grid.error(
                f'the column "{name}" belongs to detectors that go dead one by one, but the receiver has no '
                "dead time. If yours do, state receiver.dead_time_ns, and make any plan with it; if not, "
                "remove the column"
            )
    for name in known.veto_columns:
        if name not in columns:
            raise grid.error(
                f'missing the column "{name}", which is never taken for zero. {_MEANINGS[name]}. The other '
                "columns do not show that number; `qkdcore tally` counts it from time tags"
            )


def with_vetoes(counts: Counts, tallies: dict[Row, Tally], known: Vocabulary) -> Counts:
    def total(name: str) -> int:
        return sum(tally.counts[name] for tally in tallies.values())

    if FOLLOWED in known.veto_columns:
        counts = replace(counts, followed=_followed(tallies, known.source))
    if VETOED_CLICKS in known.veto_columns:
        counts = replace(counts, vetoed_clicks=total(VETOED_CLICKS))
    if OUTSIDE_WINDOW in known.side_counts and all(
        OUTSIDE_WINDOW in each.counts for each in tallies.values()
    ):
        counts = replace(counts, outside_window=total(OUTSIDE_WINDOW))
    return counts


def _followed(tallies: dict[Row, Tally], source: Source) -> tuple[int, ...]:
    """For each key basis."""
    totals = dict.fromkeys(source.key_bases, 0)
    for (_, label), tally in tallies.items():
        if count := tally.counts[FOLLOWED]:
            basis = source.basis_of(label)
            problem = "but only key rounds count as followed, and this basis makes no key"
            tally.require(basis in totals, FOLLOWED, problem)
            totals[basis] += count
    return tuple(totals.values())
