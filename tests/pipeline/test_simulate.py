"""Sampled runs, and the first two stages as arrays."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import chi2

import qkdcore
from qkdcore._cli import main
from tests.support.cases import ROOT, decoys, laser_scenario, paper_receiver
from tests.support.sampled_counts import draw_run

ROUNDS = 10**9
SAMPLED = laser_scenario(modes=1, finite={"rounds": ROUNDS, "test_fraction": 0.05})


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize("runs", [30, pytest.param(300, marks=pytest.mark.slow)])
def test_runs_scatter_as_a_multinomial_does_and_none_is_refused(runs):
    plan, arrays = qkdcore.make_plan(SAMPLED), [qkdcore.simulate(SAMPLED, seed=seed) for seed in range(runs)]
    lengths = [plan.length(each, plan.forecast.leak * ROUNDS).key_length for each in arrays]
    assert np.mean(lengths) == pytest.approx(plan.forecast.key_length, abs=5 * np.std(lengths) / runs**0.5)

    counts = np.array(arrays).reshape(runs, -1)
    assert counts.dtype == np.int64 and (counts.sum(axis=1) == ROUNDS).all()
    exact = draw_run(SAMPLED, 1e18)
    means = np.array([row[o] for row in exact.values() for o in arrays[0].outcome.values]) / 1e18 * ROUNDS
    assert not counts[:, means == 0].any()
    common = means > 5
    scores = (counts - means)[:, common] / np.sqrt(means * (1 - means / ROUNDS))[common]
    assert np.abs(scores.mean(axis=0)).max() < 5 / runs**0.5
    low, high = chi2.ppf([1e-6, 1 - 1e-6], runs)
    assert low < (scores**2).sum(axis=0).min() and (scores**2).sum(axis=0).max() < 1.2 * high
    assert (scores**2).mean() == pytest.approx(1, abs=5 * (2 / scores.size) ** 0.5)


@pytest.mark.parametrize(
    "scenario",
    [
        laser_scenario(
            source={"key_basis_probability": 0.7}, finite={"key_rounds": 1e5, "frame_rounds": 1e6}
        ),
        pytest.param(ROOT / "docs/examples/time-bin.yaml", marks=pytest.mark.slow),
        pytest.param(ROOT / "docs/examples/satellite-pass.yaml", marks=pytest.mark.slow),
        pytest.param(
            laser_scenario(
                "passive",
                modes=1,
                source=decoys() | {"clock_rate_hz": 1e8, "key_bases": "both"},
                receiver={"hold_off_ns": 100, "afterpulse_probability": 0.01},
                finite={"rounds": 1e10, "test_fraction": 0.1},
            ),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_table_is_the_array_and_a_plan_reads_both(scenario, tmp_path):
    if isinstance(scenario, dict):
        (tmp_path / "link.json").write_text(json.dumps(scenario))
        scenario = tmp_path / "link.json"
    assert command("simulate", scenario, "--seed", 7, "--output", tmp_path / "run.csv").exit_code == 0
    plan = qkdcore.make_plan(scenario)
    result = plan.length(tmp_path / "run.csv", 0)
    assert result == plan.length(qkdcore.simulate(scenario, seed=7), 0) and result.key_length > 0


def test_a_measured_table_is_never_replaced(tmp_path):
    link, run = ROOT / "docs/examples/time-bin.yaml", tmp_path / "run.csv"
    for seed in (1, 2):
        assert command("simulate", link, "--seed", seed, "--output", run).exit_code == 0
    assert run.read_text() == command("simulate", link, "--seed", 2).stdout
    run.write_text("measured")
    assert "not replaced" in command("simulate", link, "--output", run).stderr
    assert run.read_text() == "measured"


def test_no_name_becomes_a_formula(tmp_path):
    source = {"intensities": {"=1+1": {"mean_photons": 0.5}}}
    (tmp_path / "link.json").write_text(json.dumps(laser_scenario(source=source)))
    refused = command("simulate", tmp_path / "link.json", "--rounds", 100)
    assert refused.exit_code == 2 and "formula" in refused.stderr


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        (laser_scenario(), {}, "finite.rounds"),
        (SAMPLED, {"seed": -1}, "seed"),
        (SAMPLED, {"seed": 0.5}, "seed"),
        (SAMPLED, {"rounds": 2.5}, "whole number"),
        (SAMPLED, {"rounds": float("nan")}, "whole number"),
        (ROOT / "docs/examples/link.yaml", {}, "`channel`"),
    ],
)
def test_what_cannot_be_sampled_is_named(scenario, options, cause):
    with pytest.raises(qkdcore.InputError, match=cause):
        qkdcore.simulate(scenario, **options)


def test_the_povm_has_its_closed_form():
    dark, receiver = 1e-3, paper_receiver("active", dark_count=1e-3)
    povm = qkdcore.povm({"receiver": receiver, "channel": {"transmission": 1}}, photons=3)
    assert povm.efficiency.sel(mode="mode 2").values.tolist() == [0.18, 0.2]
    for n in range(4):
        operators = povm.operator.sel(photons=n, mode="mode 1")[:, : n + 1, : n + 1]
        np.testing.assert_allclose(operators.sum("outcome"), np.eye(n + 1), atol=1e-14)
        vertical = np.arange(n + 1)
        only_h = 0.5 * (1 - (1 - dark) * 0.8 ** (n - vertical)) * (1 - dark) * 0.82**vertical
        np.testing.assert_allclose(operators.sel(outcome="H"), np.diag(only_h), atol=1e-14)


def test_the_minima_have_their_closed_form():
    """With equal detectors, a cross click needs a photon in each arm, whatever the state."""
    scenario = {"receiver": paper_receiver("passive", 0.2, 0.2, modes=1), "channel": {"transmission": 1}}
    cross = qkdcore.minima(scenario, photons=4).sel(witness="cross_click")
    n = cross.photons.values
    np.testing.assert_allclose(cross, 1 - 2 * 0.9**n + 0.8**n, atol=1e-12)
    with pytest.raises(qkdcore.InputError, match="photons"):
        qkdcore.minima(scenario, photons=0)


def test_the_textbook_figure_is_labelled_and_comes_only_if_asked_for(tmp_path):
    scenario = laser_scenario(modes=1)
    (tmp_path / "link.json").write_text(json.dumps(scenario))
    shown = " ".join(command("rate", tmp_path / "link.json", "--textbook").stdout.split())
    result = qkdcore.key_rate(scenario, textbook=True)
    assert result.textbook["key_rate"] == pytest.approx(result.key_rate, rel=0.3)
    assert f"Textbook figure: {result.textbook['key_rate']:.6g}" in shown and "no security claim" in shown
    assert qkdcore.key_rate(scenario).textbook is None
