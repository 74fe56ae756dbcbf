"""A simulated channel that stands in for a table of counts, to ask what other hardware would give."""

from dataclasses import replace
from typing import Any

import numpy as np

from qkdcore import _tallies as tallies
from qkdcore._advice.flaw_removals import Change, rounded
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import gather_evidence, observed_table
from qkdcore._model.records import Table
from qkdcore._model.scenario import MAX_ROUNDS, Channel, Counts, Scenario
from qkdcore._observations import Observations, observe

_STEPS = 20
_CLOSE = 1e-4


def stand_in(scenario: Scenario, fitted: Floats | None = None) -> Change:
    """The loss and the noise that come closest to the table's clicks and errors. The signal is put where a
    lab would align it: in the mode whose weakest detector is best.

    `fitted` is the P(o | i, x) of the table's best fit, for a table that hides its key rounds' errors.
    """
    receiver, counts, counted = scenario.receiver, scenario.data, observe(scenario)
    assert isinstance(counts, Counts)
    detected = tallies.detection_probability(scenario, counted)
    error_rate = tallies.error_rate(scenario, counted)
    if not error_rate and fitted is not None:  # those of the check basis stand in
        error_rate = tallies.one_photon_figures(scenario, fitted.sum(axis=0))[1] or 0.0
    mode = int(np.min(receiver.modes, axis=1).argmax())
    one_mode = replace(receiver, modes=(receiver.modes[mode],), efficiency_errors=(), mode_labels=())
    transmission, noise = min(detected, 1.0), min(2 * error_rate, 1.0)
    for _ in range(_STEPS):
        trial = replace(scenario, receiver=one_mode, data=Channel(transmission, depolarization=noise))
        observations = observe(trial)
        shown = tallies.detection_probability(trial, observations)
        if counts.is_sifted:  # which shows only some of the clicks
            table = expected_table(trial, observations, counts.outcomes, MAX_ROUNDS)
            shown = sum(map(sum, table.clicks)) / sum(table.sent)
        brighter = detected / (shown or 1.0)
        noisier = 2 * (error_rate - tallies.error_rate(trial, observations))
        transmission, noise = min(transmission * brighter, 1.0), float(np.clip(noise + noisier, 0, 1))
        if abs(brighter - 1) < _CLOSE and (abs(noisier) < _CLOSE * error_rate or not noise):
            break
    signal_mode = mode if len(receiver.modes) > 1 else None
    channel = Channel(rounded(transmission), depolarization=rounded(noise), signal_mode=signal_mode)
    edits: dict[str, Any] = {
        "counts": None,
        "channel.transmission": channel.transmission,
        "channel.depolarization": channel.depolarization,
    }
    if signal_mode is not None:
        edits["channel.signal_mode"] = receiver.label(mode)
    if scenario.finite and scenario.finite.key_rounds is None:  # else they were those of the counts
        edits["finite.rounds"] = scenario.finite.rounds
    return Change("stand_in", replace(scenario, data=channel), edits)


def expected_table(
    scenario: Scenario, observations: Observations, form: tuple[str, ...], rounds: int
) -> Counts:
    """The counts that a simulated channel gives on average, in a table with these columns."""
    table = Table(scenario.receiver.layout, scenario.source, form)
    sending = tallies.sending_doubles(scenario.source)
    outcomes = {(i, x): observations.estimate[row] for row, i, x, _ in observed_table(scenario).parts()}
    clicks, sent = np.zeros(table.shape), np.zeros(len(table.rows))
    for row, i, x, _ in table.parts():
        sent[row] += rounds * sending[i, x]
        clicks[row] += rounds * sending[i, x] * (table.members[x] @ outcomes[i, x])
    cells = tuple(tuple(map(round, row)) for row in clicks.tolist())
    totals = tuple(max(round(total), sum(row), 1) for total, row in zip(sent.tolist(), cells, strict=True))
    counts = Counts(form, cells, totals, rows=table.rows)
    if not scenario.receiver.dead_time_ns:
        return counts
    evidence = gather_evidence(scenario)
    followed = tuple(round(rounds * float(share)) for share in evidence.followed)
    vetoed = (
        round(rounds * float(evidence.vetoed_clicks)) if scenario.receiver.afterpulse_probability else None
    )
    return replace(counts, followed=followed, vetoed_clicks=vetoed)
