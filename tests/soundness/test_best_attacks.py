"""The best attack on the true devices breaks no plan's premise, and has no less entropy than is certified.

A plan's premise is Σ_c P̃(c) 2^(βs(c)) ≤ 1. Its excess is that sum less 1, in bits per round.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import qkdcore
from tests.oracles import fock
from tests.oracles.true_devices import stated_receiver
from tests.support.cases import with_counts
from tests.support.drawn_devices import (
    LASER,
    any_optics,
    askew,
    custom,
    preset,
    scenario_of,
    true_receiver,
    true_source,
)
from tests.support.games import (
    ROUNDING,
    STEPS,
    assert_holds_narrowly,
    best_excess,
    planned,
    with_key_scores_raised,
)
from tests.support.sampled_counts import write_run

slow = pytest.mark.slow


@pytest.mark.parametrize("scheme", ["active", "passive"])
def test_photons_measured_one_by_one_match_creation_operators(scheme):
    section = preset(np.random.default_rng(0), scheme)
    bob, table = stated_receiver(section), np.array(list(section["efficiency"].values()))
    expected = fock.povm(scheme, table, (2, 1), section["dark_count"], section["key_basis_probability"])
    assert sorted(bob.names) == sorted(expected)
    assert np.allclose(bob.povm((2, 1)), [expected[name] for name in bob.names], atol=1e-14)


@pytest.mark.parametrize(
    "source", [{}, pytest.param({"intensities": LASER}, marks=slow)], ids=["one photon", "laser"]
)
def test_the_search_reaches_the_premise_on_the_plans_own_devices(source, tmp_path):
    rng = np.random.default_rng(1)
    game, secret = planned(scenario_of(preset(rng, "active"), **source), tmp_path)
    assert game.excess(game.search(rng, steps=1)) < -0.1 * secret
    assert -1e-3 * secret < game.excess(game.search(rng, 2 * STEPS)) < ROUNDING
    assert_holds_narrowly(game, rng, bits=0.003)


def random_receiver(rng, kind):
    if kind in ("active", "passive"):
        return preset(rng, kind) | {"optics": {x: askew(rng, x, purity=0.98) for x in "HVDA"}}
    return custom(rng, kind)


@pytest.mark.parametrize(
    "kind",
    [
        "slots",
        *(pytest.param(k, marks=slow) for k in ("three settings", "active", "passive", "three outputs")),
    ],
)
def test_no_attack_on_a_random_receiver_has_less_entropy_than_is_certified(kind, tmp_path):
    rng = np.random.default_rng([0, len(kind)])
    scenario = scenario_of(random_receiver(rng, kind), "HVDARL" if kind == "three settings" else "HVDA", rng)
    game, _ = planned(scenario, tmp_path)
    assert best_excess(game, rng) < ROUNDING

    # The best attack against any scores has the least entropy that its statistics allow.
    keen = with_key_scores_raised(game, 0.05)
    rewards = deepcopy(keen.scores)
    for state in game.alice.kets:
        for name, (_, clicks) in zip(game.bob.names, game.bob.outcomes, strict=True):
            rewards["single"][state][name] += 10 * (len(clicks) > 1)
    attacks = [keen.search(rng, STEPS), replace(game, scores=rewards).search(rng, 30)]
    assert sum(np.sum(np.abs(each) ** 2) for each in attacks[1] if each.shape[1] > 2) > 1  # several photons

    for shares in ([0.999, 0.001], [0.95, 0.05]):
        statistics = np.tensordot(shares, [game.statistics(each) for each in attacks], 1)
        counts = np.round(1e14 * game.alice.sending[0, :, None] * statistics).astype(int)
        run = {
            ("single", state): dict(zip(game.bob.names, row, strict=True))
            for state, row in zip(game.alice.kets, counts, strict=True)
        }
        counted = with_counts(scenario, write_run(tmp_path / "attacked.csv", run))
        del counted["finite"]
        entropy = np.dot(shares, [game.secrecy(each) for each in attacks])
        assert 0.7 * entropy < qkdcore.key_rate(counted).privacy_amplification <= entropy


@pytest.mark.parametrize(
    ("scheme", "source", "receiver"),
    [
        ("active", {}, {}),
        pytest.param("passive", {"intensities": LASER}, {}, marks=slow),
        pytest.param("active", {"intensities": LASER}, {"efficiency_tolerance": 0.03}, marks=slow),
        pytest.param("passive", {}, {"key_basis_probability": 0.5}, marks=slow),
        pytest.param("passive", {}, {"key_basis_probability": 0.3, "efficiency_tolerance": 0.03}, marks=slow),
    ],
)
def test_any_optics_keep_a_plan_for_unknown_ones_and_break_one_for_exact_ones(
    scheme, source, receiver, tmp_path
):
    rng = np.random.default_rng(2)
    exact = scenario_of(preset(rng, scheme) | receiver, **source)
    table = exact["receiver"]["efficiency"]
    table.update({name: [0.8 * each for each in table[name]] for name in list(table)[1::2]})
    truths = [any_optics(rng, exact["receiver"], degrees) for degrees in (0, 5, 45)]
    game, secret = planned(exact | {"receiver": exact["receiver"] | {"optics": "unknown"}}, tmp_path)
    assert -0.02 * secret < max(best_excess(replace(game, bob=bob), rng) for bob in truths) < ROUNDING

    exact["receiver"].pop("efficiency_tolerance", None)
    game, secret = planned(exact, tmp_path)
    assert any(best_excess(replace(game, bob=bob), rng) > 0.002 * secret for bob in truths)


@pytest.mark.parametrize(
    ("kind", "states", "source"),
    [
        ("active", "HVDA", {}),
        pytest.param("passive", "HVD", {"intensities": LASER}, marks=slow),
        pytest.param("three settings", "HVDARL", {}, marks=slow),
    ],
)
def test_states_within_the_tolerance_keep_its_plan_and_break_one_for_exact_states(
    kind, states, source, tmp_path
):
    rng = np.random.default_rng(3)
    exact = scenario_of(random_receiver(rng, kind), states, rng, **source)
    tolerant = exact | {"source": exact["source"] | {"state_tolerance_deg": 1.0}}
    truths = [true_source(np.random.default_rng(0), tolerant["source"], sign) for sign in (1, -1)]
    game, secret = planned(tolerant, tmp_path)
    assert -0.05 * secret < max(best_excess(replace(game, alice=alice), rng) for alice in truths) < ROUNDING

    game, secret = planned(exact, tmp_path)
    assert max(best_excess(replace(game, alice=alice), rng) for alice in truths) > 1e-4 * secret


@pytest.mark.parametrize("scheme", ["active", pytest.param("passive", marks=slow)])
def test_the_premise_holds_with_key_from_both_bases(scheme, tmp_path):
    rng = np.random.default_rng(4)
    scenario = scenario_of(random_receiver(rng, scheme), rng=rng, key_bases="both")
    scenario["finite"]["test_fraction"] = 0.2
    assert_holds_narrowly(planned(scenario, tmp_path)[0], rng)


@pytest.mark.parametrize(
    ("scheme", "with_witness", "source"),
    [
        ("active", False, {}),
        pytest.param("active", True, {"intensities": LASER}, marks=slow),
        pytest.param("passive", False, {"intensities": LASER}, marks=slow),
        pytest.param("passive", True, {}, marks=slow),
    ],
)
def test_the_premise_holds_for_the_scores_of_a_sifted_table(scheme, with_witness, source, tmp_path):
    rng = np.random.default_rng(5)
    game, _ = planned(scenario_of(preset(rng, scheme), **source), tmp_path, with_witness)
    assert_holds_narrowly(game, rng, bits=0.05)


@slow
@pytest.mark.parametrize(
    ("kind", "memory"), [("active", {"hold_off_ns": 2}), ("slots", {"afterpulse_probability": 0.02})]
)
def test_detectors_with_memory_keep_their_plan_and_break_one_that_ignores_it(kind, memory, tmp_path):
    rng = np.random.default_rng(6)
    receiver = random_receiver(rng, kind) | {"dark_count": 4e-3}
    game, _ = planned(scenario_of(receiver | memory, clock_rate_hz=1e9), tmp_path)
    assert_holds_narrowly(game, rng)

    ignorant, secret = planned(scenario_of(receiver), tmp_path)
    assert best_excess(replace(game, scores=ignorant.scores, order=ignorant.order), rng) > 0.01 * secret


MEMORY = {"hold_off_ns": 2, "afterpulse_probability": 0.01}


@slow
@pytest.mark.parametrize(
    ("kind", "source", "receiver"),
    [
        ("passive", {"key_bases": "both"}, MEMORY | {"optics": "unknown", "efficiency_tolerance": 0.03}),
        ("active", {"state_tolerance_deg": 0.5}, {"optics": "unknown", "dark_count_tolerance": 0.8}),
        ("active", {"key_bases": "both", "intensities": LASER}, MEMORY | {"dark_count_tolerance": 0.8}),
        ("slots", {"state_tolerance_deg": 0.5, "state_probabilities": {"H": 0.4, "V": 0.6}}, MEMORY),
        ("three settings", {"state_tolerance_deg": 0.5}, {"efficiency_tolerance": 0.03, "hold_off_ns": 2}),
    ],
)
def test_the_premise_holds_where_flaws_combine(kind, source, receiver, tmp_path):
    rng = np.random.default_rng(7)
    section = random_receiver(rng, kind) | receiver
    scenario = scenario_of(section, rng=rng, clock_rate_hz=1e9, **source)
    scenario["finite"]["test_fraction"] = 0.2
    game, secret = planned(scenario, tmp_path)
    excesses = []
    for degrees in (0, 20):
        is_unknown = section.get("optics") == "unknown"
        bob = any_optics(rng, section, degrees) if is_unknown else true_receiver(rng, section)
        excesses.append(best_excess(replace(game, alice=true_source(rng, scenario["source"]), bob=bob), rng))
    assert -0.1 * secret < max(excesses) < ROUNDING


@pytest.mark.parametrize("kind", ["active", pytest.param("slots", marks=slow)])
def test_a_column_for_each_output_keeps_its_plan_and_breaks_one_for_shared_columns(kind, tmp_path):
    """In one mode the key arm's outputs are 10% brighter than their detectors' columns say, and the others
    10% dimmer. In the other mode it is the reverse."""
    rng = np.random.default_rng(8)
    shared = preset(rng, kind, modes=1) if kind == "active" else custom(rng, kind, modes=1)
    outputs = stated_receiver(shared).outputs
    signs = {o.name: 1 if o.name in ("H", "V", "early", "mid") else -1 for o in outputs}
    table = {
        o.name: (shared["efficiency"][o.detector][0] * (1 + signs[o.name] * np.array([0.1, -0.1]))).tolist()
        for o in outputs
    }
    game, _ = planned(scenario_of(shared | {"efficiency": table}), tmp_path)
    assert_holds_narrowly(game, rng)

    ignorant, secret = planned(scenario_of(shared), tmp_path)
    assert best_excess(replace(ignorant, bob=game.bob), rng) > 0.002 * secret


SWAPPING = {
    "scheme": "active",
    "efficiency": {"H/D": [0.8, 0.3], "V/A": [0.3, 0.8]},
    "key_basis_probability": 0.6,
    "dark_count": 1e-3,
    "swap_detectors": True,
}


@pytest.mark.parametrize(
    ("receiver", "source", "sifted_with_witness"),
    [
        ({}, {}, None),
        pytest.param({"afterpulse_probability": 0.01}, {}, None, marks=slow),
        pytest.param({}, {"intensities": LASER}, False, marks=slow),
    ],
)
def test_swapped_detectors_keep_their_plan_and_fixed_ones_break_it(
    receiver, source, sifted_with_witness, tmp_path
):
    rng = np.random.default_rng(9)
    game, secret = planned(scenario_of(SWAPPING | receiver, **source), tmp_path, sifted_with_witness)
    game = replace(game, most_photons=2)
    assert -0.01 * secret < best_excess(game, rng) < ROUNDING

    outputs = game.bob.outputs
    stuck = [each._replace(operators=outputs[d % 4].operators) for d, each in enumerate(outputs)]
    assert best_excess(replace(game, bob=replace(game.bob, outputs=stuck)), rng) > 0.05 * secret
