"""Sources that leak, and detectors that go dead, swap or differ in each output."""

import copy
import json

import pytest

import qkdcore
from qkdcore._analysis import best_neighbours
from tests.support.cases import ROOT, decoys, laser_scenario, paper_receiver
from tests.support.random_leaks import random_leaky_scenario

# From a separate, model-written solver. A floor is what it reached, and a cap is an attack's value.
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_leaks.json").read_text())
QUICK = (
    "single-photons-leak",
    "intensity-leaks",
    "phase-5-ghz",
    "patterning-1-percent",
    "dead-time",
)

# For each flaw: its keys at a given size, and three sizes that all leave a key.
FLAWS = {
    "state": (lambda size: {"side_channels": {"state": size}}, (1e-8, 1e-6, 1e-4)),
    "intensity": (lambda size: {"side_channels": {"intensity": size}}, (1e-9, 1e-7, 1e-5)),
    "trojan": (lambda size: {"side_channels": {"trojan_photons": size}}, (1e-10, 1e-8, 1e-6)),
    "phase": (lambda size: {"phase_randomness": 1 - size, "memory_rounds": 1}, (1e-4, 1e-2, 0.1)),
    "patterning": (lambda size: {"patterning": size, "memory_rounds": 1}, (1e-4, 1e-3, 1e-2)),
}


def flawed(keys, **sections):
    """Only the signal makes key, as a leak of the intensity demands."""
    source = decoys() | keys
    for name in ("decoy", "weakest"):
        source["intensities"][name]["makes_key"] = False
    return laser_scenario(modes=1, source=source, **sections)


def has_no_trouble(result):
    return not [note for note in result.notes if "stopped early" in note or "failed" in note]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["name"], marks=() if case["name"] in QUICK else pytest.mark.slow)
        for case in REFERENCE
    ],
)
def test_a_leaky_link_lies_between_floor_and_cap(case, tmp_path):
    result = qkdcore.key_rate(copy.deepcopy(case["scenario"]), certificate=tmp_path / "proof.h5")
    assert has_no_trouble(result)
    assert 0.99 * case["floor"] <= getattr(result, case["field"]) <= case["cap"]
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_of_size_zero_changes_nothing_and_a_larger_one_costs_more(flaw):
    keys, sizes = FLAWS[flaw]
    rates = [qkdcore.key_rate(flawed(keys(size))).key_rate for size in (0, *sizes)]
    assert rates[0] == qkdcore.key_rate(flawed({})).key_rate
    assert rates[0] > rates[1] > rates[2] > rates[3] > 0


@pytest.mark.slow
def test_more_patterning_gives_less_key_across_the_steps_of_its_n():
    sizes = [2e-3 * 1.3**step for step in range(10)]  # over which n falls by one
    rates = [qkdcore.key_rate(flawed({"patterning": size, "memory_rounds": 2})).key_rate for size in sizes]
    assert rates == sorted(set(rates), reverse=True)


@pytest.mark.slow
@pytest.mark.parametrize("error", [-2, 3])
def test_the_search_for_n_mends_a_poor_guess(monkeypatch, error):
    scenario, guess = flawed({"patterning": 3e-3, "memory_rounds": 2}), best_neighbours.guess_neighbours
    usual = qkdcore.key_rate(scenario).key_rate
    monkeypatch.setattr(best_neighbours, "guess_neighbours", lambda link: guess(link) + error)
    assert qkdcore.key_rate(scenario).key_rate == usual


@pytest.mark.slow
def test_a_longer_dead_time_costs_more():
    def rate(**keys):
        link = laser_scenario("passive", 1, source=decoys() | {"clock_rate_hz": 1e8}, receiver=keys)
        result = qkdcore.key_rate(link)
        assert result.privacy_amplification == pytest.approx(result.privacy_amplification_upper, rel=1e-5)
        return result.key_rate

    assert (
        rate() == rate(dead_time_ns=0) > rate(hold_off_ns=50) > rate(dead_time_ns=50) > rate(dead_time_ns=200)
    )


@pytest.mark.slow
def test_a_short_run_keeps_its_order_within_what_a_dead_time_allows():
    """The check arm gets 1% of the light, and this run alone would choose a far larger β than 0.01."""
    receiver = paper_receiver("passive", 0.2, 0.2, 1, key_basis_probability=0.99, dead_time_ns=10)
    link = {"source": {"clock_rate_hz": 1e8}, "receiver": receiver, "channel": {"loss_db": 10}}
    result = qkdcore.key_rate(link | {"finite": {"rounds": 10**5}})
    assert 1 - 2 ** (1 / result.renyi_order - 1) < 0.01
    assert has_no_trouble(result)


@pytest.mark.parametrize("loss_db", [10, 30])
def test_no_key_where_eve_tells_the_states_apart_as_often_as_bob_clicks(loss_db):
    """The source may emit √(1 − ε) |x⟩ + √ε |a mode that shows x⟩. Eve then blocks all other pulses."""
    link = {"receiver": paper_receiver("active", 1, 1, 1), "channel": {"loss_db": loss_db}}
    clicks = 10 ** (-loss_db / 10)
    assert (
        qkdcore.key_rate(link | {"source": {"side_channels": {"state": clicks}}}).privacy_amplification == 0
    )
    assert qkdcore.key_rate(link | {"source": {"side_channels": {"state": clicks / 1e3}}}).key_rate > 0


@pytest.mark.slow
def test_a_column_for_each_output_covers_a_detector_that_depends_on_the_setting():
    """Within 10% lies a device with 0.22 in Z and 0.18 in X in one mode, and the reverse in the other."""
    receiver = {
        "scheme": "active",
        "efficiency": {name: [0.2, 0.2] for name in "HVDA"},
        "efficiency_tolerance": 0.1,
    }
    result = qkdcore.key_rate({"receiver": receiver, "channel": {"transmission": 0.5, "depolarization": 0.1}})
    assert 0.9 * 0.0103857 < result.key_rate <= 0.0103857


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_random_leaky_link_is_certified_and_verifies(seed, tmp_path):
    result = qkdcore.key_rate(random_leaky_scenario(seed, tmp_path), certificate=tmp_path / "proof.h5")
    assert has_no_trouble(result)
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate
