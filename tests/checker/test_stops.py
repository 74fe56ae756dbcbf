"""A run that stops on what it has counted."""

import pytest

import qkdcore
from qkdcore._caveats.guard_messages import in_words
from qkdcore._checker.runs.length import certified_length
from qkdcore._input import load_scenario, read_run
from qkdcore._pipeline.verify import read_verified
from tests.support.cases import laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, write_run


def link(**finite):
    return laser_scenario(modes=1, finite=finite)


def exactly(rounds, scenario, path):
    run = draw_run(scenario, rounds, seed=1)
    assert sum(sum(cells.values()) for cells in run.values()) == rounds
    return write_run(path, run)


def test_n_stops_cost_what_a_secrecy_n_times_smaller_costs(tmp_path):
    stops = link(rounds=1e9, secrecy=2.0**-30, max_rounds=2048e6 + 999, frame_rounds=2e6)
    fixed = link(rounds=1e9, secrecy=2.0**-40)
    run, lengths = exactly(10**9, fixed, tmp_path / "run.csv"), []
    for number, scenario in enumerate((stops, fixed, link(rounds=1e9, secrecy=2.0**-30))):
        forecast = qkdcore.key_rate(scenario, certificate=tmp_path / f"{number}.h5")
        result = qkdcore.key_length(tmp_path / f"{number}.h5", run, 1e6)
        lengths.append((forecast.key_length, result.key_length, result.renyi_order))
    assert lengths[0] == lengths[1] and 0 < lengths[1][0] < lengths[2][0]


def test_only_the_plans_stops_are_allowed(tmp_path):
    scenario, plan = link(rounds=1e9, max_rounds=2e9, frame_rounds=1e6), tmp_path / "plan.h5"
    qkdcore.key_rate(scenario, certificate=plan)
    for rounds in (700 * 10**6, 2 * 10**9):
        result = qkdcore.key_length(plan, exactly(rounds, scenario, tmp_path / "run.csv"), 2e6)
        assert result.key_length > 0 and not result.warnings
        assert "any multiple of 1,000,000 rounds, up to 2,000,000,000" in " ".join(result.assumptions)
    checked = read_verified(plan).plan
    for rounds, named in ((10**9 + 1, "frame_rounds"), (2001 * 10**6, "max_rounds")):
        table = read_run(exactly(rounds, scenario, tmp_path / "run.csv"), checked.scenario)
        with pytest.raises(qkdcore.InputError, match=named), in_words():
            certified_length(checked, table, 2e6, lambda *_: [checked.parts[0].expected])


@pytest.mark.parametrize("sample", [0, 0.2])
def test_the_rounds_follow_from_the_key_rounds(sample, tmp_path):
    scenario = link(key_rounds=5e6, test_fraction=sample)
    finite = load_scenario(scenario).finite
    run = draw_run(scenario, finite.rounds)
    kept = ["key"] if sample else ["H", "V", "HV"]
    made = sum(cells[name] for (_, state), cells in run.items() if state in "HV" for name in kept)
    assert made == pytest.approx(5e6, abs=10) and finite.max_rounds == 100 * finite.rounds
    counted = load_scenario(with_counts(scenario, write_run(tmp_path / "run.csv", draw_run(scenario, 1e11))))
    assert counted.finite.rounds == pytest.approx(finite.rounds, rel=1e-6)


def test_a_limit_that_comes_first_is_said():
    short = qkdcore.key_rate(link(key_rounds=5e7, max_rounds=1e9))
    assert "reaches its limit" in short.warnings[0]
    assert short.key_length == qkdcore.key_rate(link(max_rounds=1e9)).key_length


def test_an_optimum_has_the_key_rounds_at_its_own_settings():
    scenario = link(key_rounds=5e6) | {"optimize": {"source.intensities.signal.mean_photons": [0.3, 1]}}
    scenario["source"]["intensities"]["signal"]["mean_photons"] = 0.3
    best = qkdcore.optimize(scenario)
    rounds = load_scenario(best.scenario).finite.rounds
    assert best.key_rate > 1.1 * best.start_key_rate and rounds < 0.8 * load_scenario(scenario).finite.rounds
    assert best.key_length == pytest.approx(best.key_rate * rounds, abs=1)


@pytest.mark.parametrize(
    ("finite", "named"),
    [
        ({"rounds": 1e9, "key_rounds": 1e6}, "not both"),
        ({"rounds": 1e9, "frame_rounds": 1e6}, "needs max_rounds"),
        ({"rounds": 1e9, "max_rounds": 1e8}, "rounds is 1,000,000,000, more than"),
        ({"max_rounds": 10, "frame_rounds": 11}, "frame_rounds is 11"),
        ({"max_rounds": 0}, "max_rounds"),
        ({}, "finite.rounds"),
    ],
)
def test_stops_that_make_no_sense_are_refused(finite, named):
    with pytest.raises(qkdcore.InputError, match=named):
        load_scenario(link(**finite))
