"""Key from sifted tables, from both bases, and from devices that are only roughly known."""

import numpy as np
import pytest

import qkdcore
from tests.support import textbook_links
from tests.support.cases import (
    ROOT,
    SCHEMES,
    assert_just_below,
    binary_entropy,
    decoys,
    laser_scenario,
    with_counts,
)
from tests.support.random_devices import long_form
from tests.support.random_scenarios import random_scan, receiver_of
from tests.support.sampled_counts import draw_run, sift, write_run

CASES = ROOT / "tests" / "data" / "cases"
FINITE = {"finite": {"rounds": 1e10}}


def ideal(scheme, **more):
    return receiver_of(scheme, np.ones((2 if scheme == "active" else 4, 1)), **more)


def test_a_sifted_table_gives_nearly_the_key_of_the_full_one(tmp_path):
    scenario = (
        laser_scenario(distance=50, source=decoys(basis=0.8), receiver={"key_basis_probability": 0.8})
        | FINITE
    )
    table = write_run(tmp_path / "sifted.csv", sift(draw_run(scenario, 1e10), witness=False))
    ratio = qkdcore.key_rate(with_counts(scenario, table)).key_length / qkdcore.key_rate(scenario).key_length
    assert 0.997 < ratio < 1.001


def test_a_run_without_double_clicks_gets_about_its_forecast(tmp_path):
    plan = qkdcore.key_rate(CASES / "sifted-no-double" / "plan.yaml", certificate=tmp_path / "plan.h5")
    run = qkdcore.key_length(tmp_path / "plan.h5", CASES / "sifted-no-double" / "run.csv", 1.1e6)
    assert run.key_length == pytest.approx(plan.key_length + plan.leak * run.rounds - 1.1e6, rel=0.01)


def test_a_table_without_cross_clicks_gets_a_key():
    key_rounds = 4_200_700 + 300_200 + 100
    assert (
        0.3 * key_rounds
        < qkdcore.key_rate(CASES / "sifted-no-cross" / "scenario.yaml").key_length
        < key_rounds
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bases", [1, 2])
def test_matched_detectors_behind_unknown_optics_give_the_textbook_rate(scheme, bases):
    """Between 1 − 2h(e), and the slightly higher rate that the full statistics allow known optics."""
    scenario = {
        "source": {"key_bases": ("one", "both")[bases - 1]},
        "receiver": ideal(scheme, optics="unknown"),
        "channel": {"transmission": 0.1, "depolarization": 0.06},
    }
    assert_just_below(
        qkdcore.key_rate(scenario).key_rate, bases * 0.1 / 4 * (1 - 2 * binary_entropy(0.03)), 1e-4
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_unknown_optics_see_only_the_extremes_of_a_scan(scheme):
    scan = random_scan(np.random.default_rng(3), scheme, 500)
    source, channel = decoys(), {"distance_km": 20, "depolarization": 0.02, "signal_mode": "mode 1"}
    scan[:, 0] = 0.2

    def rate(table, **more):
        receiver = receiver_of(scheme, table, key_basis_probability=0.7, **more)
        return qkdcore.key_rate({"source": source, "receiver": receiver, "channel": channel}).key_rate

    whole, part, tolerant = (
        rate(scan, optics="unknown"),
        rate(scan[:, :3], optics="unknown"),
        rate(scan, optics="unknown", efficiency_tolerance=0.02),
    )
    assert 0 < tolerant < whole < part < rate(scan[:, :3])


def test_a_state_tolerance_costs_about_the_same_at_any_loss():
    def share(distance, degrees):
        rates = [
            qkdcore.key_rate(
                laser_scenario(
                    distance=distance,
                    source=decoys() | {"state_tolerance_deg": d},
                    receiver={"dark_count": 0},
                )
            ).key_rate
            for d in (degrees, 0)
        ]
        return rates[0] / rates[1]

    assert share(200, 1) == pytest.approx(share(20, 1), abs=0.01)
    assert share(20, 1) < share(20, 0.5) < 0.97 < 0.9999 < share(20, 1e-4) <= 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sifted_run_gets_key_from_both_bases(scheme, tmp_path):
    one = laser_scenario(scheme, 1, source=decoys(basis=0.5), receiver={"key_basis_probability": 0.5})
    one |= {"finite": {"rounds": 1e11, "test_fraction": 0.05}}
    both = one | {"source": one["source"] | {"key_bases": "both"}}
    plan = qkdcore.key_rate(both, certificate=tmp_path / "plan.h5")
    assert 1.85 < plan.key_length / qkdcore.key_rate(one).key_length < 2
    assert {"key", "key_X"} <= plan.scores["signal"].keys()

    rng, run = (
        np.random.default_rng(0),
        sift(draw_run({k: v for k, v in one.items() if k != "finite"}, 1e11, seed=0)),
    )
    for row in run.values():
        right, wrong = rng.binomial([row["detected"] - row["errors"], row["errors"]], 0.05).tolist()
        row |= {"key": row["detected"] - right - wrong, "detected": right + wrong, "errors": wrong}
    length = qkdcore.key_length(tmp_path / "plan.h5", write_run(tmp_path / "run.csv", run), plan.leak * 1e11)
    assert length.key_length == pytest.approx(plan.key_length, rel=0.02)
    assert length.key_rounds == sum(row["key"] for row in run.values())


@pytest.mark.parametrize(("distance", "rounds"), [(0, 10**14), (100, 10**10)])
def test_the_textbook_formula_gets_no_more_from_the_same_sifted_counts(distance, rounds):
    link = textbook_links.link(distance, rounds)
    theirs, settings = textbook_links.best_length(link)
    assert textbook_links.from_sifted_counts(link, settings) >= theirs > 0


@pytest.mark.parametrize("sections", [{}, FINITE])
def test_ranges_of_intensities_and_states_combine_with_afterpulses(sections):
    source = decoys(tolerance=0.01) | {"state_tolerance_deg": 0.5}
    combined = laser_scenario(source=source, receiver={"afterpulse_probability": 0.005}, **sections)
    without = laser_scenario(source=source, **sections)
    assert 0.8 < qkdcore.key_rate(combined).key_rate / qkdcore.key_rate(without).key_rate < 1


def test_afterpulses_that_would_wait_for_a_setting_are_refused():
    receiver = long_form("active") | {
        "efficiency": dict.fromkeys("HVDA", 0.2),
        "afterpulse_probability": 0.01,
    }
    for output in receiver["outputs"].values():
        del output["detector"]
    with pytest.raises(qkdcore.InputError, match="Z has no output on D"):
        qkdcore.key_rate({"receiver": receiver, "channel": {"transmission": 0.1}})


@pytest.mark.slow
def test_the_optimum_of_a_very_long_run_beats_the_textbook_formulas():
    link = textbook_links.link(0, 10**14)
    assert qkdcore.optimize(link).key_length > 1.01 * textbook_links.best_length(link)[0]
