"""A table as each receiver saw it. A prepared source has only Bob's side; an entangled link has two."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qkdcore._model.pairs import PAIRS, SILENT, Pairs
from qkdcore._model.scenario import Counts, Receiver, Scenario

HEARD = "click"  # the row of the rounds in which the other station clicked


class Side(NamedTuple):
    owner: str  # "Bob" or "Alice"
    section: str  # of the scenario, which states this receiver
    receiver: Receiver
    counts: Counts  # its columns are this receiver's clicks. A station has the rows HEARD and SILENT.


def sides_of(scenario: Scenario, counts: Counts) -> list[Side]:
    """Bob's, and then Alice's."""
    source = scenario.source
    if not isinstance(source, Pairs):
        return [Side("Bob", "receiver", scenario.receiver, counts)]
    hidden, bases = counts.key or (0,) * len(counts.rows), len(source.key_bases)
    rows = zip(counts.clicks, counts.sent, hidden, strict=True)
    # [Alice's outcome, Bob's]. No click comes last on both sides.
    cells = np.array([[*clicks, sent - key - sum(clicks)] for clicks, sent, key in rows], dtype=object)

    def seen(outcomes: tuple[str, ...], own: np.ndarray, side: int) -> Counts:
        heard, silent = own[:-1].sum(axis=0), own[-1]
        return replace(
            counts,
            outcomes=outcomes,
            rows=((PAIRS, HEARD), (PAIRS, SILENT)),
            clicks=(tuple(heard[:-1]), tuple(silent[:-1])),
            sent=(sum(heard) + sum(hidden), sum(silent)),
            key=(sum(hidden), 0),
            key_basis_rounds=None,
            followed=counts.followed and counts.followed[side * bases : (side + 1) * bases],
        )

    hers = tuple(label for _, label in counts.rows[:-1])
    return [
        Side("Bob", "receiver", scenario.receiver, seen(counts.outcomes, cells, 0)),
        Side("Alice", "alice", source.station, seen(hers, cells.T, 1)),
    ]
