"""The keys of a source that leaks and of detectors that go dead, and what is refused of them."""

import math
import re

import pytest
import yaml
from scipy import constants

from qkdcore._checker.devices import require_devices
from qkdcore._errors import InputError
from qkdcore._input import load_scenario, rewrite_scenario

ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.2)}
DEAD = PASSIVE | {"dead_time_ns": 50}
CLOCK = {"clock_rate_hz": 1e8}
SIGNAL, DECOY = {"mean_photons": 0.5, "probability": 0.7}, {"mean_photons": 0.1, "probability": 0.3}
LASER = {"intensities": {"signal": SIGNAL, "decoy": DECOY}}
ONE_KEY = {"intensities": {"signal": SIGNAL, "decoy": DECOY | {"makes_key": False}}}
TROJAN = {"side_channels": {"trojan_photons": 1e-9}}
BOTH = {"key_bases": "both"}


def dot(**keys):
    return {"intensities": {"dot": {"photon_numbers": [0.9, 0.099, 0.001], **keys}}}


def document(source, receiver=ACTIVE, **sections):
    return {"source": source, "receiver": receiver, "channel": {"loss_db": 10}} | sections


def load(*parts, **sections):
    """Whatever the reader accepts, the checker must too."""
    scenario = load_scenario(document(*parts, **sections))
    require_devices(scenario)
    return scenario


def refusal(*parts, **sections):
    with pytest.raises(InputError) as caught:
        load_scenario(document(*parts, **sections))
    return str(caught.value)


def test_each_key_reaches_its_field():
    leaks = {"side_channels": {"state": "1e-6", "intensity": 1e-8, "trojan_photons": 1e-9}}
    scenario = load(ONE_KEY | CLOCK | leaks | {"phase_randomness": "99%", "memory_rounds": 2}, DEAD)
    source = scenario.source
    assert (source.state_leak, source.intensity_leak, source.trojan_photons) == (1e-6, 1e-8, 1e-9)
    assert (source.phase_randomness, source.memory_rounds) == (0.99, 2)
    assert scenario.receiver.dead_time_ns == 50
    assert load(LASER | {"patterning": 0.01, "memory_rounds": 1}).source.patterning == 0.01
    assert load(dot() | {"attenuation_db": 6}).source.attenuation_db == 6
    assert load({}, ACTIVE | {"swap_detectors": True}).receiver.layout.key_settings == (0, 2)


def test_flaws_of_size_zero_change_nothing():
    source = {"side_channels": {"state": 0, "intensity": 0, "trojan_photons": 0}, "phase_randomness": 1}
    source |= {"patterning": 0, "memory_rounds": 0, "attenuation_db": 0}
    stated = load(LASER | source, PASSIVE | {"dead_time_ns": 0, "swap_detectors": False})
    assert stated == load(LASER, PASSIVE)
    assert not stated.notes


@pytest.mark.parametrize(
    ("tolerance", "read", "note"),
    [
        ([0, "2%", 0.3], (0.02, 0.3), ""),
        ([0, 0, 0.3], (0, 0.3), ""),
        ([0.02, 0.3], (0.02, 0.3), "taken for that of P(1)"),
        ([0.01, 0.02, 0.3], (0.02, 0.3), "no effect on P(0)"),
    ],
)
def test_a_tolerance_for_each_photon_number(tolerance, read, note):
    scenario = load(dot(tolerance=tolerance))
    assert scenario.source.intensities[0].number_tolerances == read
    assert [note in each for each in scenario.notes] == ([True] if note else [])


ONE_PORT = {
    "scheme": "custom",
    "outputs": {
        "H": {"sees": "H", "share": 0.5, "key": True},
        "V": {"sees": "V", "share": 0.5, "key": True},
        "A": {"sees": "A", "share": 0.5},
    },
    "efficiency": dict.fromkeys("HVA", 0.2),
    "dead_time_ns": 50,
}
ONE_DETECTOR = ONE_PORT | {
    "outputs": {name: each | {"detector": "apd"} for name, each in ONE_PORT["outputs"].items()},
    "efficiency": {"apd": 0.2},
}


@pytest.mark.parametrize(
    ("source", "receiver", "message"),
    [
        (dot(tolerance=[0, 0.3]), ACTIVE, "one entry for each of the 3 photon_numbers, but has 2"),
        (dot(tolerance=[0, 0.1, 0.1, 0.1]), ACTIVE, "but has 4"),
        (dot(tolerance=[]), ACTIVE, "but has 0"),
        (dot(tolerance=[0, 2, 30]), ACTIVE, "entry 2: 2 is outside"),
        ({"intensities": {"a": {"mean_photons": 1, "tolerance": [0, 0.1]}}}, ACTIVE, "a laser has one"),
        (LASER | {"attenuation_db": 3}, ACTIVE, "stated behind the attenuator"),
        ({"attenuation_db": 3}, ACTIVE, "needs an intensity with photon_numbers"),
        (dot() | {"attenuation_db": -3}, ACTIVE, "greater than or equal to 0"),
        ({"side_channels": 1e-6}, ACTIVE, "expected a section"),
        ({"side_channels": {"trojan_photons": 2}}, ACTIVE, "less than or equal to 1"),
        ({"trojan_photons": 1e-9}, ACTIVE, "belongs under side_channels"),
        (LASER | {"phase_randomness": 0.99}, ACTIVE, "needs memory_rounds"),
        (LASER | {"phase_randomness": 0.99, "memory_rounds": None}, ACTIVE, "needs memory_rounds"),
        (LASER | {"memory_rounds": 1.5}, ACTIVE, "whole number"),
        (LASER | {"patterning": 0.01}, ACTIVE, "memory_rounds of at least 1"),
        (dot() | {"patterning": 0.01, "memory_rounds": 1}, ACTIVE, "given by photon_numbers.*side_channels"),
        ({"patterning": 0.01, "memory_rounds": 1}, ACTIVE, "sends single photons"),
        (LASER | TROJAN, ACTIVE, "trojan_photons.*signal, decoy do.*makes_key: false.*optimize"),
        (LASER | {"side_channels": {"intensity": 1e-8}}, ACTIVE, "only one intensity may make key"),
        (BOTH | {"side_channels": {"state": 1e-8}}, ACTIVE, "no test_fraction to go with side_channels"),
        (CLOCK, ACTIVE | {"dead_time_ns": 50}, "not covered for an active receiver.*hold_off_ns"),
        (CLOCK, DEAD | {"hold_off_ns": 50}, "not both"),
        ({}, DEAD, "dead_time_ns needs source.clock_rate_hz"),
        (CLOCK, ONE_PORT, "never fire the check arm"),
        (CLOCK, ONE_DETECTOR, "both key outputs and others"),
        (CLOCK, DEAD | {"efficiency": {"H": 0.2, "V": 0.2, "D": 0.2, "A": 0}}, "never fire the check arm"),
        (
            CLOCK | BOTH,
            DEAD | {"efficiency": {"H": 0, "V": 0.2, "D": 0.2, "A": 0.2}},
            "never fire the key arm",
        ),
        (CLOCK | {"states": {"H": 0, "V": 90, "followed": 45}}, DEAD, "needs the name followed"),
        ({}, PASSIVE | {"swap_detectors": True}, "belongs to the scheme active"),
    ],
)
def test_refused(source, receiver, message):
    assert re.search(message, refusal(source, receiver))


@pytest.mark.parametrize("change", [1e-4, 0.01, 0.3])
def test_what_stands_in_for_patterning_covers_the_next_pulses(change):
    source = {"intensities": {"signal": SIGNAL | {"tolerance": 0.02}, "decoy": DECOY}}
    message = refusal(source | {"patterning": change, "memory_rounds": 3, "phase_randomness": 0.9})
    stated = {name: float(value) for name, value in re.findall(r"(\w+): (\d[\d.e-]*)", message)}

    def infidelity(first, second):
        return -math.expm1(-3 * 0.5 * 1.02 * (math.sqrt(first) - math.sqrt(second)) ** 2)

    exact = {"signal": 1.02 * (1 + change) - 1, "decoy": change}
    exact |= {"state": infidelity(1, 1 - change), "intensity": infidelity(1 + change, 1 - change)}
    assert stated.keys() == exact.keys()
    for name, value in exact.items():
        assert value * (1 - 1e-12) <= stated[name] <= value * (1.02 + 2 * change)


@pytest.mark.parametrize("flaw", [TROJAN, {"state_tolerance_deg": 1}])
def test_both_bases_take_uncertain_states_only_with_no_sample(flaw):
    source, finite = ONE_KEY | BOTH | flaw, {"rounds": 1e9}
    assert load_scenario(document(source, finite=finite)).source.both_bases
    assert "no test_fraction" in refusal(source, finite=finite | {"test_fraction": 0.1})
    free = {"finite.test_fraction": [0.1, 0.5]}
    assert "allows no sample" in refusal(source, finite=finite, optimize=free)


def test_a_swapping_receiver_takes_key_from_both_bases():
    assert load(BOTH, ACTIVE | {"swap_detectors": True}).source.key_bases == ("Z", "X")


@pytest.mark.parametrize(
    ("source", "key"),
    [
        (dot() | {"side_channels": {"intensity": 1e-8}}, "source.side_channels.intensity"),
        ({"phase_randomness": 0.9, "memory_rounds": 0}, "source.phase_randomness"),
        (LASER | {"memory_rounds": 2}, "source.memory_rounds"),
    ],
)
def test_a_key_without_effect_gets_a_note(source, key):
    (note,) = load(source).notes
    assert note.startswith(f"{key} has no effect")


def test_an_optimization_may_choose_the_intensity_that_makes_key(tmp_path):
    given = document(LASER | TROJAN | CLOCK | {"phase_randomness": 0.99, "memory_rounds": 0}, DEAD)
    assert all(each.makes_key for each in load_scenario(given, to_optimize=True).source.intensities)
    rewrite_scenario(given, {"source.intensities.decoy.makes_key": False}, tmp_path / "best.yaml")
    given["source"] |= ONE_KEY
    assert yaml.safe_load((tmp_path / "best.yaml").read_text()) == given


def test_the_attenuation_may_be_free(tmp_path):
    free = {"source.attenuation_db": [0, 20], "source.intensities.dot.key_basis_probability": [0.5, 1]}
    given = document(dot(tolerance=[0, 0.02, 0.3]), optimize=free)
    rewrite_scenario(given, dict(zip(free, (6, 0.9), strict=True)), tmp_path / "best.yaml")
    written = dot(tolerance=[0, 0.02, 0.3], key_basis_probability=0.9) | {"attenuation_db": 6}
    assert load_scenario(tmp_path / "best.yaml") == load(written)
    assert "cannot be optimized" in refusal(LASER, optimize={"source.attenuation_db": [0, 20]})


@pytest.mark.parametrize(
    ("section", "key", "message"),
    [
        ("source", "intensity_correlation", r"source.patterning is the largest \(b − a\) / \(b \+ a\)"),
        ("source", "isolation_db", "source.side_channels.trojan_photons"),
        ("source", "phase_visibility", "phase_randomness: 1 − 4V.*only if"),
        ("source", "degree_of_polarization", r"side_channels.state, of at least \(1 − P\) / 2"),
        ("source", "pair_rate_hz", "section `alice`"),
        ("source", "intensity", "mean_photons"),
        ("source", "state", 'did you mean "states"'),
        ("channel", "attenuation_db", "channel.loss_db"),
        ("receiver", "coincidence_window_ns", "software.*not covered.*qkdcore tally"),
        ("receiver", "dead_time_us", "receiver.dead_time_ns"),
        (None, "protocol", "BBM92, has a section `alice`"),
    ],
)
def test_a_labs_word_names_our_key(section, key, message):
    given = document({}, dict(ACTIVE))
    given.get(section, given)[key] = 1
    with pytest.raises(InputError, match=message):
        load_scenario(given)


def test_the_photons_in_a_joule_are_rounded_up():
    stated = float(re.search(r"1550 nm is (\S+)", refusal({"isolation_db": 165}))[1])
    assert 1 <= stated * constants.h * constants.c / 1550e-9 < 1.002
