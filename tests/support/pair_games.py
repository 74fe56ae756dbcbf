"""Entangled links as scenarios, and as the true stations that Eve attacks."""

from collections import Counter, defaultdict
from itertools import product

import qkdcore
from tests.oracles.entangled import Link, PairGame, row_names
from tests.oracles.true_devices import stated_receiver
from tests.support.sampled_counts import write_run


def pair_scenario(alice, bob, **source):
    """A short and noisy link, on which every kind of record is common."""
    return {
        "source": {"pairs_per_round": 0.03, "clock_rate_hz": 1e9, **source},
        "alice": alice,
        "receiver": bob,
        "channel": {"alice_transmission": 0.8, "transmission": 0.6, "depolarization": 0.02},
        "finite": {"rounds": 10**9},
    }


def stated_link(scenario):
    key_bases = 2 if scenario["source"].get("key_bases") == "both" else 1
    return Link(stated_receiver(scenario["alice"]), stated_receiver(scenario["receiver"]), key_bases)


def pair_game(scenario):
    """The plan's game on the stated stations."""
    plan = qkdcore.key_rate(scenario)
    assert plan.privacy_amplification > 1e-4
    test_fraction = scenario["finite"].get("test_fraction", 0)
    return PairGame(stated_link(scenario), plan.scores["pairs"], plan.renyi_order, test_fraction)


def pair_table(link, counts):
    """(intensity, her outcome) → his → count, from counts[her outcome, his]."""
    table = defaultdict(Counter)
    for (hers, his), count in zip(
        product(row_names(link.alice), row_names(link.bob)), counts.flat, strict=True
    ):
        table["pairs", hers][his] += int(count)
    return table


def counted_pairs(scenario, table, folder):
    """The same stations with this table, for an asymptotic rate."""
    source = {key: value for key, value in scenario["source"].items() if key != "pairs_per_round"}
    stations = {side: scenario[side] for side in ("alice", "receiver")}
    return stations | {"source": source, "counts": {"file": str(write_run(folder / "pairs.csv", table))}}
