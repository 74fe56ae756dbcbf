"""Runs in which Eve exploits detectors that go dead one by one. Each is dead for one round, and lossless.

She forwards the first and the third pulse of each frame, untouched, and blocks the rest. A click in the
second round vetoes the third, and the announcements then show her that click.
"""

import numpy as np
import pytest
from scipy.stats import entropy as shannon

import qkdcore
from tests.oracles.entangled import perfect_pairs
from tests.oracles.free_running import CHECK_ARM, NAMES, H, V, detect, one_photon
from tests.support.drawn_devices import scenario_of
from tests.support.pair_games import pair_scenario, pair_table, stated_link
from tests.support.sampled_counts import write_run

ROUNDS, FRAME, KEY_SHARE = 1_200_000, 6, 0.8
IDLE = 100  # an entangled run is this many times as long, and else empty, as a source's pairs are rare
DOUBLE_PAIRS = 600
PLACE = np.arange(ROUNDS) % FRAME
IS_FORWARDED = np.isin(PLACE, [0, 2])
DEAD_TIME, HOLD_OFF = {"dead_time_ns": 1}, {"hold_off_ns": 1}
AFTERPULSES = {"afterpulse_probability": 0.05}


def length_before_leak(memory, table, folder):
    receiver = {
        "scheme": "passive",
        "efficiency": dict.fromkeys("HVDA", 1.0),
        "key_basis_probability": KEY_SHARE,
    }
    scenario = scenario_of(receiver | memory, key_basis_probability=KEY_SHARE, clock_rate_hz=1e9) | {
        "channel": {"transmission": 0.3, "depolarization": 0.002},
        "finite": {"rounds": ROUNDS},
        "analysis": {"photons": 1},
    }
    qkdcore.key_rate(scenario, certificate=folder / "plan.h5")
    unused = {"followed", "vetoed_clicks"} if "hold_off_ns" in memory else set()
    unused |= set() if "afterpulse_probability" in memory else {"vetoed_clicks"}
    table = {
        row: {name: n for name, n in cells.items() if name not in unused} for row, cells in table.items()
    }
    return qkdcore.key_length(folder / "plan.h5", write_run(folder / "run.csv", table), 0).key_length


def alices_states(rng):
    return 2 * (rng.random(ROUNDS) >= KEY_SHARE) + rng.integers(2, size=ROUNDS)


def entropy_left(clicks, sent, is_secret):
    """Of the key bits, given whether the round after the next one was announced as a click."""
    later = np.roll(clicks.seen > 0, -2) & (PLACE == 0)
    is_counted, total = clicks.is_key(sent) & is_secret, 0.0
    for view in (PLACE > 0, later, (PLACE == 0) & ~later):
        bits = sent[is_counted & view]
        total += len(bits) * shannon(np.bincount(bits), base=2) if len(bits) else 0.0
    return total


def test_no_length_exceeds_the_entropy_when_eve_probes_for_the_dead_detector(tmp_path):
    """After the first pulse of every other frame she sends an H photon. If it fires nothing, H was dead."""
    rng = np.random.default_rng(0)
    sent, is_probe = alices_states(rng), np.arange(ROUNDS) % (2 * FRAME) == 1
    light = one_photon(rng, np.where(is_probe, 0, sent), KEY_SHARE) * (IS_FORWARDED | is_probe)
    clicks = detect(rng, light, 0 * light, 1, 0.0)
    is_probed, table = np.roll(is_probe, -1), clicks.table(sent)
    entropy = entropy_left(clicks, sent, is_probed) + np.sum(clicks.is_key(sent) & ~is_probed)

    assert 0.75 * entropy < length_before_leak(DEAD_TIME, table, tmp_path) <= entropy
    assert length_before_leak(HOLD_OFF, table, tmp_path) > entropy


def farming(rng, sent):
    """The light of a run that begins with one long veto, and the rounds after it. Bright H and V take turns
    there, so that some detector is always live, and clicks."""
    is_after = np.arange(ROUNDS) >= ROUNDS // 2
    bright = np.where(np.arange(ROUNDS) % 2, H, V) | CHECK_ARM
    bright[ROUNDS // 2 - 2 :] = 0
    return np.where(is_after, one_photon(rng, sent, KEY_SHARE) * IS_FORWARDED, bright), is_after


def test_no_length_exceeds_the_entropy_when_eve_farms_afterpulses_in_a_veto(tmp_path):
    """She measures a blocked pulse of each frame as Bob would, and a charge then shows Bob her outcome."""
    rng = np.random.default_rng(1)
    sent = alices_states(rng)
    light, is_after = farming(rng, sent)
    releases = one_photon(rng, sent, KEY_SHARE) * (is_after & (PLACE == 4))
    clicks = detect(rng, light, releases, 1, *AFTERPULSES.values())
    table = clicks.table(sent)
    entropy = np.sum(clicks.is_key(sent) & IS_FORWARDED & is_after & ~clicks.left_charge)

    assert 0.4 * entropy < length_before_leak(DEAD_TIME | AFTERPULSES, table, tmp_path) <= entropy
    assert length_before_leak(HOLD_OFF | AFTERPULSES, table, tmp_path) > entropy


@pytest.mark.slow
def test_no_length_exceeds_the_entropy_when_old_charges_probe_for_the_dead_detector(tmp_path):
    """No key round is followed, as no light probes. She is told of each charge, so she can count them."""
    rng = np.random.default_rng(2)
    sent = alices_states(rng)
    light, is_after = farming(rng, sent)
    is_probe = is_after & (PLACE == 1) & (np.arange(ROUNDS) < 0.64 * ROUNDS)  # while her charges last
    releases = np.where(np.arange(ROUNDS) // FRAME % 2, H, V) * is_probe
    clicks = detect(rng, light, releases, 1, *AFTERPULSES.values())
    table, is_probed = clicks.table(sent), np.roll(is_probe, -1)
    assert not any(cells["followed"] for cells in table.values())
    guesses = np.roll(np.where(np.roll(clicks.seen > 0, -1), releases, releases ^ (H | V)), -1)
    is_key = clicks.is_key(sent)
    assert (guesses == 1 << sent)[is_key & is_probed].all()
    entropy = np.sum(is_key & ~is_probed)

    assert 0 < length_before_leak(DEAD_TIME | AFTERPULSES, table, tmp_path) <= entropy
    assert length_before_leak(DEAD_TIME, table, tmp_path) > entropy


def entangled(memory, key_shares):
    lossless = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 1.0), **memory}
    stations = (lossless | {"key_basis_probability": share} for share in key_shares)
    return pair_scenario(*stations, pairs_per_round=0.003) | {
        "channel": {"alice_transmission": 1, "transmission": 1, "depolarization": 0.002},
        "finite": {"rounds": IDLE * ROUNDS},
        "analysis": {"photons": 1},
    }


@pytest.mark.parametrize("probed", ["Alice", pytest.param("Bob", marks=pytest.mark.slow)])
def test_no_length_exceeds_the_entropy_when_eve_probes_either_station_of_an_entangled_link(probed, tmp_path):
    """The pulses are perfect pairs. The probed station has the smaller check arm, and so the higher price."""
    rng, side = np.random.default_rng(3), ["Alice", "Bob"].index(probed)
    key_shares, is_probe = np.roll([KEY_SHARE, 0.6], side).tolist(), np.arange(ROUNDS) % (2 * FRAME) == 1
    sent = 2 * (rng.random(ROUNDS) >= key_shares[0]) + rng.integers(2, size=ROUNDS)
    lights = [(1 << sent) * IS_FORWARDED, one_photon(rng, sent, key_shares[1]) * IS_FORWARDED]
    lights[side] += one_photon(rng, 0 * sent, KEY_SHARE) * is_probe
    alice, bob = (detect(rng, light, 0 * light, 1, 0.0) for light in lights)
    alice.elsewhere, bob.elsewhere = bob.fired, alice.fired
    is_probed, is_key = np.roll(is_probe, -1), bob.is_key(sent)
    entropy = entropy_left(bob, sent, is_probed) + np.sum(is_key & ~is_probed)

    # The idle rounds hold some double pairs, as a logger must show multiple clicks.
    link = stated_link(entangled({}, key_shares))
    counts = np.round(DOUBLE_PAIRS * perfect_pairs(link, 2)).astype(int)
    entropy += counts[link.key_cells(0)].sum()
    counts[0, 0] += (IDLE - 1) * ROUNDS - counts.sum()
    places = np.array([link.bob.names.index(name) for name in NAMES])
    np.add.at(counts, (places[alice.seen], places[bob.seen]), 1)
    table = pair_table(link, counts)

    def length(memory):
        plan = qkdcore.make_plan(entangled(memory, key_shares))
        return plan.length(write_run(tmp_path / "run.csv", table), 0).key_length

    assert length(HOLD_OFF) > entropy
    for column, station in (("alice_followed", alice), ("followed", bob)):
        followed = np.bincount(alice.seen[is_key & station.is_watched], minlength=len(NAMES))
        for name, count in zip(NAMES, followed, strict=True):
            table["pairs", name][column] = count
    assert 0.7 * entropy < length(DEAD_TIME) <= entropy
