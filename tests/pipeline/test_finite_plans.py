"""Plans: their scores, and the lengths that they forecast."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import qkdcore
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.solve import prepare
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from qkdcore._pipeline.planning import order_search
from qkdcore._solver.entropy import Tangent
from tests.oracles import fock
from tests.soundness.test_attacks import random_attack
from tests.support.cases import LASER_REFERENCE, SCHEMES, decoys, laser_scenario
from tests.support.laser_attacks import Attack, Strategy, eves_states, honest_line, passing, sandwiched
from tests.support.random_scenarios import random_finite_scenario
from tests.support.sampled_counts import sending_probabilities, simulated_statistics

LENGTHS = {case["name"]: case for case in LASER_REFERENCE if case["field"] == "key_length"}
# Its order is the end of the trial's search, where the length still rises. Its cap holds only there.
CAPPED_AT_ITS_ORDER = "finite-passive-three-states"


def length_at(scenario, order):
    loaded = load_scenario(scenario)
    seen = observe(loaded)
    searches = [
        order_search(loaded, prepare(loaded, r, seen), simulated_outcomes(loaded, seen))
        for r in plan_relaxations(loaded)
    ]
    return max(search.attempt(1 - 1 / order).solve.prove()[2].key_length for search in searches)


@pytest.mark.parametrize("name", sorted(LENGTHS.keys() - {CAPPED_AT_ITS_ORDER}))
def test_reference_lengths(name):
    case = LENGTHS[name]
    result = qkdcore.key_rate(case["scenario"])
    assert result.regime == "finite"
    assert 0.997 * case["floor"] <= result.key_length <= case["cap"]
    assert result.key_rate == pytest.approx(
        result.key_length / case["scenario"]["finite"]["rounds"], rel=1e-15
    )
    assert "FORECAST" in " ".join(result.assumptions)


def test_the_reference_length_whose_order_is_not_the_best():
    case = LENGTHS[CAPPED_AT_ITS_ORDER]
    assert 0.997 * case["floor"] <= length_at(case["scenario"], case["renyi_order"]) <= case["cap"]
    result = qkdcore.key_rate(case["scenario"])
    attack = case["scenario"] | {
        "analysis": case["scenario"]["analysis"] | {"method": "cutoff", "photons": 3}
    }
    assert result.renyi_order < case["renyi_order"]
    assert case["floor"] < result.key_length <= length_at(attack, result.renyi_order)


def expected_score(scenario, scores):
    total = 0.0
    for (name, state), chance in sending_probabilities(scenario["source"]).items():
        for outcome, p in simulated_statistics(scenario)[name, state].items():
            is_key = state in "HV" and outcome in fock.KEPT
            total += chance * p * (scores[name]["key"] if is_key else scores[name][state][outcome])
    return total


@pytest.mark.parametrize(
    ("rounds", "e", "p"), [(1e4, 0.01, 0.6), (1e6, 0.03, 0.5), (1e9, 0.05, 0.9), (1e14, 0.02, 0.8)]
)
def test_the_closed_form_for_ideal_detectors(rounds, e, p):
    scenario = {
        "source": {"key_basis_probability": p},
        "receiver": {"scheme": "active", "efficiency": {"H/D": 1, "V/A": 1}, "key_basis_probability": p},
        "channel": {"transmission": 1, "depolarization": 2 * e},
        "finite": {"rounds": rounds},
    }
    result = qkdcore.key_rate(scenario)
    alpha = np.longdouble(result.renyi_order)

    def score(u):
        u = np.longdouble(u)
        x = 2 ** (1 - alpha) * (u ** (1 / alpha) + (1 - u) ** (1 / alpha)) ** alpha
        divergence = e * np.log2(e / u) + (1 - e) * np.log2((1 - e) / (1 - u))
        return float(((1 - p) ** 2 * divergence - p**2 * np.log2(1 - (1 - x) / alpha)) * alpha / (alpha - 1))

    least = minimize_scalar(lambda shift: score(e + shift), bounds=(0, 0.5 - e), options={"xatol": 1e-13}).fun
    assert least * (1 - 1e-6) <= expected_score(scenario, result.scores) <= least * (1 + 1e-9)


@pytest.mark.parametrize("order", [1.001, 1.1, 1.7])
@pytest.mark.parametrize("rank", [1, 3, 6])
def test_the_entropy_against_an_explicit_purification(order, rank):
    rng = np.random.default_rng(rank)
    factor, root, key_rows = rng.normal(size=(6, rank)), rng.normal(size=(3, 3)), rng.normal(size=(2, 2))
    states = eves_states(factor @ factor.T, root.T @ root, key_rows)
    expected = (np.trace(sum(states)) - sandwiched(states, order)) / ((order - 1) * np.log(2))
    found = Tangent((np.kron(key_rows, root) @ factor).reshape(1, 2, 3, rank), order).value
    assert found == pytest.approx(expected, rel=1e-7)


@cache
def many_strategies(scheme):
    return list(_strategies(laser_scenario(scheme)["receiver"], 10**-0.2, np.random.default_rng(9)))


def _strategies(receiver, t, rng):
    table = np.array(list(receiver["efficiency"].values()))
    for noise in (0.0, 0.02, 0.03, 0.04, 0.06, 0.3):
        yield Strategy(fock.channel_state(2, t, noise), honest_line(t, 0.02, modes=2))
    for _ in range(8):
        loss, photons = t * rng.uniform(0.7, 1.2), int(rng.integers(2, 5))
        channel = fock.channel_state(2, min(loss, 1), rng.uniform(0, 0.1), rng.choice([0, 0.01, 1]), photons)
        yield Strategy(channel, passing(rng.random(6) * rng.choice([t, 1]), dark_light=rng.choice([0, 0.1])))
    for _ in range(6):  # entangled states of three and four photons that avoid the witnesses
        states, _ = random_attack(rng, receiver["scheme"], table, 0.0, receiver["key_basis_probability"], 2)
        yield Strategy(states, honest_line(t, modes=2))


PLANS = {
    "single photons": {"source": {"key_basis_probability": 0.7}, "finite": {"rounds": 1e6}},
    "a sample": {"finite": {"rounds": 1e8, "test_fraction": 0.05}},
    "flaws and ranges": {
        "source": decoys(({"H": 0.5, "V": 0.45, "D": 0.5}, 0.12, 0.0), tolerance=0.02)
        | {"states": {"H": 0, "V": 93, "D": 44}},
        "receiver": {"dark_count_tolerance": 0.5},
        "finite": {"rounds": 1e11},
    },
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", PLANS)
def test_the_premise_holds_with_eves_true_entropy(name, scheme):
    scenario, rng = laser_scenario(scheme, distance=10, **dict(PLANS[name])), np.random.default_rng(9)
    result, attacks = qkdcore.key_rate(scenario), []
    assert result.key_length > 0
    for strategy in map(replace, many_strategies(scheme)):
        if name == "flaws and ranges":
            strategy.brightness = {level: rng.choice([0.98, 1.02]) for level in ("signal", "decoy")}
            strategy.darkness = rng.choice([0.5, 1.5])
        attacks.append(Attack(scenario, [strategy]))

    def worst(scores):
        return max(
            a.premise(scores, result.renyi_order, scenario["finite"].get("test_fraction", 0)) for a in attacks
        )

    assert worst(result.scores) <= 0
    raised = {
        level: scores | {"key": scores["key"] + (0.5 if "flaws" in name else 0.15)}
        for level, scores in result.scores.items()
    }
    assert worst(raised) > 0


@pytest.mark.parametrize(
    "source", [decoys(), {"key_basis_probability": 0.7}], ids=["laser", "single photons"]
)
def test_the_key_per_round_rises_towards_the_asymptotic_rate(source):
    scenario = laser_scenario(modes=1, source=source)
    results = [qkdcore.key_rate(scenario | {"finite": {"rounds": 10**power}}) for power in (3, 8, 10, 13, 16)]
    rates, limit = [result.key_rate for result in results], qkdcore.key_rate(scenario).key_rate
    assert rates[0] == 0
    assert (np.diff(rates) > 0).all()
    assert 0.995 * limit < rates[-1] < limit

    needed = float(re.search(r"about (\S+) would be needed", results[0].no_key_reason)[1])
    assert qkdcore.key_rate(scenario | {"finite": {"rounds": needed}}).key_length > 0
    assert qkdcore.key_rate(scenario | {"finite": {"rounds": needed // 2}}).key_length == 0


def test_a_channel_without_a_key_says_that_more_rounds_do_not_help():
    result = qkdcore.key_rate(
        laser_scenario(modes=1, channel={"depolarization": 0.3}, finite={"rounds": 1e10})
    )
    assert re.search("error rate of 15.*No number of rounds", result.no_key_reason)


@pytest.mark.parametrize("seed", [0, 3, 4, 9, 10, 11, 13, 17, 18, 19, 21])
def test_random_plans_are_certified_and_verify(seed, tmp_path):
    result = qkdcore.key_rate(random_finite_scenario(seed), certificate=tmp_path / "plan.h5")
    assert qkdcore.verify(tmp_path / "plan.h5").key_length == result.key_length
    assert not [note for note in result.notes if "failed" in note or "stopped early" in note]


def test_no_number_of_rounds_is_named_where_nothing_arrives():
    dark = laser_scenario(receiver={"dark_count": 0}, finite={"rounds": 1e10}) | {
        "channel": {"transmission": 0}
    }
    assert qkdcore.key_rate(dark).no_key_reason == "No round is kept: nothing is detected in the key basis."
