"""Key from both bases with no sample. Eve learns the bits of one basis, and causes errors in the other."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import qkdcore
from tests.oracles.best_attacks import Game
from tests.oracles.true_devices import stated_receiver, stated_source
from tests.support.drawn_devices import preset, scenario_of, true_source
from tests.support.games import ROUNDING, best_excess, with_key_scores_raised
from tests.support.sampled_counts import draw_run, sift, write_run

ROUNDS, TRANSMISSION = 10**10, 0.5
TABLES = {"active": {"H/D": 0.8, "V/A": 0.7}, "passive": {"H": 0.8, "V": 0.75, "D": 0.7, "A": 0.78}}


def copying(game, states, error_rate):
    """Her probe's states for these two overlap by 1 − 2 × error_rate. She keeps every photon that is lost."""
    angle = np.arccos(1 - 2 * error_rate) / 2
    probes = np.array([[np.cos(angle), np.sin(angle)], [np.cos(angle), -np.sin(angle)]])
    kets = np.array([game.alice.kets[x] for x in states])
    forwarded = np.einsum("ba,bi,be->aie", kets.conj(), kets, probes)
    return [np.sqrt(1 - TRANSMISSION) * np.eye(2)[:, None], np.sqrt(TRANSMISSION) * forwarded]


@pytest.mark.parametrize("scheme", ["active", pytest.param("passive", marks=pytest.mark.slow)])
def test_no_length_exceeds_the_entropy_when_eve_attacks_one_basis(scheme, tmp_path):
    receiver = {
        "scheme": scheme,
        "efficiency": TABLES[scheme],
        "key_basis_probability": 0.65,
        "dark_count": 1e-5,
    }
    scenario = scenario_of(receiver, key_bases="both") | {
        "channel": {"transmission": TRANSMISSION, "depolarization": 0.04},
        "finite": {"rounds": ROUNDS},
    }
    qkdcore.key_rate(scenario, certificate=tmp_path / "plan.h5")
    plan = qkdcore.load_plan(tmp_path / "plan.h5")
    no_scores = {"single": {x: defaultdict(float) for x in "HVDA"}}
    game = Game(stated_source(scenario["source"]), stated_receiver(receiver), no_scores, 1.5, most_photons=1)

    for states in ("HV", "DA"):
        for error_rate, least_share in ((0.02, 0.96), (0.06, 0.93), (0.5, 0)):
            attack = copying(game, states, error_rate)
            statistics = {
                ("single", x): dict(zip(game.bob.names, row, strict=True))
                for x, row in zip("HVDA", game.statistics(attack), strict=True)
            }
            run, entropy = draw_run(scenario, ROUNDS, 0, statistics), ROUNDS * game.secrecy(attack)
            for table in (run, sift(run)):
                length = plan.length(write_run(tmp_path / "run.csv", table), 0).key_length
                assert least_share * entropy <= length <= entropy


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "degrees"), [("active", 0.5), ("passive", 0)])
def test_the_scores_of_each_basis_keep_their_own_premise(scheme, degrees):
    rng = np.random.default_rng(0)
    uneven = {"H": 0.45, "V": 0.55, "D": 0.6, "A": 0.4}
    source = {"key_bases": "both", "state_tolerance_deg": degrees, "state_probabilities": uneven}
    scenario = scenario_of(preset(rng, scheme), rng=rng, **source)
    plan, bob = qkdcore.key_rate(scenario), stated_receiver(scenario["receiver"])
    alice = replace(true_source(rng, scenario["source"]), key_bases=1)
    second_alice = replace(alice, kets={x: alice.kets[x] for x in "DAHV"}, sending=np.roll(alice.sending, 2))
    second_bob = replace(bob, outputs=[each._replace(key=not each.key) for each in bob.outputs])
    for parties in ((alice, bob, plan.scores), (second_alice, second_bob, plan.second_scores)):
        game = Game(*parties, plan.renyi_order, most_photons=3)
        assert best_excess(game, rng) < ROUNDING < best_excess(with_key_scores_raised(game, 0.1), rng)
