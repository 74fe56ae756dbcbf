"""Runs of detectors with memory, simulated click by click: honest ones, and those that Eve exploits."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import chi2

import qkdcore
from tests.oracles.click_by_click import draw, fresh_laser_outcomes, remember, table_of
from tests.oracles.true_devices import AXES, projector, stated_receiver, stated_source
from tests.support.cases import binary_entropy
from tests.support.drawn_devices import LASER, custom, preset, scenario_of
from tests.support.sampled_counts import simulated_statistics, write_run

MEMORY = {"hold_off_ns": 4, "afterpulse_probability": 0.03}  # at 1 GHz
STATES = [("single", x) for x in "HVDA"]


def length_before_leak(scenario, table, folder):
    qkdcore.key_rate(scenario, certificate=folder / "plan.h5")
    return qkdcore.key_length(folder / "plan.h5", write_run(folder / "run.csv", table), 0).key_length


def chance_of_a_worse_fit(table, scenario):
    statistics = simulated_statistics(scenario)
    counted = np.array([[*cells.values()] for cells in table.values()])
    expected = np.array([[statistics[row][o] for o in cells] for row, cells in table.items()])
    expected *= counted.sum(axis=1, keepdims=True)
    common = expected > 5
    return chi2.sf(np.sum((counted - expected)[common] ** 2 / expected[common]), common.sum() - len(table))


@pytest.mark.parametrize(
    "kind", ["active", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("passive", "slots"))]
)
def test_an_honest_run_matches_the_simulated_channel_and_gets_a_length(kind, tmp_path):
    rng, rounds = np.random.default_rng(0), 4_000_000
    receiver = custom(rng, kind, modes=1) if kind == "slots" else preset(rng, kind, modes=1)
    scenario = scenario_of(receiver | MEMORY, intensities=LASER, clock_rate_hz=1e9)
    scenario["finite"]["rounds"] = rounds
    alice, bob, channel = stated_source(scenario["source"]), stated_receiver(receiver), scenario["channel"]
    rows = list(product(LASER, "HVDA"))
    fresh = [
        fresh_laser_outcomes(
            bob,
            projector(AXES[x] * (1 - channel["depolarization"])),
            LASER[name]["mean_photons"] * channel["transmission"],
        )
        for name, x in rows
    ]
    sent = rng.choice(len(rows), rounds, p=alice.sending.ravel())
    delays = rng.geometric(1 / 200, rounds)
    run = remember(rng, bob, draw(rng, fresh, sent), *MEMORY.values(), delays)
    table = table_of(bob, rows, sent, run.outcomes)

    assert chance_of_a_worse_fit(table, scenario) > 1e-3
    for key, value in (("hold_off_ns", 5), ("afterpulse_probability", 0.02)):
        wrong = scenario | {"receiver": scenario["receiver"] | {key: value}}
        assert chance_of_a_worse_fit(table, wrong) < 1e-10

    forecast = qkdcore.key_rate(scenario).privacy_amplification * rounds
    assert length_before_leak(scenario, table, tmp_path) == pytest.approx(forecast, rel=0.1)
    assert forecast > 5000


def single_photon_link(rounds, transmission, depolarization, **receiver):
    """Lossless detectors, so that Eve decides which pulses click."""
    section = {"scheme": "active", "efficiency": {"H/D": 1.0, "V/A": 1.0}, "key_basis_probability": 0.5}
    return scenario_of(section | receiver, key_basis_probability=0.5, clock_rate_hz=1e9) | {
        "channel": {"transmission": transmission, "depolarization": depolarization},
        "finite": {"rounds": rounds},
    }


def forward(rng, bob, sent, is_lit, shrink=1.0):
    """Fresh outcomes. The lit pulses arrive with their Stokes vectors shrunk."""
    states = [projector(AXES[x] * shrink) for x in "HVDA"]
    lit = np.einsum("oij,xji->xo", bob.povm((1,)), states).real.clip(0)
    return draw(rng, [*lit, bob.povm((0,))[:, 0, 0].real], np.where(is_lit, sent, len(lit)))


def test_no_length_exceeds_the_entropy_when_afterpulses_show_earlier_bits(tmp_path):
    """Eve blocks most pulses, and measures those. She knows when a charge of each round would fire, so
    an announced click in a blocked round shows her which detector clicked in that earlier one."""
    rng, rounds, transmission, probability = np.random.default_rng(1), 3_000_000, 0.2, 0.3
    aware = single_photon_link(rounds, transmission, 0.0, afterpulse_probability=probability)
    bob = stated_receiver(aware["receiver"])
    sent, is_lit = rng.integers(4, size=rounds), rng.random(rounds) < transmission
    delays = rng.integers(1, 200, rounds)
    run = remember(rng, bob, forward(rng, bob, sent, is_lit), 0, probability, delays)
    table = table_of(bob, STATES, sent, run.outcomes)

    # From public data alone: the rounds that clicked, and so how many charges could fire in each round.
    clicks = np.array([len(seen) for _, seen in bob.outcomes])[run.outcomes]
    is_key, clicked = bob.kept[0][run.outcomes] & (sent < 2), np.flatnonzero(clicks)
    suspects = np.bincount(clicked + delays[clicked], minlength=rounds + 200)
    secret = np.flatnonzero(is_key & is_lit)
    clean = secret[(suspects[secret] == 0) & (secret + delays[secret] < rounds)]
    later = clean + delays[clean]
    shows = ~is_lit[later] & ~is_key[later] & (clicks[later] == 1) & (suspects[later] == 1)
    guesses = [bob.names[o] in "VA" for o in run.outcomes[later[shows]]]
    assert (guesses == sent[clean[shows]]).all()
    entropy = len(secret) - len(guesses)

    assert 0 < length_before_leak(aware, table, tmp_path) <= entropy
    # A lab that measures the afterpulses as background, and states them as dark counts.
    background = 1 - np.sqrt(np.mean(clicks[~is_lit] == 0))
    ignorant = single_photon_link(rounds, transmission, 0.0, dark_count=float(background))
    assert length_before_leak(ignorant, table, tmp_path) > entropy


def test_no_length_exceeds_the_entropy_when_eve_steers_the_hold_off(tmp_path):
    """Eve measures every fourth pulse ahead of time, and after an H there she forwards the pulse before it.
    Its hold-off silences dark counts, and in place of their errors she entangles a probe with the pulse."""
    rng, rounds, hold_off, phase_errors = np.random.default_rng(2), 4_000_000, 3, 0.06
    aware = single_photon_link(rounds, 0.2, 2 * phase_errors, dark_count=0.01, hold_off_ns=hold_off)
    bob = stated_receiver(aware["receiver"])
    sent = rng.integers(4, size=rounds)
    shows_h = np.where(sent < 2, sent == 0, rng.random(rounds) < 0.5)
    is_lit = (np.arange(rounds) % 4 == 0) & np.roll(shows_h, -1)
    arriving = forward(rng, bob, sent, is_lit, 1 - 2 * phase_errors)
    run = remember(rng, bob, arriving, hold_off)
    table = table_of(bob, STATES, sent, run.outcomes)
    assert np.mean(sent[~run.is_live] == 0) > 1.5 * np.mean(sent[~run.is_live] == 1)

    # She measures all that she blocks. Her probe's two states overlap by 1 − 2 × phase_errors.
    secret = np.sum(bob.kept[0][run.outcomes] & (sent < 2) & is_lit)
    entropy = secret * (1 - binary_entropy(phase_errors))
    assert 0.7 * entropy < length_before_leak(aware, table, tmp_path) <= entropy
    ignorant = single_photon_link(rounds, 0.11, 0.04, dark_count=0.01)
    assert length_before_leak(ignorant, table, tmp_path) > entropy

    without_held_off = table_of(bob, STATES, sent[run.is_live], run.outcomes[run.is_live])
    with pytest.raises(qkdcore.InconsistentDataError, match="Alice's probabilities"):
        length_before_leak(aware, without_held_off, tmp_path)
