"""The textbook's figure, against closed forms, a linear program and the paper's own equations."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import poisson

import qkdcore
from qkdcore._advice.textbook import textbook_figure
from qkdcore._input import load_scenario
from tests.support.cases import binary_entropy, decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, sift, write_run

MATCHED = {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.2]}}
LINK = {"receiver": MATCHED, "channel": {"transmission": 0.1, "depolarization": 0.04}}
ETA, FLIP = 0.02, 0.02


def figure(scenario):
    return textbook_figure(load_scenario(scenario))


def gain_and_errors(mean):
    right, wrong = -np.expm1(-ETA * mean * (1 - FLIP)), -np.expm1(-ETA * mean * FLIP)
    return -np.expm1(-ETA * mean), wrong * (1 - right / 2)


def test_single_photons_in_closed_form():
    endless = figure(LINK)
    assert endless.key_rate == pytest.approx(ETA / 4 * (1 - 2 * binary_entropy(FLIP)), rel=1e-12)
    assert endless.key_length is None and "Shor" in endless.formula
    assert "no security claim" in endless.note and "mismatch" in endless.note
    assert figure(LINK | {"source": {"key_bases": "both"}}).key_rate == pytest.approx(2 * endless.key_rate)

    n, finite = 1e8 * ETA / 4, figure(LINK | {"finite": {"rounds": 1e8}})
    phase = FLIP + math.sqrt(2 / n * (1 + 1 / n) * math.log(4e10))
    bits = n * (1 - binary_entropy(phase) - binary_entropy(FLIP)) - math.log2(2e35)
    assert (finite.key_length, finite.key_rate) == (int(bits), int(bits) / 1e8)


def test_a_laser_without_decoys_in_closed_form():
    gain, errors = gain_and_errors(0.005)
    single = gain - poisson.sf(1, 0.005)
    rate = (single * (1 - binary_entropy(errors / single)) - gain * binary_entropy(errors / gain)) / 4
    assert figure(LINK | {"source": decoys((0.005,), (1.0,), 0.5)}).key_rate == pytest.approx(rate, rel=1e-9)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(0.3, 0.7), st.floats(0.02, 0.1), st.sampled_from([(0.0,), (0.002,), ()]))
def test_decoy_bounds_lie_just_under_those_of_a_linear_program(signal, decoy, weakest):
    means = np.array([signal, decoy, *weakest])
    chances = np.full(len(means), 1 / len(means))
    gains, errors = gain_and_errors(means)
    weights, one = poisson.pmf(np.arange(16), means[:, None]), np.eye(16)[1]
    least_yield = linprog(one, A_eq=weights, b_eq=gains / ETA, bounds=[(0, 0)] + [(0, 1 / ETA)] * 15).fun
    most_errors = -linprog(-one, A_eq=weights, b_eq=errors / ETA, bounds=(0, 1 / ETA)).fun
    secret = ETA * least_yield * chances @ weights[:, 1] * (1 - binary_entropy(most_errors / least_yield))
    best = (secret - chances @ gains * binary_entropy(errors.sum() / gains.sum())) / 4
    rate = figure(LINK | {"source": decoys(means.tolist(), chances.tolist(), 0.5)}).key_rate
    assert 0.8 * best < rate <= best * (1 + 1e-5)


def test_a_finite_run_gets_the_length_of_lims_equations():
    """Equations 1 to 5 of the paper in its own symbols, with the Chernoff interval around each count."""
    k, p, rounds, eps = np.array([0.5, 0.1, 0.002]), np.array([0.6, 0.3, 0.1]), 1e10, 1e-10 / 21
    n, m = (rounds * p * each for each in gain_and_errors(k))
    tau, b = [p @ poisson.pmf(photons, k) for photons in (0, 1)], -math.log(eps)

    def ends(x):
        below, above = b / 2 + np.sqrt(2 * b * x + b**2 / 4), b + np.sqrt(2 * b * x + b**2)
        return np.exp(k) / p * (x - below).clip(0), np.exp(k) / p * (x + above)

    def s(x):
        minus, plus = ends(x)
        s0 = max(tau[0] * (k[1] * minus[2] - k[2] * plus[1]) / (k[1] - k[2]), 0)
        top = minus[1] - plus[2] - (k[1] ** 2 - k[2] ** 2) / k[0] ** 2 * (plus[0] - s0 / tau[0])
        return s0, tau[1] * k[0] * top / (k[0] * (k[1] - k[2]) - k[1] ** 2 + k[2] ** 2)

    (s0, c), (_, d), (minus, plus) = s(0.4 * n), s(0.1 * n), ends(0.1 * m)
    e = tau[1] * (plus[1] - minus[2]) / (k[1] - k[2]) / d
    inner = (c + d) / (c * d * (1 - e) * e) / eps**2
    phi = e + math.sqrt((c + d) * (1 - e) * e / (c * d * math.log(2)) * math.log2(inner))
    leak = 0.4 * n.sum() * binary_entropy(m.sum() / n.sum())
    length = s0 + c * (1 - binary_entropy(phi)) - leak + 6 * math.log2(eps) - math.log2(2e15)
    scenario = LINK | {"source": decoys(k.tolist(), p.tolist(), 0.8), "finite": {"rounds": rounds}}
    assert figure(scenario).key_length == pytest.approx(length, abs=2)


def test_one_decoy_rises_to_its_endless_rate():
    link = LINK | {"source": decoys((0.4, 0.1), (0.7, 0.3))}
    rates = [figure(link | {"finite": {"rounds": rounds}}).key_rate for rounds in (1e9, 1e12, 1e18)]
    assert 0 < rates[0] < rates[1] < rates[2] == pytest.approx(figure(link).key_rate, rel=1e-4)


@pytest.mark.parametrize(("scheme", "form"), [("active", dict), ("active", sift), ("passive", dict)])
@pytest.mark.parametrize("sample", [0, 0.1])
def test_counts_give_the_figure_of_their_channel(scheme, form, sample, tmp_path):
    scenario = laser_scenario(scheme, modes=1, finite={"rounds": 1e13, "test_fraction": sample})
    run = write_run(tmp_path / "run.csv", form(draw_run(scenario, 1e13, seed=1)))
    simulated = figure(scenario).key_length
    assert simulated > 0
    assert figure(with_counts(scenario, run)).key_length == pytest.approx(simulated, rel=5e-3)


def test_mismatch_is_ignored_where_it_leaves_no_key():
    receiver = MATCHED | {"efficiency": {"H/D": [0.2, 0.2, 0], "V/A": [0.2, 0, 0.2]}}
    blind = {"receiver": receiver, "channel": LINK["channel"] | {"signal_mode": 1}}
    assert qkdcore.key_rate(blind).key_rate == 0 < figure(blind).key_rate == figure(LINK).key_rate


@pytest.mark.parametrize(
    ("sections", "why"),
    [
        ({"source": {"states": {"H": 0, "V": 90, "D": 45}}}, "four states"),
        ({"receiver": {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}}}, "wrong output"),
        ({"source": decoys((0.5, 0.0), (0.5, 0.5)), "finite": {"rounds": 1e9}}, "a decoy that is not empty"),
    ],
)
def test_without_a_usual_formula_the_note_says_why(sections, why):
    found = figure(LINK | sections)
    assert (found.key_rate, found.key_length, found.formula) == (None, None, None) and why in found.note


@pytest.mark.parametrize("source", [{}, {"source": decoys()}, {"source": decoys((0.5, 0.1), (0.5, 0.5))}])
@pytest.mark.parametrize("channel", [{"transmission": 0}, {"transmission": 1, "depolarization": 1}])
@pytest.mark.parametrize("finite", [{}, {"finite": {"rounds": 1}}, {"finite": {"rounds": 1e12}}])
def test_a_dark_or_random_channel_gives_nothing(source, channel, finite):
    assert figure({"receiver": MATCHED, "channel": channel} | source | finite).key_rate == 0
