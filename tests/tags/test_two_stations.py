"""The tags of an entangled link: against a plain loop, from real detectors to a length, and their offset."""

from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import qkdcore
from qkdcore._cli import main
from qkdcore._input import load_scenario, read_run
from qkdcore._model.pairs import Pairs, as_stations
from qkdcore._model.scenario import Channel, Finite, Receiver, Scenario
from qkdcore._tags import columns
from qkdcore._tags.counting import Count
from qkdcore._tags.offset import find_offset
from qkdcore._tags.request import Request
from qkdcore._tags.tallied import row_labels, table_of, tally_run
from tests.oracles.time_tags import count_pairs_by_loop, pair_arrivals, real_clicks

PERIOD, ROUNDS = 10_000, 10**7
STATION = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5), "dark_count": 1e-6}
LINK = {
    "source": {"pairs_per_round": 0.04, "clock_rate_hz": 1e8},
    "alice": STATION | {"dead_time_ns": 30},
    "receiver": STATION | {"dead_time_ns": 20},
    "channel": {"alice_transmission": 0.8, "transmission": 0.6, "depolarization": 0.01},
    "finite": {"rounds": ROUNDS, "secrecy": 1e-6},
}


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    vetoes=st.tuples(st.integers(0, 4), st.integers(0, 4)),
    offset=st.sampled_from([0, -25, 10**15]),
    block=st.sampled_from([2, 7, 1000]),
)
def test_the_table_of_two_stations_is_that_of_a_plain_loop(seed, vetoes, offset, block):
    rng, period, rounds = np.random.default_rng(seed), 10, 60
    has_sample, both_bases = rng.random(2) < 0.5
    alice, bob = as_stations(*(Receiver("passive", (), (), dead_time_ns=10.0 * each) for each in vetoes))
    source = Pairs(station=alice, clock_rate_hz=1e8, both_bases=both_bases)
    scenario = Scenario(bob, Channel(1.0), source=source, finite=Finite(rounds, test_fraction=has_sample / 3))
    shared = rng.integers(-5, rounds + 5, 12)
    tags = []
    for _ in range(2):
        numbers = [*shared, *(shared[:5] + rng.integers(0, 5, 5))]
        tags.append(
            sorted((int(r * period + rng.integers(period)), "HVDA"[rng.integers(4)]) for r in numbers)
        )
    drawn = (rng.random(rounds) < 0.3).tolist() if has_sample else [None] * rounds
    window = (1, 8) if rng.random() < 0.5 else None
    held = {
        owner: {"time": [time + delay for time, _ in own], "channel": [name for _, name in own]}
        for owner, own, delay in zip(("alice", "bob"), tags, (offset, 0), strict=True)
    }
    sample = {"sample": drawn} if has_sample else None
    request = Request(held, 0, rounds, sample, tick_ps=1000, delays={"alice": offset}, window=window)
    with patch.object(columns, "BLOCK", block):
        found = table_of(Count(scenario, request))

    found.pop("outside_window", None)
    assert {
        (label, name): count
        for name, column in found.items()
        for label, count in zip(row_labels(source), column[0].tolist(), strict=True)
        if count
    } == count_pairs_by_loop(
        tags,
        drawn,
        period=period,
        vetoes=vetoes,
        window=window or (0, period),
        key_arms=[("H", "V"), ("D", "A")][: 1 + both_bases],
    )


def real_tags(rounds, offset, seed=1, efficiencies=(0.4, 0.3)):
    """Each station's own tagger, with the channels 1 to 4."""
    rng = np.random.default_rng(seed)
    arrivals = pair_arrivals(rng, rounds + 20, PERIOD, 0.04, efficiencies, 0.005, 1e-6)
    tags = {}
    for owner, own, dead, late in zip(("a", "b"), arrivals, (28_000, 18_000), (offset, 0), strict=True):
        clicks = [real_clicks(rng, own[name], dead, 0, 0) + late for name in "HVDA"]
        times, channels = np.concatenate(clicks), np.repeat([1, 2, 3, 4], list(map(len, clicks)))
        tags[owner] = np.rec.fromarrays([np.sort(times), channels[times.argsort()]], names="time,channel")
    return tags


RENAME = {f"a.{n}": f"alice.{name}" for n, name in enumerate("HVDA", 1)} | dict(enumerate("HVDA", 1))


@pytest.mark.parametrize("offset", [0, -123_456_789, 10**15 + 4321])
def test_the_offset_is_found_to_within_the_jitter(offset):
    tags = real_tags(200_000, offset)
    tags["b"] = tags["b"][500:]  # the taggers need not start together
    found = find_offset(load_scenario(LINK), Request(tags, rename=RENAME))
    assert found["delay"] == pytest.approx(offset, abs=60)
    assert found["coincidences"] > 5 * found["accidentals"]


def test_tags_of_different_runs_have_no_offset():
    tags = real_tags(200_000, 0) | {"b": real_tags(200_000, 0, seed=2)["b"]}
    with pytest.raises(qkdcore.InconsistentDataError, match="no clear peak"):
        find_offset(load_scenario(LINK), Request(tags, rename=RENAME))
    with pytest.raises(qkdcore.InputError, match="both stations"):
        find_offset(load_scenario(LINK), Request(tags, rename=dict(enumerate("HVDA", 1))))


def test_active_stations_with_a_hold_off_and_their_settings():
    active = {"scheme": "active", "efficiency": {"H/D": 0.5, "V/A": 0.5}}
    scenario = load_scenario(LINK | {"alice": active | {"hold_off_ns": 10}, "receiver": active})
    tags = {"alice.H/D": [5000, 45_000], "alice.V/A": [45_000], "H/D": [15_000, 25_000], "V/A": [5000]}
    hers, his = {"round": [0, 4], "setting": ["X", "Z"]}, {"round": [0, 2], "setting": ["X", "Z"]}
    counts = read_run(tally_run(scenario, Request(tags, 0, 9, alice=hers, settings=his)).as_array(), scenario)
    rows = zip(counts.rows, counts.sent, counts.clicks, strict=True)
    found = {row[1]: (sent, np.repeat(counts.outcomes, cells).tolist()) for row, sent, cells in rows if sent}
    assert found == {"D": (1, ["A"]), "HV": (1, []), "none": (7, ["H"])}
    with pytest.raises(qkdcore.InputError, match=r"which setting Alice chose.*--alice"):
        tally_run(scenario, Request(tags, 0, 9, settings=his))
    with pytest.raises(qkdcore.InconsistentDataError, match=r"alice\.hold_off_ns"):
        tally_run(scenario, Request(tags | {"alice.V/A": [15_000]}, 0, 9, alice=hers, settings=his))


@pytest.mark.slow
def test_two_stations_with_dead_times_meet_their_forecast(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = qkdcore.make_plan(LINK)
    plan.save("plan.h5")
    delay = qkdcore.offset(plan, real_tags(10**6, 7 * 10**12, seed=2), rename=RENAME)["delay"]
    for owner, own in real_tags(ROUNDS, 7 * 10**12).items():
        np.save(owner, own)
    command = ["tally", "plan.h5", "a.npy", "b.npy", "--output=run.csv", f"--start={10 * PERIOD}"]
    command += [
        f"--rounds={ROUNDS}",
        f"--delay=alice={delay}",
        *(f"--rename={n}={to}" for n, to in RENAME.items()),
    ]
    assert CliRunner().invoke(main, command).exit_code == 0

    scenario, many = load_scenario(LINK), 10**6
    found = read_run("run.csv", scenario)
    expected = read_run(qkdcore.simulate(LINK, seed=1, rounds=ROUNDS * many), scenario)
    for name in ("clicks", "sent", "followed"):
        mean = np.array(getattr(expected, name)) / many
        assert (abs(np.array(getattr(found, name)) - mean) <= 5 * np.sqrt(mean) + 2).all(), name
    result = plan.length("run.csv", leak=plan.forecast.leak * ROUNDS)
    assert plan.forecast.key_length > 2000
    assert result.key_length == pytest.approx(plan.forecast.key_length, rel=0.1)
    assert [text for text in result.warnings if "rounds adjoin" not in text] == []
