"""The section `alice`, the source of pairs and the two arms of an entangled link."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qkdcore._checker.devices import require_devices
from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_yaml, rewrite_scenario
from qkdcore._input.channel.curve import ChannelCurve
from qkdcore._input.channel.two_arms import on_common_moments
from qkdcore._input.scenario.rewriting import holds_scenario

PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5)}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": [0.5, 0.4], "V/A": [0.4, 0.5]}}
TIME_BIN = {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}}
LINK = {
    "source": {"pairs_per_round": 0.05, "clock_rate_hz": 1e8},
    "alice": PASSIVE,
    "receiver": PASSIVE,
    "channel": {"alice_loss_db": 2, "loss_db": 20},
}


def link(**changes):
    """None takes a key out."""
    merged = {name: LINK.get(name, {}) | changes.get(name, {}) for name in LINK | changes}
    return {name: {k: v for k, v in keys.items() if v is not None} for name, keys in merged.items()}


def with_bob(document):
    return {"bob" if name == "receiver" else name: section for name, section in document.items()}


@pytest.mark.parametrize(
    "station",
    [
        ACTIVE | {"hold_off_ns": 30, "optics": {"V": 91}, "between_modes": True},
        PASSIVE | {"dead_time_ns": 50, "dark_count_hz": 100, "detection_window_ns": 1},
        PASSIVE | {"rename": {"Ch1": "H"}, "efficiency": {"Ch1": 0.3, "V": 0.4, "R": 0.5, "L": 0.6}},
        TIME_BIN | {"efficiency_tolerance": 0.02, "monitor_ports": 1},
        {"scheme": "passive", "efficiency": "scan.csv", "efficiency_unit": "percent"},
    ],
)
def test_alice_is_read_as_bob_is(save, station):
    folder = save("delay (ps),H,V,D,A\n0,50,45,44,43\n9,40,45,44,43\n", "scan.csv").parent
    scenario = load_scenario(link(alice=station, receiver=station), folder)
    require_devices(scenario)
    assert scenario.source.station == scenario.receiver
    assert load_scenario(with_bob(link(alice=station, receiver=station)), folder) == scenario


def test_each_station_keeps_its_own_devices_and_vetoes_the_other():
    scenario = load_scenario(link(alice=ACTIVE | {"hold_off_ns": 30}, channel={"alice_signal_mode": 2}))
    alice, bob, arm = scenario.source.station, scenario.receiver, scenario.data.alice
    assert (alice.modes, bob.modes) == (((0.5, 0.4), (0.4, 0.5)), ((0.5,) * 4,))
    assert (alice.is_vetoed, bob.is_vetoed) == (False, True)
    assert (arm.loss_db, arm.signal_mode, scenario.data.loss_db, scenario.data.signal_mode) == (
        2,
        1,
        20,
        None,
    )


def test_a_pair_rate_is_divided_by_the_clock_rate():
    source = {"pairs_per_round": None, "pair_rate_hz": 3e6, "pair_statistics": "Thermal", "key_bases": "both"}
    pairs = load_scenario(link(source=source)).source
    assert (pairs.pairs_per_round, pairs.is_thermal, pairs.both_bases) == (0.03, True, True)


def test_alices_loss_in_each_form():
    def arm(**channel):
        return load_scenario(link(channel={"alice_loss_db": None} | channel))

    assert arm(alice_transmission="40%").data.alice.transmission == 0.4
    fibre = arm(alice_distance_km=10, loss_db_per_km=0.35)
    assert (fibre.data.alice.distance_km, fibre.data.alice.loss_db_per_km, fibre.notes) == (10, 0.35, ())
    assert arm().data.alice.loss_db == 0
    assert "No loss is given for Alice's arm" in arm().notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alice": {"dark_count": 2}}, r"^alice\.dark_count: "),
        ({"alice": {"efficiency": "percent.csv"}}, r"set alice\.efficiency_unit: percent"),
        ({"alice": {"efficiency": "receiver.key_pair.csv"}}, r"receiver\.key_pair\.csv"),
        ({"alice": {"efficiency": {"Ch1": 0.5}}}, r"as alice\.rename"),
        ({"alice": {"efficiency": dict.fromkeys("HVDA", 1), "optics": {"V": 60}}}, "^alice: it would detect"),
        ({"alice": ACTIVE | {"dead_time_ns": 5}}, r"^alice\.dead_time_ns is not covered.*alice\.hold_off_ns"),
        ({"alice": {"dark_count_hz": 1, "detection_window_ns": 20}}, r"^alice\.detection_window_ns"),
        ({"alice": {"afterpulse_probability": 0.01}}, r"^alice\.afterpulse_probability is not covered"),
        ({"receiver": {"afterpulse_probability": 0.01}}, r"^receiver\.afterpulse_probability is not covered"),
        ({"alice": {"optics": "unknown"}}, r"^alice\.optics: unknown is not covered"),
        ({"alice": ACTIVE | {"swap_detectors": True}}, "exactly two key outputs.*only Bob"),
        ({"alice": TIME_BIN, "source": {"key_bases": "both"}}, "^alice: source.key_bases: both needs"),
        ({"alice": {"key_pair": "DA"}, "receiver": {"key_pair": "HV"}}, "the same pair"),
        ({"source": {"intensities": {"signal": {"mean_photons": 0.1}}}}, "needs no decoys"),
        ({"source": {"states": {"H": 0, "V": 90, "D": 45}}}, "alice.optics"),
        ({"source": {"key_basis_probability": 0.9}}, "alice.key_basis_probability"),
        ({"source": {"side_channels": {"state": 1e-6}}}, "side_channels describes.*not trusted"),
        ({"source": {"pairs_per_round": None}}, "needs the mean number of pairs"),
        ({"source": {"pair_rate_hz": 1e6}}, "not both"),
        (
            {"source": {"pairs_per_round": None, "pair_rate_hz": 1, "clock_rate_hz": None}},
            "needs source.clock",
        ),
        ({"source": {"pairs_per_round": None, "pair_rate_hz": 1e11}}, "1000 pairs in a round"),
        ({"channel": {"resend_probability": 0.1}}, "not simulated for an entangled link"),
        ({"channel": {"alice_distance_km": 1}}, "one loss for Alice's arm"),
        ({"channel": {"alice_signal_mode": 3}}, r"^channel\.alice_signal_mode: there is no mode"),
        ({"channel": {"bob_loss_db": 3}}, "without a prefix"),
        ({"analysis": {"method": "cutoff"}}, "cutoff is not covered"),
        ({"analysis": {"bounds": "paper"}}, "paper is not covered"),
        ({"bob": PASSIVE}, "only one of the two"),
        ({"optimize": {"source.key_basis_probability": [0.1, 0.9]}}, "Alice prepares no states"),
        ({"optimize": {"alice.monitor_share": [0.1, 0.9]}}, "the passive scheme has none"),
        ({"optimize": {"source.pairs_per_round": [0, 0.9]}}, "is not within"),
    ],
)
def test_what_is_not_covered_is_refused_by_its_own_key(save, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(link(**changes), save("H,V,D,A\n50,45,44,43\n", "percent.csv").parent)


def test_errors_under_bob_say_bob():
    with pytest.raises(InputError, match=r'^bob\.dark_cont: unknown key; did you mean "dark_count"'):
        load_scenario(with_bob(link(receiver={"dark_cont": 0})))


def test_alices_arm_needs_her_station():
    with pytest.raises(InputError, match=r"channel\.alice_loss_db needs two stations"):
        load_scenario({"receiver": PASSIVE, "channel": LINK["channel"]})


def test_a_large_simulation_is_told_to_name_its_modes():
    scan = {"efficiency": {name: [0.5] * 150 for name in "HVDA"}}
    with pytest.raises(InputError, match=r"22,500 cases.*channel\.alice_signal_mode"):
        load_scenario(link(alice=scan, receiver=scan))
    require_devices(load_scenario(link(alice=scan, receiver=scan, channel={"alice_signal_mode": 1})))


def test_two_curves_are_cut_to_common_moments_which_give_the_rounds(save):
    save("time (s),loss (dB)\n0,10\n2,20\n4,30\n", "alice.csv")  # from −1 s to 5 s
    folder = save("time (s),transmission\n2,0.5\n5,0.4\n8,0.3\n", "bob.csv").parent  # from 0.5 s
    channel = {"alice_loss_db": "alice.csv", "loss_db": None, "transmission": "bob.csv"}
    scenario = load_scenario(link(channel=channel, finite={}), folder)
    assert scenario.data.alice.curve == ((0.5, 0.1), (2, 0.01), (0.5, 0.001), (1.5, 0.001))
    assert scenario.data.curve == ((0.5, 0.5), (2, 0.5), (0.5, 0.5), (1.5, 0.4))
    assert scenario.finite.rounds == 4.5e8
    assert any("4.5 s in common" in note for note in scenario.notes)
    assert load_scenario(link(channel={"alice_loss_db": "alice.csv"}, finite={}), folder).finite.rounds == 6e8


@pytest.mark.parametrize(
    ("hers", "his", "message"),
    [
        (("0", "1"), ("5", "6"), "no time in common"),
        (("01:00:00", "01:00:10"), ("01:00:05", "01:00:15"), "clock"),
    ],
)
def test_curves_that_cannot_be_laid_side_by_side(save, hers, his, message):
    for name, times in (("alice.csv", hers), ("bob.csv", his)):
        folder = save("time,loss (dB)\n" + "".join(f"{time},30\n" for time in times), name).parent
    with pytest.raises(InputError, match=message):
        load_scenario(link(channel={"alice_loss_db": "alice.csv", "loss_db": "bob.csv"}), folder)


MOMENTS = st.lists(st.tuples(st.integers(1, 9), st.floats(0, 1)), min_size=1, max_size=8)


@settings(max_examples=40, derandomize=True)
@given(MOMENTS, MOMENTS)
def test_common_moments_keep_the_integral_of_both_transmissions(hers, his):
    by_second = [[value for seconds, value in own for _ in range(seconds)] for own in (hers, his)]
    first, second = on_common_moments(*(ChannelCurve(tuple(own), [], 1.7e9, None) for own in (hers, his)))
    found = sum(d * a * b for (d, a), (_, b) in zip(first.moments, second.moments, strict=True))
    assert found == pytest.approx(sum(map(math.prod, zip(*by_second, strict=False))))


def test_free_keys_have_one_name_and_are_written_back_under_the_users(save, tmp_path):
    table = save("H,V,D,A\n0.5,0.4,0.4,0.4\n", "alice.csv")
    free = {"source.pair_rate_hz": [1e5, 1e7], "bob.key_basis_probability": [0.1, 0.9]}
    source = {"pairs_per_round": None, "pair_rate_hz": 1e6}
    document = with_bob(link(source=source, alice={"efficiency": table.name}, optimize=free))
    ranges = [(each.key, each.low, each.high) for each in load_scenario(document, tmp_path).free]
    assert ranges == [("source.pairs_per_round", 1e-3, 0.1), ("receiver.key_basis_probability", 0.1, 0.9)]
    best = {
        "source.pairs_per_round": 0.04,
        "receiver.key_basis_probability": 0.7,
        "alice.key_basis_probability": 0.6,
    }
    (tmp_path / "best").mkdir()
    rewrite_scenario(document, best, output := tmp_path / "best" / "link.yaml", tmp_path)
    written, scenario = read_yaml(output), load_scenario(output)
    assert (written["source"]["pair_rate_hz"], written["bob"]["key_basis_probability"]) == (4e6, 0.7)
    assert (scenario.source.station.key_basis_probability, scenario.source.station.modes[0][0]) == (0.6, 0.5)
    assert holds_scenario(output)
