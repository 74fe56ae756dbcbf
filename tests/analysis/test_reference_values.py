import pytest

import qkdcore
from qkdcore._analysis.minima import least_value
from qkdcore._analysis.povm import build_povm
from qkdcore._input import load_scenario
from qkdcore._model.cover import cover_receiver
from qkdcore._store.covers import COVERS
from tests.support.cases import CHANNEL, REFERENCE, assert_just_below


@pytest.mark.parametrize("case", REFERENCE["rates"], ids=lambda case: case["name"])
def test_rate(case):
    result = qkdcore.key_rate(case["scenario"])
    assert_just_below(result.privacy_amplification, case["privacy_amplification"])
    assert result.leak == pytest.approx(case["leak"], rel=1e-8, abs=1e-100)
    assert result.photon_number_bounds == pytest.approx(case["photon_number_bounds"], abs=1e-8)
    assert result.key_rate == pytest.approx(max(0, result.privacy_amplification - result.leak), rel=1e-12)
    assert_just_below(result.privacy_amplification, result.privacy_amplification_upper, below=1e-6, above=0)


@pytest.mark.parametrize("case", REFERENCE["best"], ids=lambda case: case["name"])
def test_best_is_inside_its_bracket(case):
    result = qkdcore.key_rate(case["scenario"])
    assert case["key_rate_at_least"] <= result.key_rate <= case["key_rate_at_most"]
    active = case["scenario"]["receiver"]["scheme"] == "active"
    assert ("common loss given to Eve" if active else "listed efficiencies") in result.analysis


@pytest.mark.parametrize("case", REFERENCE["minima_from_n_1"], ids=lambda case: str(case["receiver"])[:70])
def test_minima(case):
    scenario = load_scenario({"receiver": case["receiver"], "channel": CHANNEL})
    povm = build_povm(cover_receiver(scenario.receiver, COVERS["listed"]), 8)
    for witness in case.keys() - {"receiver"}:
        found = [
            least_value(povm, scenario.receiver.dark_count, witness, photons, scenario.analysis)
            for photons in range(1, len(case[witness]) + 1)
        ]
        assert found == pytest.approx(case[witness], abs=1e-10)
