"""Any receiver, unknown optics, both bases, uncertain states and detector memory, against a trial solver."""

import copy
import json

import pytest

import qkdcore
from tests.support.cases import ROOT
from tests.support.random_devices import random_link_scenario, random_receiver_scenario

# From a separate, model-written solver. A floor is what it reached, and a cap is a cut-off attack's value.
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_devices.json").read_text())
COARSE_SEARCH = 1.005  # of that solver, for its caps


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_between_floor_and_cap(case, tmp_path):
    scenario = copy.deepcopy(case["scenario"])
    if "counts.csv" in case:
        (tmp_path / "counts.csv").write_text(case["counts.csv"])
        scenario["counts"]["file"] = str(tmp_path / "counts.csv")
    result = qkdcore.key_rate(scenario, certificate=tmp_path / "proof.h5")
    assert not [note for note in result.notes if "solve" in note or "failed" in note]
    least = 0.99 if case["section"] == 5 else 0.995
    assert least * case["floor"] <= getattr(result, case["field"]) <= COARSE_SEARCH * case["cap"]
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate


def under_a_cutoff(scenario):
    """The best attack with up to two photons, on devices that are exactly as stated. No proof can beat it."""
    exact = copy.deepcopy(scenario) | {"analysis": {"method": "cutoff", "photons": 2}}
    exact["source"].pop("state_tolerance_deg", None)
    for key in ("optics", "efficiency_tolerance"):
        exact["receiver"].pop(key, None)
    return qkdcore.key_rate(exact)


def asymptotic(scenario):
    return {key: value for key, value in scenario.items() if key != "finite"}


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 30))]
)
def test_a_random_receiver_is_certified_close_to_an_attack(seed):
    scenario = asymptotic(random_receiver_scenario(seed))
    scenario["receiver"].pop("efficiency_tolerance", None)
    scenario["channel"]["resend_probability"] = 0
    result, attack = qkdcore.key_rate(scenario), under_a_cutoff(scenario)
    assert result.privacy_amplification <= attack.privacy_amplification_upper * (1 + 1e-5)
    assert result.privacy_amplification >= 0.99 * attack.privacy_amplification


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 24))]
)
def test_a_roughly_known_link_never_beats_an_attack_on_exact_devices(seed):
    scenario = asymptotic(random_link_scenario(seed))
    result, attack = qkdcore.key_rate(scenario), under_a_cutoff(scenario)
    assert result.privacy_amplification <= attack.privacy_amplification_upper * (1 + 1e-5)
    if "optics" not in scenario["receiver"] and "state_tolerance_deg" not in scenario["source"]:
        assert result.privacy_amplification >= 0.99 * attack.privacy_amplification


@pytest.mark.slow
@pytest.mark.parametrize("scenario_of", [random_receiver_scenario, random_link_scenario])
@pytest.mark.parametrize("seed", range(30, 45))
def test_a_slice_of_the_random_benchmarks_is_certified_and_verifies(scenario_of, seed, tmp_path):
    result = qkdcore.key_rate(scenario_of(seed), certificate=tmp_path / "proof.h5")
    assert not [note for note in result.notes if "solve" in note or "failed" in note]
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate
