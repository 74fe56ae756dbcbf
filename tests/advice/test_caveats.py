"""What a result takes on trust stands beside it."""

import copy
import re
from dataclasses import replace

import pytest

import qkdcore
from qkdcore._caveats.assumptions import named_assumptions, named_run_assumptions
from qkdcore._caveats.doubts import SOFTWARE_WINDOW, find_warnings
from qkdcore._caveats.plain_loss import bright_decoys
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from tests.support.cases import ROOT, decoys, laser_scenario, paper_receiver, with_counts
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


@pytest.mark.parametrize("outside", [None, 0, 17])
def test_a_time_window_in_software_gets_a_warning(outside, tmp_path):
    link = laser_scenario(finite={"rounds": 1e9})
    scenario = load_scenario(with_counts(link, write_run(tmp_path / "run.csv", draw_run(link, 1e9))))
    windowed = replace(scenario, data=replace(scenario.data, outside_window=outside))
    assert (SOFTWARE_WINDOW in find_warnings(windowed, observe(windowed))) == (outside is not None)


def assumed_with(source=None, receiver=None, scheme="active", **sections):
    link = laser_scenario(scheme, source=decoys() | (source or {}), receiver=receiver or {}, **sections)
    return texts(named_assumptions(load_scenario(link)))


@pytest.mark.parametrize(
    ("source", "denied", "name", "condition"),
    [
        ({"side_channels": {"state": 1e-6}}, "show the state and nothing else", "side_channels", "1e-06"),
        ({"phase_randomness": 0.9924, "memory_rounds": 0}, "random phase", "phase_randomness", "0.9924"),
        ({"patterning": 0.01, "memory_rounds": 2}, "No pulse depends", "source_memory", "nor a tolerance"),
        (
            {"side_channels": {"trojan_photons": 1e-9}} | decoys((0.1,), (1.0,)),
            "No light that Eve sends",
            "source_isolation",
            "neither seeds the laser",
        ),
    ],
)
def test_a_stated_flaw_is_no_longer_denied(source, denied, name, condition):
    plain, flawed = assumed_with(), assumed_with(source)
    assert denied in " ".join(plain.values()) and denied not in " ".join(flawed.values())
    assert condition in flawed[name] and "fixed_source" in flawed


def test_the_chain_rule_is_named_where_a_length_needs_it():
    memory, finite = {"patterning": 0.01, "memory_rounds": 2}, {"rounds": 1e9}
    assert "3 parts" in assumed_with(memory, finite=finite)["chain_rule"]
    assert "chain_rule" not in assumed_with(memory) | assumed_with(finite=finite)


def test_a_dead_time_states_its_veto_in_whole_rounds():
    assumed = assumed_with({"clock_rate_hz": 1e8}, {"dead_time_ns": 45}, "passive", finite={"rounds": 1e9})
    assert "vetoes the next 5 rounds" in assumed["veto"] and "followed" in assumed["announcements"]
    assert "no dead time" not in assumed["dead_time"]


@pytest.mark.parametrize(
    ("efficiency", "shared"),
    [({"H": 0.2, "H/D": 0.18, "V/A": 0.2}, "(V and A)"), (dict.fromkeys("HVDA", 0.2), None)],
)
def test_only_outputs_that_share_a_column_are_taken_to_be_alike(efficiency, shared):
    said = assumed_with(receiver={"efficiency": efficiency})["efficiencies"]
    assert shared in said if shared else "equally efficient" not in said


def test_every_assumption_is_in_the_docs():
    code = "".join(file.read_text("utf-8") for file in (ROOT / "qkdcore/_caveats").glob("*assumptions.py"))
    docs = "".join((ROOT / f"docs/reference/{page}.md").read_text("utf-8") for page in ("flaws", "limits"))
    names = set(re.findall(r'Item\(\s*"(\w+)"', code))
    assert len(names) > 30 and [name for name in names if f"`{name}`" not in docs] == []


def test_a_length_states_the_users_duties_under_the_theorem(tmp_path):
    link = laser_scenario(source=decoys(tolerance=0.01), finite={"rounds": 1e9})
    counted = load_scenario(with_counts(link, write_run(tmp_path / "run.csv", draw_run(link, 1e9))))
    assumed = texts(named_run_assumptions(counted, None, 1e5))
    assert "Eve cannot steer" in assumed["photon_numbers"] and "identity block" in assumed["hashing"]
    simulated = replace(counted, data=load_scenario(link).data)
    assert assumed.keys() - texts(named_run_assumptions(simulated, None, 1e5)).keys() == {"plan_counts"}
