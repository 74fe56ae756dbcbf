"""The checker's evidence as doubles, for the solver and the reports."""

from dataclasses import dataclass

import numpy as np
from flint import arb, ctx

from qkdcore._errors import InconsistentDataError
from qkdcore._model.balls import Balls, Floats
from qkdcore._model.binomial import confidence_interval
from qkdcore._model.evidence import counted_events, gather_evidence, witness_ceiling
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import trials_of
from qkdcore._model.scenario import ALICE_STATES, Counts, Row, Scenario, Source
from qkdcore._model.witnesses import Style, witnesses_of

# Smaller probabilities count as zero in the solve; the checker still charges for them.
_NEGLIGIBLE = arb(1e-120)
_STYLES: tuple[Style, ...] = ("strict", "paper")


@dataclass(frozen=True, eq=False)
class Observations:
    events: tuple[str, ...]
    estimate: Floats  # [row, event]: P(event | row), or its measured frequency
    lower: Floats
    upper: Floats
    before_dark_counts: Floats | None  # [x, outcome], for an ideal scenario's simulated channel
    witnesses: dict[str, tuple[float, float]]  # upper bounds, for strict flags and for the paper's
    rows: tuple[str, ...] = ALICE_STATES  # their labels


def doubles(values: Balls) -> Floats:
    """Probabilities as doubles; zero where nothing but rounding tells them from it."""
    known = [float(value) if value > _NEGLIGIBLE else 0.0 for value in values.flat]
    return np.array(known).reshape(values.shape)


def row_label(source: Source, row: Row) -> str:
    return row[1] if source.is_single_photon or isinstance(source, Pairs) else " ".join(row)


def observe(scenario: Scenario) -> Observations:
    evidence, data = gather_evidence(scenario), scenario.data
    upper = doubles(evidence.upper)
    lower = upper if evidence.lower is evidence.upper else doubles(evidence.lower)
    estimate = upper
    if isinstance(data, Counts):
        require_basis_probability(scenario, data)
        trials = np.array(trials_of(scenario.source, data), object)[:, None]
        estimate = (counted_events(evidence.table, data) / trials).astype(float)
    before = None if evidence.before_dark_counts is None else doubles(evidence.before_dark_counts)
    witnesses = {}
    with ctx.workprec(128):
        for witness in witnesses_of(scenario.receiver.layout) if scenario.is_ideal else ():
            ceilings = doubles(
                np.array([witness_ceiling(scenario, evidence, witness, style) for style in _STYLES])
            )
            witnesses[witness] = (float(ceilings[0]), float(ceilings[1]))
    rows = tuple(row_label(scenario.source, row) for row in evidence.table.rows)
    return Observations(evidence.table.events, estimate, lower, upper, before, witnesses, rows)


def require_basis_probability(scenario: Scenario, counts: Counts) -> None:
    """No state changes how often an active receiver picks the key basis."""
    layout = scenario.receiver.layout
    stated, settings = float(layout.key_probability), [layout.settings[each] for each in layout.key_settings]
    for row, chosen, sent in zip(counts.rows, counts.key_basis_rounds or (), counts.sent, strict=False):
        if not sent:  # an outcome of Alice's station that never came
            continue
        verb = "had the outcome" if isinstance(scenario.source, Pairs) else "sent"
        state = row_label(scenario.source, row)
        with ctx.workprec(160):
            lower, upper = confidence_interval(
                chosen, sent, arb(counts.failure_probability) / len(counts.rows)
            )
        if not lower <= stated <= upper:
            key = (
                f"settings.{' + '.join(settings)}" if scenario.receiver.settings else "key_basis_probability"
            )
            silent = " and ".join(layout.names_in("none"))
            raise InconsistentDataError(
                f"The counts contradict the receiver: when Alice {verb} {state}, the outcomes of the setting "
                f"{' and '.join(settings)} make up {chosen / sent:.6g} of the rounds, but receiver.{key} is "
                f"{stated:g}. Hint: correct that probability, or the table's {silent} columns."
            )
