"""A simulated channel that stands in for a table of counts, to ask what other hardware would give."""

from dataclasses import replace
from typing import Any

import numpy as np

from qkdcore import _tallies as tallies
from qkdcore._advice.flaw_removals import Change, rounded
from qkdcore._advice.pair_figures import click_rates
from qkdcore._caveats.sides import named_sides
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import gather_evidence, observed_table
from qkdcore._model.pairs import Pairs
from qkdcore._model.records import Table
from qkdcore._model.scenario import MAX_ROUNDS, Channel, Counts, Receiver, Scenario
from qkdcore._observations import Observations, observe

_STEPS = 20
_CLOSE = 1e-4
_FAINT = 1e-30
_MOST_PAIRS = 3.0  # in a round


def stand_in(scenario: Scenario, fitted: Floats | None = None) -> Change:
    """The loss and the noise that come closest to the table's clicks and errors. The signal is put where a
    lab would align it: in the mode whose weakest detector is best.

    `fitted` is the P(o | i, x) of the table's best fit, for a table that hides its key rounds' errors.
    """
    receiver, counts, counted = scenario.receiver, scenario.data, observe(scenario)
    assert isinstance(counts, Counts)
    if isinstance(scenario.source, Pairs):
        return _pair_link(scenario, scenario.source, counted)
    detected = tallies.detection_probability(scenario, counted)
    error_rate = tallies.error_rate(scenario, counted)
    if not error_rate and fitted is not None:  # those of the check basis stand in
        error_rate = tallies.one_photon_figures(scenario, fitted.sum(axis=0))[1] or 0.0
    mode = _best_mode(receiver)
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
    return _as_change(replace(scenario, data=channel), channel, {})


def _best_mode(receiver: Receiver) -> int:
    return int(np.min(receiver.modes, axis=1).argmax())


def _as_change(link: Scenario, channel: Channel, more: dict[str, Any]) -> Change:
    edits = {"counts": None, **more}
    edits |= {"channel.transmission": channel.transmission, "channel.depolarization": channel.depolarization}
    for side in named_sides(link):
        if side.arm and side.arm.signal_mode is not None:
            edits[side.signal_mode_key] = side.receiver.label(side.arm.signal_mode)
    if link.finite and link.finite.key_rounds is None:  # else they were those of the counts
        edits["finite.rounds"] = link.finite.rounds
    return Change("stand_in", link, edits)


def _pair_link(scenario: Scenario, source: Pairs, counted: Observations) -> Change:
    """Poisson pairs with the table's singles, coincidences and errors.

    With μ pairs and the transmissions a and b, the singles go as μa and μb, and the true coincidences as μab.
    """

    def link(pairs: float, hers: float, his: float, noise: float) -> tuple[Scenario, Channel]:
        alice, bob = (
            Channel(rounded(share), signal_mode=_best_mode(own) if len(own.modes) > 1 else None)
            for share, own in ((hers, source.station), (his, scenario.receiver))
        )
        channel = replace(bob, depolarization=rounded(noise), alice=alice)
        poisson = replace(source, pairs_per_round=rounded(pairs), is_thermal=False)
        return replace(scenario, source=poisson, data=channel), channel

    def figures(of: Scenario, observations: Observations) -> Floats:
        rates = click_rates(of, observations)
        return np.maximum([rates.alice, rates.bob, rates.both - rates.accidental], _FAINT)

    wanted, error_rate = figures(scenario, counted), tallies.error_rate(scenario, counted)
    pairs, noise = min(wanted[0] * wanted[1] / wanted[2], _MOST_PAIRS), 0.0
    hers, his = np.minimum(wanted[:2] / pairs, 1.0)
    for _ in range(_STEPS):
        trial = link(pairs, hers, his, noise)[0]
        observations = observe(trial)
        more_hers, more_his, more_both = factors = wanted / figures(trial, observations)
        noisier = 2 * (error_rate - tallies.error_rate(trial, observations))
        if np.abs(factors - 1).max() < 10 * _CLOSE and (
            abs(noisier) < 10 * _CLOSE * error_rate or noisier < 0 == noise
        ):
            break
        pairs = min(pairs * more_hers * more_his / more_both, _MOST_PAIRS)
        hers, his = min(hers * more_both / more_his, 1.0), min(his * more_both / more_hers, 1.0)
        noise = float(np.clip(noise + noisier, 0, 1))
    edits = {"source.pairs_per_round": rounded(pairs), "channel.alice_transmission": rounded(hers)}
    return _as_change(*link(pairs, hers, his, noise), edits)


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
