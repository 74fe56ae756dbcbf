"""The search on entangled links."""

import pytest

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._optimize.search_space import SearchSpace, default_free_keys

PASSIVE = {"scheme": "passive", "efficiency": {"H": 0.5, "V": 0.45, "D": 0.45, "A": 0.45}, "dark_count": 1e-7}
TIME_BIN = {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}, "monitor_share": 0.6}
LINK = {
    "source": {"pair_rate_hz": 6e8, "clock_rate_hz": 1e9},
    "alice": PASSIVE,
    "bob": PASSIVE,
    "channel": {"alice_loss_db": 2, "loss_db": 20, "depolarization": 0.02},
    "finite": {"rounds": 1e10},
}


@pytest.mark.slow
def test_the_pair_rate_and_both_splitters_are_chosen():
    result = qkdcore.optimize(LINK)
    best = result.scenario
    assert result.start_key_rate == 0
    assert qkdcore.key_rate(best).key_length == result.key_length > 0
    for section, key, factor in (
        ("source", "pair_rate_hz", 1.2),
        ("alice", "key_basis_probability", 0.95),
        ("bob", "key_basis_probability", 1.05),
    ):
        for value in (best[section][key] * factor, best[section][key] / factor):
            assert qkdcore.key_rate(best | {section: best[section] | {key: value}}).key_rate < result.key_rate


def test_the_coordinates_of_the_given_values_lead_back_to_them():
    scenario = load_scenario(LINK | {"bob": TIME_BIN, "alice": PASSIVE | {"key_basis_probability": 0.8}})
    space = SearchSpace(scenario, default_free_keys(scenario))
    assert space.values(space.scenario(space.given(), rounded=True)) == {
        "source.pairs_per_round": 0.6,
        "finite.test_fraction": 0,
        "alice.key_basis_probability": 0.8,
        "receiver.monitor_share": 0.6,
    }
