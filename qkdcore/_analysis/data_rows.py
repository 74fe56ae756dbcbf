"""What the observations ask of an attack: rows that are linear in P(o | i, x)."""

from dataclasses import dataclass, replace

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._checker.certificate import Plan
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import gather_evidence, observed_table
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import (
    OTHER,
    Table,
    kept_events,
    key_record,
    key_record_names,
    key_round_chances,
    record_table,
    remainder_rows,
    remainders,
    trials_of,
)
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._model.source import key_shares
from qkdcore._model.witnesses import Style
from qkdcore._observations import Observations, doubles
from qkdcore._tallies import sending_doubles

# With exact statistics and a nearly empty decoy, the optimum depends on remote digits. So a simulated
# channel's rows give way as in a plan with this β. The multipliers then bound the exact problem all the same.
_EXACT_SLOPE = 1e-9
# A record that is not expected would score −∞. Planned for this often in a run, it gets a mild score.
_LEAST_COUNT = 3e-5


@dataclass(frozen=True, eq=False)
class DataRows:
    """The rows of a table, cell by cell. Its pooled sums follow, or a finite run's key rounds."""

    table: Table
    on_outcomes: Floats  # [i, x, o, row]
    lower: Floats
    upper: Floats
    nonnegative: NDArray[np.bool_]
    includes_dark_counts: bool = True
    weights: Floats | None = None  # if the rows are soft: q, and the slope and unit of their Divergence
    slope: float = 0.0
    unit: float = 0.0
    seeks_secrecy: bool = True
    plan: Plan | None = None
    charge_price: float | None = None  # of a plan with afterpulses; without one, the solve finds it


def _on_outcomes(table: Table, weights: Floats | None = None) -> Floats:
    """[i, x, o, row, event]: each cell of the table, given its row, or with `weights[i, x, o]`."""
    members, source = table.members, table.source
    cells = np.zeros((len(source.intensities), len(source.states), members.shape[2], *table.shape))
    for row, i, x, share in table.parts():
        cells[i, x, :, row] = members[x].T * (float(share) if weights is None else weights[i, x, :, None])
    return cells


def rate_rows(scenario: Scenario, style: Style, observations: Observations) -> DataRows:
    table, lower, upper = observed_table(scenario), observations.lower, observations.upper
    cells = _on_outcomes(table)
    # Dark counts act on the outcomes by an invertible map. Undone, they hide no zeros from the solver.
    if undone := observations.before_dark_counts is not None and style != "paper":
        assert observations.before_dark_counts is not None
        lower = upper = observations.before_dark_counts
    # The marginal and the balance imply the no-click rows, whose digits would drown the few clicks.
    silent, whole_rows = (*table.layout.names_in("none"), OTHER), [each.row for each in remainders(table)]
    implied = (upper > 1e-3) & np.outer(np.isin(range(len(upper)), whole_rows), np.isin(table.events, silent))
    # Counted pairs have no interval for all clicks together, and the intervals of the cells do not imply one.
    implied &= not (isinstance(scenario.source, Pairs) and isinstance(scenario.data, Counts))
    weights, slope, unit = None, 0.0, 0.0
    if isinstance(scenario.data, Channel) and not scenario.is_ideal:
        with ctx.workprec(64):
            shares = doubles(key_shares(scenario))
        weights, slope = upper.ravel(), _EXACT_SLOPE / (shares.sum() or 1.0)
        unit = _key_probability(table, shares, upper)
    sums, sums_lower, sums_upper = map(doubles, gather_evidence(scenario).pooled)
    cells = cells.reshape(*cells.shape[:3], -1)
    return DataRows(
        table,
        np.concatenate([cells, cells @ sums.reshape(-1, upper.size).T], axis=3),
        np.append(np.where(implied, -np.inf, lower), sums_lower),
        np.append(np.where(implied, np.inf, upper), sums_upper),
        np.ones(upper.size + len(sums), dtype=bool),
        not undone,
        weights,
        slope,
        unit,
    )


def _key_probability(table: Table, shares: Floats, estimate: Floats) -> float:
    source, total = table.source, 0.0
    for row, i, x, _ in table.parts():
        if (basis := source.basis_of(source.states[x])) in source.key_bases:
            kept = [event in kept_events(table.layout, basis) for event in table.events]
            total += (
                shares[key_record(source, i, x)] * estimate[row, kept].sum() * float(source.state_shares[x])
            )
    return float(total) or 1e-30


def _sending(scenario: Scenario) -> Floats:
    return sending_doubles(scenario.source)[:, :, None]


def _hidden(scenario: Scenario) -> Floats:
    with ctx.workprec(64):
        return doubles(key_round_chances(scenario))


def record_map(scenario: Scenario, table: Table) -> Floats:
    """[i, x, o, record]: P(record) is the sum of its products with P(o | i, x)."""
    sending, hidden = _sending(scenario), _hidden(scenario)
    disclosed = _on_outcomes(table, sending * (1 - hidden))
    records = [[key_record(table.source, i, x) for x in range(hidden.shape[1])] for i in range(len(hidden))]
    key = (sending * hidden)[..., None] * np.eye(len(key_record_names(table.source)))[records][:, :, None]
    return np.concatenate([disclosed.reshape(*hidden.shape, -1), key], axis=3)


def cell_table(scenario: Scenario, counts: Counts) -> Table:
    return replace(record_table(scenario, counts.outcomes), by_state=counts.rows == scenario.source.rows())


def cell_counts(counts: Counts) -> NDArray[np.object_]:
    """Every cell of a table, with the rest of each row, and then each row's key rounds."""
    key = counts.key or (0,) * len(counts.rows)
    rows = zip(counts.clicks, counts.sent, key, strict=True)
    return np.array(
        [*(n for clicks, sent, hidden in rows for n in (*clicks, sent - hidden - sum(clicks))), *key], object
    )


def cell_map(scenario: Scenario, counts: Counts) -> Floats:
    """The same as `record_map` for those cells, with each row sent as often as the table says."""
    table = cell_table(scenario, counts)
    sending = np.zeros((*_sending(scenario).shape[:2], 1, len(table.rows)))
    for row, i, x, share in table.parts():
        sending[i, x, 0, row] = float(share) * trials_of(scenario.source, counts)[row] / sum(counts.sent)
    hidden = _hidden(scenario) if counts.key else np.zeros((*sending.shape[:2], table.members.shape[2]))
    disclosed = _on_outcomes(table, sending.sum(axis=3) * (1 - hidden))
    return np.concatenate([disclosed.reshape(*hidden.shape, -1), sending * hidden[..., None]], axis=3)


def _from_clicks(rows: Floats, table: Table, common: set[int]) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The records as rows + offsets, and which of them are written as the remainder of their row."""
    offsets, last = np.zeros(rows.shape[3]), np.zeros(rows.shape[3], dtype=bool)
    for row, i, states in (each for each in remainders(table) if each.row in common):
        column = (row + 1) * len(table.events) - 1
        sending = rows[i, states, :, column].max()  # that of the rounds without a click
        rows[i, states, :, column] -= sending
        offsets[column] += sending
        last[column] = True
    return rows, offsets, last


def plan_rows(scenario: Scenario, plan: Plan) -> DataRows:
    """min D(q ‖ P̃) ÷ β, where q are the records that the plan expects."""
    assert scenario.finite is not None
    table = record_table(scenario, plan.outcomes)
    rows, offsets, last = _from_clicks(
        record_map(scenario, table), table, remainder_rows(table, plan.expected)
    )
    ends = np.tensordot(plan.expected, rows, 3)
    key = float(ends[-len(key_record_names(scenario.source)) :].sum()) or 1e-30
    floor = _LEAST_COUNT * min(1 / scenario.finite.rounds, key / 100)
    possible = rows.any(axis=(0, 1, 2))
    ends += np.maximum(0, floor - (ends + offsets)) * possible
    weights = np.maximum(ends + offsets, floor)
    return DataRows(
        table,
        rows,
        np.where(possible, ends, -np.inf),
        np.where(possible, ends, np.inf),
        ~last,
        weights=weights,
        slope=np.log(2) * (plan.renyi_order - 1) / plan.renyi_order,
        unit=key,
        plan=plan,
    )


def fit_rows(scenario: Scenario, counts: Counts, nats: float) -> DataRows:
    """min D(frequencies ‖ P), scaled so that `unit` stands for a misfit of `nats` in the whole run."""
    table, rounds = cell_table(scenario, counts), sum(counts.sent)
    cells = cell_counts(counts).astype(float)
    # As in `remainder_rows`. On a lossless link the last cell is rare, and a remainder would lose its digits.
    rests = cells[len(table.events) - 1 :: len(table.events)]
    common = {row for row, sent in enumerate(counts.sent) if rests[row] > 1e-3 * sent}
    rows, offsets, last = _from_clicks(cell_map(scenario, counts), table, common)
    weights, possible = cells / rounds, rows.any(axis=(0, 1, 2))
    unit = max(float(weights[~last].sum()), 1 / rounds)
    return DataRows(
        table,
        rows,
        np.where(possible, weights - offsets, -np.inf),
        np.where(possible, weights - offsets, np.inf),
        ~last,
        weights=weights,
        slope=nats / (rounds * unit),
        unit=unit,
        seeks_secrecy=False,
    )
