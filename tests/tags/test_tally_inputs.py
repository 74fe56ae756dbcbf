"""Each form of tags gives one table, and what cannot be known or contradicts the plan is refused."""

import json

import h5py
import numpy as np
import pandas
import pytest
from click.testing import CliRunner

import qkdcore
from qkdcore._cli import main
from qkdcore._input import load_scenario, read_run
from qkdcore._tags.request import Request
from qkdcore._tags.storing import store_table
from qkdcore._tags.tallied import tally_run
from tests.oracles.time_tags import arrivals_at, real_clicks

START = 2**60 + 1  # where a double is off by hundreds of ticks
# Each click's round, its tick there, and its channel. The veto lasts two rounds.
CLICKS = [
    (-2, 0, 4), (0, 5000, 1),  # vetoed from before the run
    (3, 5000, 1), (5, 9999, 3),  # a key round, followed at the last tick
    (7, 5000, 2),  # vetoed by a vetoed click
    (10, 5000, 2), (13, 0, 3), (13, 5000, 1),  # a key round that is just not followed, and a cross click
    (19, 5000, 2), (21, 5000, 4), (30, 0, 1),  # the last round, followed after the run
]  # fmt: skip
TIMES = np.array([START + number * 10_000 + tick for number, tick, _ in CLICKS])
CHANNELS = np.array([channel for *_, channel in CLICKS], np.uint8)
STATES = list("VH" * 10)
RENAME = dict(enumerate("HVDA", start=1))
CELLS = {("H", "H"): 1, ("V", "V"): 1, ("H", "HD"): 1, ("H", "V"): 1, ("H", "none"): 7, ("V", "none"): 9}
CELLS["H", "followed"] = 2
ROWS = list(zip(TIMES.tolist(), CHANNELS.tolist(), strict=True))


def link(finite=None, **receiver):
    receiver = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5), "dead_time_ns": 20} | receiver
    return {
        "source": {"clock_rate_hz": 1e8},
        "receiver": {key: value for key, value in receiver.items() if value is not None},
        "channel": {"transmission": 0.1},
        "finite": {"rounds": 1e8, **(finite or {})},
    }


def tallied(tags=None, scenario=None, **changes):
    tags = {"time": TIMES, "channel": CHANNELS} if tags is None else tags
    arguments = {"start": START, "rounds": 20, "alice": STATES, "rename": RENAME} | changes
    return tally_run(load_scenario(scenario or link()), Request(tags, **arguments))


def cells(result):
    found = result.columns.items()
    return {("HVDA"[x], name): n for name, column in found for x, n in enumerate(column[0].tolist()) if n}


def written(folder, header, row="{0},{1}", rows=ROWS, encoding="utf-8"):
    path = folder / "tags.txt"
    path.write_bytes((header + "".join(row.format(*each) + "\n" for each in rows)).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("time,channel\n", "{0},{1}", "utf-8-sig"),
        ("Run 5\r\n\r\nChannel;Timestamp (ps);\r\n", "{1};{0};\r", "utf-16"),
        ("# tagger 2\n# channel time [ps]\n", "  {1}   {0}", "utf-8"),
        ('"","time","channel"\n', '7,"{0}","{1}"', "utf-8"),
        ("", "{0}\t{1}", "utf-8"),
        ("sep=,\nFirst light,\n", "{0},{1}", "utf-8"),
        ("time,channel,Remarks\n", "{0},{1},", "utf-8"),
        ("# no header\n", "{1} {0}", "utf-8"),
    ],
)
def test_text_in_either_order(tmp_path, header, row, encoding):
    assert cells(tallied(written(tmp_path, header, row, encoding=encoding))) == CELLS


ARRAYS = {
    "fields": np.rec.fromarrays([CHANNELS, TIMES.astype(">u8")], names="channel,timestamp"),
    "columns": np.column_stack([TIMES, CHANNELS]),
    "columns in Fortran's order": np.asfortranarray(np.column_stack([CHANNELS, TIMES])),
    "rows": np.array([CHANNELS, TIMES]),
}


@pytest.mark.parametrize("form", ARRAYS)
def test_an_array_in_memory_and_in_files(tmp_path, form):
    np.save(tmp_path / "tags.npy", ARRAYS[form])
    with h5py.File(tmp_path / "tags.h5", "w") as file:
        file["run/data"] = ARRAYS[form]
    for tags in (ARRAYS[form], tmp_path / "tags.npy", tmp_path / "tags.h5"):
        assert cells(tallied(tags)) == CELLS


def test_a_list_for_each_channel_and_other_containers(tmp_path):
    own = {f"ch{channel}": TIMES[channel == CHANNELS] for channel in RENAME}
    with h5py.File(tmp_path / "all.h5", "w") as file:
        for name, times in own.items():
            file[f"tags/{name}"] = times
            np.save(tmp_path / f"{name}.npy", times)
            np.savetxt(tmp_path / f"{name}.txt", times, "%d")
    files = [[tmp_path / f"{name}.{ending}" for name in own] for ending in ("npy", "txt")]
    for tags in (own, tmp_path / "all.h5", *files):
        assert cells(tallied(tags, rename=dict(zip(own, "HVDA", strict=True)))) == CELLS
    frame = pandas.DataFrame({"time": TIMES, "detector": [RENAME[each] for each in CHANNELS]})
    for tags in (frame, (TIMES, CHANNELS), dict(zip(RENAME, files[0], strict=True))):
        assert cells(tallied(tags)) == CELLS


def test_datasets_beside_others_and_their_unit(tmp_path):
    path = tmp_path / "photons.h5"
    with h5py.File(path, "w") as file:
        file.update(
            {"photon_data/timestamps": TIMES, "photon_data/detectors": CHANNELS, "setup/lasers": [1, 2]}
        )
        file["photon_data/timestamps_specs/timestamps_unit"] = 5e-12
    with pytest.raises(qkdcore.InputError, match=r"5e-12.*--tick-ps"):
        tallied(path)
    assert cells(tallied(path, tick_ps=1)) == CELLS
    with h5py.File(path, "a") as file:
        file["photon_data/nanotimes"] = CHANNELS
    with pytest.raises(qkdcore.InputError, match="nanotimes"):
        tallied(path, tick_ps=1)
    assert cells(tallied(path, tick_ps=1, time_column="photon_data/timestamps")) == CELLS


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time,channel\n", [*ROWS[:3], ROWS[1]], f"line 5: the time {ROWS[1][0]} is out of order"),
        ("time,channel\n", [*ROWS, (START + 10**9, 7)], r'line 13: the channel "7" is unknown.*--ignore 7'),
        ("", [*ROWS, (START + 10**9, 7)], 'line 12: the channel "7" is unknown'),
        ("time,channel\n", [("1.15292E+18", 1)], "line 2: .* not a whole number"),
        ("time,channel\n", [(2**63, 1)], r"over 2\*\*61"),
        ("time,channel\n", [*ROWS, (START + 10**9, "")], 'line 13: the channel "" is unknown'),
        ("time,channel\n", [("1,000", 1), *ROWS], "line 2: expected 2 cells"),
        ("time,channel\n", [("#DIV/0!", 1), *ROWS], 'line 2: the time "#DIV/0!"'),
        ("time,channel\n", [*ROWS, ("#N/A", 1)], 'line 13: the time "#N/A"'),
        ('time,channel\n"",""\n', ROWS, 'line 2: the channel ""'),
        ("time (ns),channel\n", ROWS, "--tick-ps 1000"),
        ("# 81 ps a bin\ntime,channel\n", ROWS, "may give the unit"),
        ("when,where\n", ROWS, "--time-column"),
        ("time,channel\n", [], "no rows"),
        ("", [(1, 2), (3, 4)], "unclear which column"),
        ("\0\0\0\x07", ROWS, "no text table"),
        ("oops,1\n", ROWS, 'line 1: the time "oops"'),
    ],
)
def test_faulty_text_is_named(tmp_path, header, rows, message):
    with pytest.raises(qkdcore.InputError, match=message):
        tallied(written(tmp_path, header, rows=rows))


LISTED = {"round": [3, 10, 13, 19], "state": list("HVHH")}
TOTALS = {"state": list("HVDA"), "sent": [10, 10, 0, 0]}
ACTIVE = link(scheme="active", efficiency={"H/D": 0.5, "V/A": 0.5}, dead_time_ns=None)
ON_TWO = {"scenario": ACTIVE, "rename": {1: "H/D", 2: "V/A", 3: "H/D", 4: "V/A"}}
BINS = {"scenario": link(scheme="time_bin", efficiency={"data": 0.5, "monitor": 0.5})}
BINS["rename"] = {1: "data", 2: "data", 3: "monitor", 4: "monitor"}


def test_the_rounds_with_a_click_and_the_totals_give_the_same():
    assert cells(tallied(alice=LISTED, alice_totals=TOTALS)) == CELLS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tags": {"time": TIMES.astype(float), "channel": CHANNELS}}, "floating-point"),
        ({"tags": {"time": TIMES, "channel": CHANNELS[1:]}}, "differ in length"),
        ({"tags": TIMES}, "no channels"),
        ({"tags": [__file__, __file__]}, "given twice"),
        ({"start": float(START)}, "lost digits"),
        ({"start": START + 10**9}, "No click lies in the run"),
        ({"rounds": "1e18"}, r"over 2\*\*61 ticks"),
        ({"rounds": 2.5}, "whole number"),
        ({"scenario": link(dead_time_ns=None) | {"source": {}}}, "clock_rate_hz"),
        ({"rename": {1: "X"}}, "no detector or output"),
        ({"ignore": [1]}, "cannot be ignored"),
        ({"delays": {5: 10}}, "no channel and no detector"),
        ({"window": (5000, 10_001)}, "TO ≤ 10000"),
        ({"alice": None}, "--alice"),
        ({"alice": STATES[:-1]}, "19 rows, but the run has 20"),
        ({"alice": [0, 1] * 10}, "--codes state="),
        ({"alice": [0, 4] * 10, "codes": {"state": list("HVDA")}}, 'index 1: the state "4"'),
        ({"alice": {"state": STATES, "basis": STATES}}, 'what "basis" means'),
        ({"alice": LISTED}, "--alice-totals"),
        ({"alice": LISTED | {"round": [4, 11, 14, 20]}}, "round 3 has a click, but is not listed"),
        ({"alice": LISTED | {"round": [3, 3, 13, 19]}}, "index 1: the round 3 is out of order"),
        ({"alice": LISTED, "alice_totals": TOTALS | {"sent": [9, 10, 0, 0]}}, "add up to 19"),
        ({"alice": LISTED, "alice_totals": TOTALS | {"sent": [2, 18, 0, 0]}}, "is 2, but alice lists 3"),
        ({"alice": LISTED, "alice_totals": {"state": ["H", "V"], "sent": [10, 10]}}, 'lack the state "D"'),
        ({"scenario": link({"test_fraction": 0.1}), "alice": {"state": STATES}}, "plan has a sample"),
        ({"settings": ["Z"] * 20}, "nothing to choose"),
        (ON_TWO, "round 0 do not say which setting"),
        ({"scenario": ACTIVE, "settings": ["Z"] * 20}, "round 5 cannot occur in the setting"),
        (BINS, "--slot early=FROM:TO"),
        (BINS | {"slots": {"early": (5, 9), "late": (0, 5)}}, "in that order"),
        (
            {"scenario": link(dead_time_ns=None, afterpulse_probability=0.01), "window": (1, 9000)},
            "afterpulse",
        ),
    ],
)
def test_what_cannot_be_known_is_asked_for(changes, message):
    with pytest.raises(qkdcore.InputError, match=message):
        tallied(**changes)


def test_a_swapping_receivers_table_with_a_sample_is_read_back_as_it_was_counted(tmp_path):
    scenario = ACTIVE | {"finite": {"rounds": 1e8, "test_fraction": 0.1}}
    scenario["receiver"] = ACTIVE["receiver"] | {"swap_detectors": True}
    tags = {"H/D": [5000, 25_000, 35_000], "V/A": [15_000, 25_000]}
    alice = {"state": list("VVHDA"), "sample": [0, 1, 1, 1, 0]}
    settings = ["Zs", "Z", "Zs", "Xs", "X"]
    result = tallied(tags, scenario, start=0, rounds=5, rename={}, alice=alice, settings=settings)
    store_table(tmp_path / "run.csv", result)
    for run in (result.as_array(), tmp_path / "run.csv"):
        counts = read_run(run, result.scenario)
        assert (counts.sent, counts.key) == ((1, 2, 1, 1), (0, 1, 0, 0))
        shown = [[name for name, n in zip(counts.outcomes, row, strict=True) if n] for row in counts.clicks]
        assert shown == [["HsVs"], ["V"], ["As"], []]


def test_tags_that_contradict_a_hold_off_or_the_settings_probabilities():
    with pytest.raises(qkdcore.InconsistentDataError, match=r"Round 0 .*dead_time_ns"):
        tallied(scenario=link(dead_time_ns=None, hold_off_ns=20))
    with pytest.raises(qkdcore.InconsistentDataError, match=r'75\.0000% of the rounds have the setting "Z"'):
        tallied(**ON_TWO, rounds=1000, alice=STATES * 50, settings=list("ZZZX") * 250)


def test_a_click_outside_the_window_vetoes_its_round_only_if_it_comes_first():
    def round_three(*more):
        tags = sorted([(START - 10**6, 1), (START + 35_000, 1), *more, (START + 10**6, 1)])
        found = cells(tallied(np.array(tags), window=(4000, 6000)))
        return found.get(("H", "H"), 0), found.get(("H", "followed"), 0)

    assert round_three() == (1, 0)
    assert round_three((START + 33_999, 2)) == (0, 0)
    assert round_three((START + 19_000, 2)) == (0, 0)
    assert round_three((START + 36_000, 2)) == (1, 0)
    assert round_three((START + 36_000, 3)) == (1, 1)


def test_what_the_tags_do_not_show_of_the_watch_is_not_taken_for_silence():
    alone = np.array([[START + 15_000, 1]])
    result = tallied(alone)
    assert cells(result)["H", "followed"] == 1
    assert "counted as followed" in result.seen["notes"][0]
    assert f"from tick {START - 10_000} on" in result.seen["warnings"][-1]
    result = tallied(np.array([[START - 10_000, 9], *alone, [START + 40_000, 9]]), ignore=[9])
    assert ("H", "followed") not in cells(result)
    assert result.seen["ignored_tags"] == {"9": 2}
    assert not result.seen["notes"] and "from tick" not in result.seen["warnings"][-1]


def free_running(dead_ticks, pulsed, rounds=100_000):
    rng = np.random.default_rng(0)
    light, dark = (0.05, 0) if pulsed else (0, 0.05)
    return {
        name: real_clicks(rng, arrivals_at(rng, np.full(rounds, light), 10_000, 5000, 300, dark), dead, 0, 0)
        for name, dead in zip("HVDA", [15_000, dead_ticks, 15_000, 15_000], strict=True)
    }


def long_run(tags, **changes):
    alice = {"alice": np.zeros(100_000, np.uint8), "codes": {"state": ["H"]}}
    return tallied(tags, **{"start": 0, "rounds": 100_000, **alice, **changes})


@pytest.mark.parametrize(
    ("dead_ticks", "pulsed"), [(20_000, True), (20_000, False), (25_000, True), (1, False)]
)
def test_a_dead_time_that_the_veto_covers_passes(dead_ticks, pulsed):
    tags = free_running(dead_ticks, pulsed)
    seen = long_run(tags).seen["detectors"]["V"]
    assert seen["shortest_gap_ns"] == np.diff(tags["V"]).min() / 1000
    assert seen["rate_hz"] == pytest.approx(len(tags["V"]) / 1e-3, rel=1e-3)


@pytest.mark.parametrize(("dead_ticks", "pulsed"), [(35_000, True), (10**6, True), (29_900, False)])
def test_a_longer_dead_time_is_refused_even_with_a_stray_short_gap(dead_ticks, pulsed):
    tags = free_running(dead_ticks, pulsed, rounds := 100_000 if pulsed else 300_000)
    tags["V"] = np.sort([*tags["V"], tags["V"][5] + 21_000])
    with pytest.raises(qkdcore.InconsistentDataError, match='"V" stays dead for longer than the 20 ns'):
        long_run(tags, rounds=rounds, alice=np.zeros(rounds, np.uint8))


def test_a_missing_or_shortened_file_of_the_check_arm_is_refused():
    tags = free_running(15_000, True)
    with pytest.raises(qkdcore.InputError, match='"A" has no click in the last'):
        long_run(tags | {"A": tags["A"][:-500]})
    del tags["A"]
    with pytest.raises(qkdcore.InputError, match="can be a click of A"):
        long_run(tags)


def test_the_command_writes_what_length_reads_and_loses_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = qkdcore.make_plan(link())
    plan.save("plan.h5")
    tags = written(tmp_path, "time,channel\n")
    np.save("alice.npy", np.array([1, 0] * 10))
    command = ["tally", "plan.h5", tags.name, f"--start={START}", "--rounds=2e1", "--alice=alice.npy"]
    command += ["--codes=state=H,V,D,A", *(f"--rename={n}={name}" for n, name in RENAME.items())]

    refused = CliRunner().invoke(main, [*command, "--output", tags.name])
    assert refused.exit_code == 2 and tags.read_text().startswith("time,channel")
    seen = json.loads(CliRunner().invoke(main, [*command, "--output=run.csv", "--json"]).stdout)
    assert (seen["key_rounds"], seen["followed"], seen["tags_beyond_run"]) == (3, 2, 1)
    first = (tmp_path / "run.csv").read_text()
    counts = qkdcore.tally(plan, tags, start=START, rounds=20, alice=STATES, rename=RENAME)
    assert counts.attrs["detectors"] == seen["detectors"]
    assert pandas.read_csv("run.csv", skiprows=1).iloc[:, 2:].values.tolist() == counts.values[0].tolist()

    again = CliRunner().invoke(main, [*command, "--output=run.csv", "--window=4000:6000"])
    assert again.stdout.splitlines()[1].startswith("Warning: The clicks were sorted by a time window")
    assert (tmp_path / "run.earlier-1.csv").read_text() == first
    assert "outside_window" in (tmp_path / "run.csv").read_text()
