"""A run that is drawn from the simulated channel, with independent rounds."""

from typing import NamedTuple

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._fit.examples import simulated_outcomes
from qkdcore._model.evidence import gather_evidence
from qkdcore._model.pairs import has_dead_time, stations_of
from qkdcore._model.records import key_round_chances
from qkdcore._model.scenario import Scenario
from qkdcore._observations import doubles, observe
from qkdcore._tallies import sending_doubles

KEY, FOLLOWED, ALICE_FOLLOWED, VETOED_CLICKS = "key", "followed", "alice_followed", "vetoed_clicks"


class SampledRun(NamedTuple):
    outcomes: tuple[str, ...]  # and then, where the protocol counts them, KEY and the counts of a veto
    counts: NDArray[np.int64]  # [i, x, outcome]


def sample_run(scenario: Scenario, rounds: int, seed: int) -> SampledRun:
    """One draw from the multinomial distribution with the probabilities π(i, x) × P(o | i, x)."""
    outcomes = scenario.receiver.layout.names
    chances = sending_doubles(scenario.source)[:, :, None] * simulated_outcomes(scenario, observe(scenario))
    if scenario.finite and scenario.finite.test_fraction:
        with ctx.workprec(64):
            hidden = doubles(key_round_chances(scenario))
        key = (chances * hidden).sum(axis=2, keepdims=True)
        outcomes, chances = (*outcomes, KEY), np.concatenate([chances * (1 - hidden), key], axis=2)
    # NumPy gives the last cell what is left over, rounding included, so the likeliest goes there.
    order = np.argsort(chances, axis=None, kind="stable")
    counts = np.zeros(chances.size, dtype=np.int64)
    random = np.random.default_rng(seed)
    counts[order] = random.multinomial(rounds, chances.ravel()[order])
    run = SampledRun(outcomes, counts.reshape(chances.shape))
    return _with_vetoes(scenario, run, random) if has_dead_time(scenario) else run


def _with_vetoes(scenario: Scenario, run: SampledRun, random: np.random.Generator) -> SampledRun:
    """Each key round is followed by chance. The clicks in vetoed rounds are shared out like the rounds."""
    evidence, sending = gather_evidence(scenario), sending_doubles(scenario.source)
    with ctx.workprec(64):
        is_key = doubles(key_round_chances(scenario))
    key_rounds = run.counts[:, :, -1] if KEY in run.outcomes else (run.counts * (is_key > 0)).sum(axis=2)
    chances = sending * (simulated_outcomes(scenario, observe(scenario)) * is_key).sum(axis=2)
    stations, columns = stations_of(scenario.receiver, scenario.source), {}
    by_station = doubles(evidence.followed).reshape(len(stations), -1)
    for station, name, by_basis in zip(stations, (FOLLOWED, ALICE_FOLLOWED), by_station, strict=False):
        if not station.dead_time_ns:
            continue
        columns[name] = np.zeros_like(key_rounds)
        for basis, per_round in enumerate(by_basis):
            states = slice(2 * basis, 2 * basis + 2)
            chance = min(1.0, per_round / (chances[:, states].sum() or 1.0))
            columns[name][:, states] = random.binomial(key_rounds[:, states], chance)
    if scenario.receiver.afterpulse_probability:
        columns[VETOED_CLICKS] = random.poisson(run.counts.sum(axis=2) * float(evidence.vetoed_clicks))
    return SampledRun((*run.outcomes, *columns), np.dstack([run.counts, *columns.values()]))
