"""Runs in which Eve exploits detectors that go dead one by one. Each is dead for one round, and lossless.

She forwards the first and the third pulse of each frame, untouched, and blocks the rest. A click in the
second round vetoes the third, and the announcements then show her that click.
"""

import numpy as np
import pytest
from scipy.stats import entropy as shannon

import qkdcore
from tests.oracles.free_running import CHECK_ARM, H, V, detect, one_photon
from tests.support.drawn_devices import scenario_of
from tests.support.sampled_counts import write_run

ROUNDS, FRAME, KEY_SHARE = 1_200_000, 6, 0.8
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
