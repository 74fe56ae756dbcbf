"""What bears on the length of a run, and yet is no ground to refuse it."""

import math
from collections.abc import Iterator

import numpy as np

from qkdcore._caveats.doubts import table_warnings, window_warnings
from qkdcore._caveats.plain_loss import bright_decoys, describe_excess, without_excess
from qkdcore._checker.runs.length import Scored
from qkdcore._checker.runs.plans import CheckedPlan
from qkdcore._model.balls import Floats
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.parts import part_tables
from qkdcore._model.records import count_records, kept_events, record_table
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._model.sectors import KEY_BITS

_SIGMAS = 5.0


def run_warnings(plan: CheckedPlan, table: Counts, leak: float, scored: Scored) -> Iterator[str]:
    planned, finite = plan.scenario, plan.scenario.finite
    assert finite is not None
    yield from _leak_warning(plan, table, leak)
    for excess in bright_decoys(planned, table):
        bits = _bits_lost(plan, scored, without_excess(table, excess))
        stake = ""
        if bits > 0 and scored.key_length:
            share = min(bits / scored.key_length, 1.0)
            stake = f"About {share:.0%} of the length ({share * scored.key_length:.2g} bits)"
        yield describe_excess(excess, stake)
    yield from table_warnings(planned, table)
    yield from window_warnings(planned)
    if finite.max_rounds is None and (rounds := sum(table.sent)) != finite.rounds:
        yield (
            f"The run has {rounds:,} rounds, and the plan was made for {finite.rounds:,}. The length holds "
            "only if that number was fixed before the run, and not chosen by looking at its counts. A run "
            "that stops on a count needs a plan with finite.max_rounds."
        )


def _bits_lost(plan: CheckedPlan, scored: Scored, other: Counts) -> float:
    """If the run had this other table."""
    parts = tuple(part.scenario for part in plan.parts)
    counts = map(count_records, parts, part_tables(parts, other))
    return sum(
        float(own.scores.flat() @ (own.counts.flat() - changed.flat()))
        for own, changed in zip(scored.parts, counts, strict=True)
    )


def _leak_warning(plan: CheckedPlan, table: Counts, leak: float) -> Iterator[str]:
    """No method corrects errors with fewer bits than Shannon's limit."""
    planned = plan.scenario
    makes_key = {each.name for each in planned.source.intensities if each.makes_key}
    needed = errors = key_rounds = 0.0
    for row, (name, label) in enumerate(table.rows):
        if name in makes_key and planned.source.basis_of(label) in planned.source.key_bases:
            right, wrong, random = _bits(planned, table, row)
            rounds = table.key[row] if table.key else right + wrong + random
            key_rounds += rounds
            errors += min(right, wrong) + random  # pairs may be anticorrelated
            needed += rounds * _entropy(right, wrong, random)
    if isinstance(planned.source, Pairs):
        needed = _needed_for_pairs(planned, table)
    origin, least = "the table's errors take", needed / (1 + _SIGMAS / math.sqrt(errors + 1))
    if table.is_sifted:  # which hides that Bob knows his double clicks for random bits
        least *= 0.98
    if table.key and not (planned.finite and planned.finite.test_fraction):
        # No key round shows its errors. Those of the check basis may be several times as frequent.
        checks = [row for row, (_, label) in enumerate(table.rows) if planned.source.basis_of(label) == "X"]
        needed = key_rounds * _entropy(*sum((_bits(planned, table, row) for row in checks), np.zeros(3)))
        expected = key_rounds * _entropy(*_sorted(planned, 0, plan.parts[0].expected[:, 0].sum(axis=0)))
        origin, least = (
            "errors like those of the check basis take",
            max(min(needed, expected) / 2, needed / 10),
        )
    if leak < least:
        yield (
            f"The leak of {leak:,.15g} bits is below the {needed:.3g} bits that {origin} to correct. Check "
            "it: the length is too long by every bit that error correction sends beyond the given leak."
        )


def _needed_for_pairs(scenario: Scenario, table: Counts) -> float:
    """The key rounds × H(X|Y). Alice's detectors make her bit uneven, so this is less than h(errors)."""
    needed = 0.0
    for place, basis in enumerate(scenario.source.key_bases):
        rows = slice(KEY_BITS * place, KEY_BITS * (place + 1))
        kept = np.array(table.clicks[rows], float)[
            :, np.isin(table.outcomes, kept_events(scenario.receiver.layout, basis))
        ]
        shown = sum(float(column.sum()) * _entropy(column[0], column[1], 0) for column in kept.T)
        needed += shown * (sum(table.key[rows]) / (float(kept.sum()) or 1) if table.key else 1)
    return needed


def _bits(scenario: Scenario, table: Counts, row: int) -> Floats:
    """Of a row's disclosed rounds with Bob in Alice's basis: his right bits, wrong ones, and random ones."""
    if table.is_sifted:
        return np.array([*table.clicks[row][:2], 0], dtype=float)
    cells = dict(zip(table.outcomes, table.clicks[row], strict=True))
    outcomes = np.array([cells.get(name, 0) for name in scenario.receiver.layout.names], dtype=float)
    return _sorted(scenario, scenario.source.states.index(table.rows[row][1]), outcomes)


def _sorted(scenario: Scenario, state: int, outcomes: Floats) -> Floats:
    right, wrong = record_table(scenario, SIFTED_CLICKS).members[state, :2]
    return np.array([right == 1, wrong == 1, (wrong > 0) & (wrong < 1)]) @ outcomes


def _entropy(right: float, wrong: float, random: float) -> float:
    """Per kept round: what Bob lacks of Alice's bit, if he knows which of his bits are random."""
    single = right + wrong
    bits = random + sum(count * math.log2(single / count) for count in (right, wrong) if count)
    return bits / (single + random) if bits else 0.0
