"""What a result takes on trust stands beside it."""

import copy
from dataclasses import replace

import pytest

import qkdcore
from qkdcore._caveats.assumptions import named_assumptions, named_run_assumptions
from qkdcore._caveats.plain_loss import bright_decoys
from qkdcore._input import load_scenario
from tests.support.cases import decoys, laser_scenario, paper_receiver, with_counts
from tests.support.sampled_counts import draw_run, write_run

CHANNEL = {"transmission": 0.1, "depolarization": 0.04}


def texts(items):
    return {item["name"]: item["text"] for item in items}


@pytest.mark.parametrize("scheme", ["active", "passive"])
def test_a_detector_that_serves_several_settings_is_taken_to_be_alike_in_them(scheme):
    scenario = load_scenario(
        {"receiver": paper_receiver(scheme, efficiency_tolerance=0.1), "channel": CHANNEL}
    )
    said = "equally efficient in all of Bob's settings" in texts(named_assumptions(scenario))["efficiencies"]
    assert said == (scheme == "active")


def test_a_window_gets_a_warning_beside_every_result(tmp_path):
    (tmp_path / "scan.csv").write_text("time (ps),H/D,V/A\n-200,0.1,0\n-100,0.2,0.2\n100,0.2,0.2\n200,0,0.1")
    receiver = {"scheme": "active", "efficiency": str(tmp_path / "scan.csv"), "efficiency_range": [-100, 100]}
    scenario = {"receiver": receiver, "channel": CHANNEL, "finite": {"rounds": 10**8}}
    plan = qkdcore.key_rate(scenario, certificate=tmp_path / "plan.h5")
    run = write_run(tmp_path / "run.csv", draw_run(scenario, 10**8, seed=1))
    length = qkdcore.key_length(tmp_path / "plan.h5", run, 1.1e8 * plan.leak)
    for result in (plan, qkdcore.verify(tmp_path / "plan.h5"), length):
        (warning,) = result.warnings
        assert "efficiency_range [-100, 100]" in warning and "whatever its extinction" in warning


@pytest.mark.parametrize(("passed", "rate"), [(1, 0), (1e-4, 0), (0, 0.0036)])
def test_a_filter_that_only_dims_a_mode_gives_no_key_back(passed, rate):
    """The example of docs/reference/flaws.md."""
    table = {"H/D": [0.2, 0.1 * passed, 0], "V/A": [0.2, 0, 0.1 * passed]}
    scenario = {
        "receiver": {"scheme": "active", "efficiency": table},
        "channel": CHANNEL | {"signal_mode": 1},
    }
    assert qkdcore.key_rate(scenario).key_rate == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize(
    ("signal", "decoy", "within_tolerances"),
    [(1, 1, []), (1, 1.075, []), (0.93, 1, []), (1.15, 1.15, []), (1, 1.15, [True]), (1, 1.25, [False])],
)
def test_a_decoy_that_no_single_tolerance_explains_is_named(signal, decoy, within_tolerances, tmp_path):
    stated = laser_scenario(modes=1, source=decoys(tolerance=0.08))
    true = copy.deepcopy(stated)
    for name, factor in (("signal", signal), ("decoy", decoy)):
        true["source"]["intensities"][name]["mean_photons"] *= factor
    run = write_run(tmp_path / "run.csv", draw_run(true, 1e11, seed=1))
    scenario = load_scenario(with_counts(stated, run))
    found = list(bright_decoys(scenario, scenario.data))
    assert [each.is_within_tolerances for each in found] == within_tolerances
    assert all(each.mean_photons == pytest.approx(0.12 * decoy, rel=0.01) for each in found)


def test_a_length_states_the_users_duties_under_the_theorem(tmp_path):
    link = laser_scenario(source=decoys(tolerance=0.01), finite={"rounds": 1e9})
    counted = load_scenario(with_counts(link, write_run(tmp_path / "run.csv", draw_run(link, 1e9))))
    assumed = texts(named_run_assumptions(counted, None, 1e5))
    assert "Eve cannot steer" in assumed["photon_numbers"] and "identity block" in assumed["hashing"]
    simulated = replace(counted, data=load_scenario(link).data)
    assert assumed.keys() - texts(named_run_assumptions(simulated, None, 1e5)).keys() == {"plan_counts"}
