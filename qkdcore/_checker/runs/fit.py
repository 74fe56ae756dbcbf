"""The test of fit. Where no attack explains a table, the sum of its scores can promise nonsense."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb, ctx

from qkdcore._checker.runs.chance import RISK, explains
from qkdcore._checker.runs.faults import NoFit
from qkdcore._errors import CertificationError
from qkdcore._model.balls import BITS, Floats, balls, product, ratio
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import key_round_chances, record_table, trials_of
from qkdcore._model.scenario import Counts, Scenario


def cells_by_row(table: Counts) -> list[list[int]]:
    """Per row: its clicks, all its other disclosed rounds, and its undisclosed key rounds."""
    rows = zip(table.clicks, table.sent, table.key or (0,) * len(table.rows), strict=True)
    return [[*clicks, sent - key - sum(clicks), key] for clicks, sent, key in rows]


def require_explained(planned: Scenario, table: Counts, fits: Sequence[Floats]) -> None:
    """Each fit is an attack's P(o | i, x). There must be one, and chance must explain what each misses."""
    if not fits or not all(is_explained(planned, table, fit) for fit in fits):
        raise NoFit


def is_explained(planned: Scenario, table: Counts, fit: Floats, risk: float = RISK) -> bool:
    """Whether chance gives a misfit of Σ count × ln(count ÷ expected) with at least `risk`."""
    cells = [count for row in cells_by_row(table) for count in row]
    with ctx.workprec(BITS):
        return explains(cells, _expected_cells(planned, table, fit), risk)


def _expected_cells(planned: Scenario, counts: Counts, fit: Floats) -> list[arb]:
    """For each cell of a row (i, x): the row's rounds × Σ_o P(o | i, x) × P(o counts in that cell).

    The row of a basis sums this over its states, each with its share.
    """
    source, chances = planned.source, key_round_chances(planned)
    if fit.shape != chances.shape or not ((fit >= 0) & (fit <= 1)).all():
        raise CertificationError("a fit is no table of probabilities")
    table = replace(record_table(planned, counts.outcomes), by_state=counts.rows == source.rows())
    outcomes = balls(fit)
    outcomes /= outcomes.sum() if isinstance(source, Pairs) else outcomes.sum(axis=2, keepdims=True)
    # Without a column of key rounds, the kept cells hold them.
    hidden = outcomes * (chances if counts.key is not None else 0)
    disclosed = outcomes - hidden
    events = [product(disclosed[:, x], balls(members.T)) for x, members in enumerate(table.members)]
    expected = balls(np.zeros((len(counts.rows), len(table.events) + 1)))
    for row, i, x, share in table.parts():
        rounds = trials_of(source, counts)[row] * ratio(share)
        expected[row, :-1] += events[x][i] * rounds
        expected[row, -1] += hidden[i, x].sum() * rounds
    return list(expected.flat)
