"""The search on sources that leak, and on receivers that swap or go dead."""

import numpy as np
import pytest

import qkdcore
from qkdcore._advice.analyses import analyses_of
from qkdcore._input import load_scenario
from qkdcore._model.parts import parts_of
from qkdcore._optimize.climb import Search
from qkdcore._optimize.merit import evaluate_key
from qkdcore._optimize.search import best_settings
from qkdcore._optimize.search_space import SearchSpace, default_free_keys
from qkdcore._pipeline.certify import silent
from tests.support.cases import decoys, laser_scenario

FINITE = {"rounds": 1e10}
SAMPLED = FINITE | {"test_fraction": 0.01}
TROJAN = {"side_channels": {"trojan_photons": 1e-7}}
DOT = {
    "source": {"intensities": {"dot": {"photon_numbers": [0.980008, 0.019984, 8e-6]}}},
    "receiver": {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.7), "dark_count": 2e-8},
    "channel": {"loss_db": 33, "depolarization": 0.008},
}


def link(scheme="active", source=None, finite=FINITE, **receiver):
    sections = {"finite": finite} if finite else {}
    return laser_scenario(scheme, 1, source=decoys() | (source or {}), receiver=receiver, **sections)


def signal_makes_key(**own):
    intensities = decoys()["intensities"]
    for name, each in intensities.items():
        each["makes_key"] = name == "signal"
        if name in own:
            each["key_basis_probability"] = own[name]
    return {"intensities": intensities}


CLOCK = {"clock_rate_hz": 1e9}
BOTH = {"key_bases": "both"}
FLAWED = {
    "dead time": link("passive", CLOCK, dead_time_ns=8),
    "dead time, endless": link("passive", CLOCK, None, dead_time_ns=8),
    "dead time and afterpulses": link("passive", CLOCK, SAMPLED, dead_time_ns=8, afterpulse_probability=0.01),
    "memory": link(source={"patterning": 0.003, "memory_rounds": 3}, finite={"rounds": 1e8}),
    "Trojan light": link(source=signal_makes_key() | TROJAN),
    "both bases": link(source=BOTH, swap_detectors=True),
    "both bases, leaky": link("passive", BOTH | CLOCK | {"side_channels": {"state": 1e-6}}, dead_time_ns=2),
    "swapping": link(swap_detectors=True),
    "own columns": link(efficiency={"H/D": [0.2], "V/A": [0.18], "D": [0.15]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FLAWED)
def test_the_search_climbs_the_key_that_is_certified(name):
    scenario, certified = load_scenario(FLAWED[name]), qkdcore.key_rate(FLAWED[name])
    search = Search(SearchSpace(scenario, default_free_keys(scenario)), silent)
    analysis = tuple(next(analyses_of(part, first=certified.analysis)) for part in parts_of(scenario))
    place = search.place(search.space.given(), certified.renyi_order and 1 - 1 / certified.renyi_order)
    merit = evaluate_key(search.setup, place, analysis)
    assert certified.key_rate > 0
    assert merit.rate == pytest.approx(certified.key_rate, rel=3e-3)

    step = np.random.default_rng(1).uniform(0.005, 0.02, len(place))
    ahead, behind = (evaluate_key(search.setup, place + each, analysis, False).rate for each in (step, -step))
    slopes = (merit.gain - merit.cost)[1:] * step
    assert slopes.sum() == pytest.approx((ahead - behind) / 2, abs=0.03 * np.abs(slopes).sum())


@pytest.mark.slow
def test_only_the_brightest_intensity_makes_key_where_trojan_light_shows_it(tmp_path):
    scenario = link(source=TROJAN, finite=None) | {"optimize": {"source.key_basis_probability": [0.7, 0.8]}}
    with pytest.raises(qkdcore.InputError, match="qkdcore optimize"):
        qkdcore.key_rate(scenario)
    result = qkdcore.optimize(scenario, output=tmp_path / "best.yaml")
    written = load_scenario(tmp_path / "best.yaml").source
    assert [each.makes_key for each in written.intensities] == [True, False, False]
    assert result.key_rate > result.start_key_rate > 0
    assert any("chose signal" in note for note in result.notes)


@pytest.mark.slow
def test_poor_basis_probabilities_of_the_intensities_are_not_held():
    poor = link(source=signal_makes_key(signal=0.3, decoy=1, weakest=1))
    good = link(source=signal_makes_key(signal=0.99, decoy=0.1, weakest=0.1), key_basis_probability=0.95)
    for each in (poor, good):
        del each["source"]["key_basis_probability"]
    result = qkdcore.optimize(poor)
    assert (
        result.key_length > qkdcore.key_rate(good).key_length > 3 * result.start_key_rate * FINITE["rounds"]
    )
    assert result.settings["source.intensities.decoy.key_basis_probability"] < 0.5


@pytest.mark.slow
def test_a_long_dead_time_asks_for_a_dimmer_signal():
    signal = "source.intensities.signal.mean_photons"
    scenario = link("passive", decoys((0.5, 0.02, 0)) | CLOCK, None, dead_time_ns=30)
    result = qkdcore.optimize(scenario | {"optimize": {signal: [0.05, 1]}})
    assert result.settings[signal] < 0.3
    for factor in (0.8, 1.2):
        nearby = decoys((factor * result.settings[signal], 0.02, 0)) | CLOCK
        assert 0 < qkdcore.key_rate(scenario | {"source": nearby}).key_rate < result.key_rate


@pytest.mark.slow
def test_a_dot_without_key_gets_an_attenuator():
    result = qkdcore.optimize(DOT)
    behind_6_db = {"intensities": {"dot": {"photon_numbers": [0.9950005, 0.004999, 5e-7]}}}
    by_hand = qkdcore.key_rate(DOT | {"source": behind_6_db | {"key_basis_probability": 0.999}})
    assert result.start_key_rate == 0
    assert result.key_rate >= by_hand.key_rate > 4.7e-7
    assert qkdcore.key_rate(result.scenario).key_rate == result.key_rate


@pytest.mark.slow
def test_both_bases_stay_without_a_sample(tmp_path):
    scenario = laser_scenario(modes=1, source=BOTH, finite={"rounds": 1e7})
    result = qkdcore.optimize(scenario, output=tmp_path / "best.yaml")
    assert "test_fraction" not in result.scenario["finite"]
    assert result.key_rate > 1.3 * result.start_key_rate > 0
    assert qkdcore.key_rate(tmp_path / "best.yaml").key_length == result.key_length


@pytest.mark.slow
def test_a_small_sample_is_kept_where_it_tells_of_afterpulses():
    scenario = link("passive", CLOCK, dead_time_ns=8, afterpulse_probability=0.01)
    result = qkdcore.optimize(scenario | {"optimize": {"finite.test_fraction": [0, 0.5]}})
    assert result.key_rate > 1.01 * result.start_key_rate


def test_a_swept_key_is_held():
    source = DOT["source"] | {"attenuation_db": 6, "key_basis_probability": 0.999}
    best, settings = best_settings(load_scenario(DOT | {"source": source}), ["source.attenuation_db"])
    assert (best.source.attenuation_db, list(settings)) == (6, ["source.key_basis_probability"])


@pytest.mark.parametrize(("source", "is_free"), [({}, False), (decoys(), False), (DOT["source"], True)])
def test_only_listed_photon_numbers_are_attenuated(source, is_free):
    free = default_free_keys(load_scenario(DOT | {"source": source}))
    assert ("source.attenuation_db" in [each.key for each in free]) == is_free
