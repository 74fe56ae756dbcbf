import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import yaml

import qkdcore
from qkdcore._analysis import solve
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.cost import MAX_BYTES, estimate_cost
from qkdcore._input import load_scenario
from tests.support.cases import CHANNEL, ROOT, laser_scenario, paper_receiver, rate
from tests.support.random_scenarios import random_scan, receiver_of


def scan(modes, **more):
    return receiver_of("passive", random_scan(np.random.default_rng(0), "passive", modes), **more)


def six_states(name):
    return yaml.safe_load((ROOT / "tests/data/cases/six-states-tolerance" / name).read_text())


def traced_peak(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def many_intensities():
    scenario = six_states("decoy.yaml")
    scenario["source"]["intensities"] = {
        f"level{n}": {"mean_photons": n / 10, "probability": 1 / 8, "tolerance": 0.01} for n in range(1, 9)
    }
    return scenario


def on_a_channel(receiver, **analysis):
    return {"receiver": receiver, "channel": CHANNEL, "analysis": analysis}


@pytest.mark.parametrize(
    ("scenario", "advice"),
    [
        (on_a_channel(paper_receiver("passive"), photons=8, bounds="paper"), "reduce analysis.photons to 5"),
        (on_a_channel(paper_receiver("active"), photons=10**9), "above the limit of 12"),
        (on_a_channel(scan(16), photons=4, method="cutoff"), "reduce analysis.photons to 3"),
        (on_a_channel(scan(3000), bounds="paper"), "bounds: best"),
        (on_a_channel(scan(3000), method="cutoff"), "bounds: best"),
        (on_a_channel(scan(8, efficiency_tolerance=0.01), bounds="paper"), "bounds: best"),
        (six_states("single.yaml") | {"analysis": {"method": "cutoff"}}, "GB of memory.*bounds: best"),
        (many_intensities(), "8 intensities, 6 states and 64 outcomes.*fewer intensities"),
    ],
)
def test_refused_before_allocation_with_what_to_reduce(scenario, advice):
    def refused():
        with pytest.raises(qkdcore.InputError, match=advice):
            qkdcore.key_rate(scenario)

    rate(paper_receiver("active", modes=1))  # imports are no part of the allocation
    assert traced_peak(refused) < 20e6


@pytest.mark.parametrize(
    ("receiver", "asked", "taken"), [(paper_receiver("passive"), 8, 5), (scan(16), 4, 3), (scan(100), 4, 3)]
)
def test_the_best_bounds_lower_a_threshold_that_is_too_large(receiver, asked, taken):
    scenario = load_scenario(on_a_channel(receiver, photons=asked))
    analyses = plan_relaxations(scenario)
    assert max(each.photons for each in analyses) == taken
    assert all(estimate_cost(scenario, [each]).bytes <= MAX_BYTES for each in analyses)


def test_nothing_but_flags_is_the_last_resort(monkeypatch, tmp_path):
    scenario = on_a_channel(paper_receiver("active", efficiency_tolerance=0.01))
    usual, loaded = qkdcore.key_rate(scenario), load_scenario(scenario)
    flags = replace(plan_relaxations(loaded)[0], photons=0)
    monkeypatch.setattr("qkdcore._analysis.choice.MAX_BYTES", estimate_cost(loaded, [flags]).bytes)
    result = qkdcore.key_rate(scenario, certificate=tmp_path / "flags.h5")
    assert any("threshold 0" in note for note in result.notes)
    assert 0 < qkdcore.verify(tmp_path / "flags.h5").key_rate == result.key_rate < usual.key_rate


@pytest.mark.slow
def test_six_states_with_a_tolerance_keep_their_key(tmp_path):
    scenario = six_states("single.yaml")
    result = qkdcore.key_rate(scenario, certificate=tmp_path / "six.h5")
    assert qkdcore.verify(tmp_path / "six.h5").key_rate == result.key_rate
    del scenario["receiver"]["efficiency_tolerance"]
    assert 0.95 <= result.key_rate / qkdcore.key_rate(scenario).key_rate < 1


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [six_states("single.yaml"), laser_scenario("passive", receiver=scan(8))])
def test_the_estimate_of_memory_errs_high(scenario):
    loaded = load_scenario(scenario)
    assert (
        traced_peak(lambda: qkdcore.key_rate(scenario))
        < estimate_cost(loaded, plan_relaxations(loaded)).bytes
    )


@pytest.mark.parametrize("finite", [{}, {"finite": {"rounds": 10**10}}])
@pytest.mark.parametrize("step", ["find_minima", "reduce_problem", "check"])
def test_a_lack_of_memory_in_one_analysis_leaves_the_other(monkeypatch, step, finite):
    scenario, works, calls = on_a_channel(paper_receiver("active")) | finite, getattr(solve, step), []

    def fails_at_first(*arguments):
        calls.append(step)
        # A plan's first solve gets a second try.
        if len(calls) <= (2 if finite and step == "reduce_problem" else 1):
            raise MemoryError
        return works(*arguments)

    if step == "check" and not finite:  # else a rival that cannot win has been dropped by then
        scenario["receiver"] = paper_receiver("passive")
    monkeypatch.setattr(solve, step, fails_at_first)
    result = qkdcore.key_rate(scenario)
    assert result.key_rate > 0
    assert any("not enough memory" in note for note in result.notes)


@pytest.mark.parametrize("step", ["find_minima", "reduce_problem"])
def test_a_lack_of_memory_in_all_analyses_is_a_message(monkeypatch, step):
    monkeypatch.setattr(solve, step, lambda *_: np.empty(2**60, dtype=np.uint8))
    with pytest.raises(qkdcore.CertificationError, match="not enough memory") as raised:
        rate(paper_receiver("active"))
    assert isinstance(raised.value, MemoryError)


def test_sixteen_modes_are_solved_as_they_are():
    result = rate(scan(16), bounds="paper")
    assert "listed efficiencies" in result.analysis
    assert (
        result.privacy_amplification_upper - result.privacy_amplification
        < 1e-6 * result.detection_probability
    )
