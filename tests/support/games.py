"""A plan as a game against Eve, and what her best attack makes of it."""

from collections import Counter
from copy import deepcopy
from dataclasses import replace

import h5py

import qkdcore
from tests.oracles.best_attacks import Game
from tests.oracles.true_devices import stated_receiver, stated_source
from tests.support.cases import with_counts
from tests.support.sampled_counts import draw_run, sift, write_run

ROUNDING = 1e-11
STEPS = 100


def _unswapped(run):
    """Each outcome with the detectors swapped is counted as its twin."""
    merged = {row: Counter() for row in run}
    for row, cells in run.items():
        for name, count in cells.items():
            merged[row][name.replace("s", "")] += count
    return merged


def planned(scenario, folder, sifted_with_witness=None):
    """The plan's game on the stated devices, and the secret bits per round that it forecasts."""
    receiver, is_sifted, given = scenario["receiver"], sifted_with_witness is not None, scenario
    if is_sifted:
        run = draw_run(scenario, scenario["finite"]["rounds"], seed=0)
        earlier = sift(_unswapped(run) if receiver.get("swap_detectors") else run, sifted_with_witness)
        given = with_counts(scenario, write_run(folder / "earlier.csv", earlier))
    plan = qkdcore.key_rate(given, certificate=folder / "plan.h5")
    assert plan.privacy_amplification > 0.005
    with h5py.File(folder / "plan.h5") as file:
        charge_price = file["multiplier_charge"][0] if "afterpulse_probability" in receiver else 0.0
    game = Game(
        stated_source(scenario["source"]),
        stated_receiver(receiver),
        plan.scores,
        plan.renyi_order,
        test_fraction=scenario["finite"].get("test_fraction", 0.0),
        holds_off="hold_off_ns" in receiver,
        afterpulse_probability=receiver.get("afterpulse_probability", 0.0),
        charge_price=charge_price,
        sifted=is_sifted,
    )
    return game, plan.privacy_amplification


def best_excess(game, rng):
    return game.excess(game.search(rng, STEPS))


def with_key_scores_raised(game, bits):
    scores = deepcopy(game.scores)
    for named in scores.values():
        named.update({name: named[name] + bits for name in ("key", "key_X") if name in named})
    return replace(game, scores=scores)


def assert_holds_narrowly(game, rng, bits=0.02):
    """A search that missed the best attack would not notice a few hundredths of a bit for each key round."""
    assert best_excess(game, rng) < ROUNDING < best_excess(with_key_scores_raised(game, bits), rng)
