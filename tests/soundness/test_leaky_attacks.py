"""The best attack on an explicit source with flaws keeps the premise of a plan that states them, and breaks
that of a plan that ignores them."""

from dataclasses import replace

import numpy as np
import pytest

from tests.oracles import leaky_sources
from tests.oracles.true_devices import stated_source
from tests.support.drawn_devices import LASER, scenario_of, true_source
from tests.support.games import ROUNDING, best_excess, planned

STEPS = 80
RECEIVER = {
    "scheme": "active",
    "efficiency": {"H/D": 1.0, "V/A": 0.95},
    "key_basis_probability": 0.6,
    "dark_count": 1e-3,
}
ONE_KEY = {name: each | {"makes_key": name == "signal"} for name, each in LASER.items()}
BY_BASIS = np.array([1, 1, -1, -1])  # side modes that show the basis let Eve spare the check rounds
BY_INTENSITY = np.array([1, -1, -1])
slow = pytest.mark.slow


def link(flaws, **receiver):
    scenario = scenario_of(RECEIVER | receiver, **{"intensities": ONE_KEY} | flaws)
    return scenario | {"finite": {"rounds": 1e8}}


def true_laser(rng, source):
    """With each flaw as large as the section allows. The signal is dim, and the decoy bright."""
    patterning, intensities = source.get("patterning", 0), {}
    for (name, each), sign in zip(source["intensities"].items(), -BY_INTENSITY, strict=True):
        mean = each["mean_photons"] * (1 + sign * each.get("tolerance", 0))
        intensities[name] = each | {"mean_photons": mean}
    alice = true_source(rng, source | {"intensities": intensities})
    laser = leaky_sources.Laser(alice, BY_BASIS, BY_INTENSITY, **source.get("side_channels", {}))
    if patterning:
        brightest = source["memory_rounds"] * intensities["signal"]["mean_photons"]
        laser.next_means = brightest * (1 + patterning * np.outer(BY_INTENSITY, BY_BASIS))
    return replace(laser, phase_randomness=source.get("phase_randomness", 1))


def share_overstated(scenario, laser, folder, rng):
    """The best attack's excess, as a share of the secret bits that the plan forecasts."""
    game, secret = planned(scenario, folder)
    game = replace(game, alice=laser.alice, most_photons=2)
    return (leaky_sources.best_excess(laser, game, rng, STEPS) - ROUNDING) / secret


FLAWS = {
    "state": {"side_channels": {"state": 1e-3}},
    "intensity": {"side_channels": {"intensity": 1e-4}},
    "trojan": {"side_channels": {"trojan_photons": 1e-4}},
    "phase": {"phase_randomness": 0.9, "memory_rounds": 1},
    "patterning": {"patterning": 0.02, "memory_rounds": 1},
}


@pytest.mark.parametrize(
    "flaw", ["state", "phase", *(pytest.param(f, marks=slow) for f in ("intensity", "trojan", "patterning"))]
)
def test_a_flaw_keeps_its_plan_and_breaks_one_that_ignores_it(flaw, tmp_path):
    rng, aware = np.random.default_rng(0), link(FLAWS[flaw])
    laser = true_laser(rng, aware["source"])
    assert -0.1 < share_overstated(aware, laser, tmp_path, rng) < 0
    assert share_overstated(link({}), laser, tmp_path, rng) > 0.005


def test_the_search_reaches_the_premise_on_a_flawless_laser(tmp_path):
    rng = np.random.default_rng(1)
    assert -1e-4 < share_overstated(link({}), true_laser(rng, link({})["source"]), tmp_path, rng) < 0


TOLERANCES = {
    "state_tolerance_deg": 0.5,
    "intensities": {name: each | {"tolerance": 0.02} for name, each in ONE_KEY.items()},
}
SIDE_CHANNELS = {"side_channels": {"state": 1e-4, "intensity": 1e-5, "trojan_photons": 1e-6}}


@slow
@pytest.mark.parametrize(
    "flaws",
    [
        FLAWS["trojan"],
        FLAWS["phase"] | {"intensities": LASER},
        TOLERANCES | {"side_channels": {"state": 1e-4}, "patterning": 0.005, "memory_rounds": 2},
        TOLERANCES | SIDE_CHANNELS | {"phase_randomness": 0.99, "memory_rounds": 1},
    ],
    ids=["trojan", "phase", "tolerances and patterning", "tolerances, side channels and phase"],
)
def test_flaws_keep_their_plan_with_afterpulses(flaws, tmp_path):
    rng, aware = np.random.default_rng(2), link(flaws, afterpulse_probability=0.005)
    assert -0.4 < share_overstated(aware, true_laser(rng, aware["source"]), tmp_path, rng) < 0


@pytest.mark.parametrize("sign", [1, pytest.param(-1, marks=slow)])
def test_a_dot_behind_an_attenuator_keeps_a_plan_with_a_tolerance_for_each_photon_number(sign, tmp_path):
    def dot(numbers, **more):
        intensities = {"dot": {"photon_numbers": [1 - sum(numbers), *numbers], **more}}
        return link({"intensities": intensities, "attenuation_db": 2})

    rng, numbers, tolerances = np.random.default_rng(3), np.array([0.7, 0.03, 0.002]), [0.02, 0.3, 1.0]
    truth = stated_source(dot(numbers * (1 + np.array([sign, 1, 1]) * tolerances))["source"])
    game, secret = planned(dot(numbers.tolist(), tolerance=[0, *tolerances]), tmp_path)
    assert -0.02 * secret < best_excess(replace(game, alice=truth), rng) < ROUNDING
    game, secret = planned(dot(numbers.tolist(), tolerance=0.02), tmp_path)
    assert best_excess(replace(game, alice=truth), rng) > 0.005 * secret


@slow
def test_a_leak_of_the_intensity_keeps_its_plan_where_a_decoy_has_only_one_basis(tmp_path):
    intensities = ONE_KEY | {"decoy": ONE_KEY["decoy"] | {"key_basis_probability": 0}}
    rng, aware = np.random.default_rng(4), link(FLAWS["intensity"] | {"intensities": intensities})
    assert -0.1 < share_overstated(aware, true_laser(rng, aware["source"]), tmp_path, rng) < 0
