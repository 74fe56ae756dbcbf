"""At the edge of every guard, a length stays under the entropy that an explicit attack leaves.

Eve keeps the photons that are lost, and so knows the bit unless there is none, which has the probability
exp(−μ (1 − T)). She also holds the purification of the channel's errors e, which tells her h(e) of each other
bit. With perfect detectors no proof can give more, and the plans come close.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

import qkdcore
from qkdcore._checker.runs.length import certified_length, require_run
from qkdcore._checker.runs.plans import CheckedPart, CheckedPlan, CheckedProof
from qkdcore._input import load_scenario, read_run
from qkdcore._pipeline.certify import run_scenario
from tests.support.cases import binary_entropy, decoys
from tests.support.sampled_counts import draw_run, write_run

ERRORS = 0.01
LINKS = {
    "single photons": ({"key_basis_probability": 0.7}, 0.99, 1.0),
    "single photons, mismatch": ({"key_basis_probability": 0.9}, 0.01, 0.9),
    "a laser, mismatch": (decoys(basis=0.9, tolerance=0.01), 0.05, 0.95),
}


def link(name, rounds):
    source, transmission, weaker = LINKS[name]
    return {
        "source": source,
        "receiver": {
            "scheme": "active",
            "efficiency": {"H/D": 1, "V/A": weaker},
            "key_basis_probability": 0.8,
        },
        "channel": {"transmission": transmission, "depolarization": 2 * ERRORS},
        "finite": {"rounds": rounds},
    }


def entropy(scenario, key_rounds):
    lost = 1 - scenario["channel"]["transmission"]
    intensities = scenario["source"].get("intensities", {"single": {"mean_photons": 0}}).values()
    unseen = [math.exp(-lost * each["mean_photons"]) for each in intensities]
    return float(key_rounds @ np.array(unseen)) * (1 - binary_entropy(ERRORS))


def pushed(table, rows, basis):
    """Alice sends each row 1 + rows[row] times as often, and Bob picks the key basis 1 + basis times."""
    clicks, sent, chosen = [], [], []
    for factor, cells, total, in_key in zip(
        1 + rows, table.clicks, table.sent, table.key_basis_rounds, strict=True
    ):
        check = (total - in_key * (1 + basis)) / (total - in_key)
        factors = [factor * (1 + basis)] * 3 + [factor * check] * 3
        clicks.append(tuple(round(f * count) for f, count in zip(factors, cells, strict=True)))
        sent.append(max(round(factor * total), sum(clicks[-1])))
        chosen.append(round(factor * (1 + basis) * in_key))
    return replace(table, clicks=tuple(clicks), sent=tuple(sent), key_basis_rounds=tuple(chosen))


def at_the_edge(plan, table, rows, basis):
    """The furthest that the guards let a run go in this direction."""
    spread = math.sqrt(float(np.dot(table.sent, rows**2)) + sum(table.sent) * basis**2)
    accepted, refused = 0.0, 0.1 / max(np.abs(rows).max(), abs(basis))
    while refused - accepted > 0.02 / spread:
        middle = math.sqrt(refused * max(accepted, 0.01 / spread))
        try:
            require_run(plan.scenario, pushed(table, middle * rows, middle * basis))
            accepted = middle
        except qkdcore.InconsistentDataError:
            refused = middle
    return pushed(table, accepted * rows, accepted * basis)


def edge_lengths(name, rounds, folder):
    """Length and entropy: of the expected run, and then of those at the edges."""
    scenario = link(name, rounds)
    part = CheckedPart(CheckedProof(run_scenario(load_scenario(scenario)).certificate))
    plan = CheckedPlan(part.scenario, (part,))
    table = read_run(write_run(folder / "run.csv", draw_run(scenario, rounds)), plan.scenario)
    scored = certified_length(plan, table, 0, lambda *_: [part.expected])

    shares, names = (
        np.array(table.sent, float) / rounds,
        [each.name for each in plan.scenario.source.intensities],
    )
    mean_scores = (scored.scores.disclosed * scored.counts.disclosed).sum(axis=1).astype(float)
    for row, (intensity, _) in enumerate(table.rows):
        key_rounds = table.sent[row] - scored.counts.disclosed[row].sum()
        mean_scores[row] += key_rounds * scored.scores.key[names.index(intensity)]
    steepest = mean_scores / np.array(table.sent, float)
    directions = [steepest, np.random.default_rng(0).normal(size=len(shares))]
    directions += [
        np.array([(x == state) - (x == other) for _, x in table.rows]) for state, other in ("HV", "VH", "DA")
    ]
    runs = [at_the_edge(plan, table, rows - rows @ shares, 0) for rows in directions]
    runs += [at_the_edge(plan, table, 0 * shares, basis) for basis in (1, -1)]
    results = [scored, *(certified_length(plan, run, 0, lambda *_: [part.expected]) for run in runs)]
    return [(each.key_length, entropy(scenario, each.counts.key)) for each in results]


@pytest.mark.parametrize(
    ("name", "rounds"),
    [
        pytest.param(name, 10**power, marks=[pytest.mark.slow] if (power + 2 * row) % 6 else [])
        for row, name in enumerate(LINKS)
        for power in range(8, 17, 2)
    ],
)
def test_no_accepted_run_gets_more_than_eves_entropy(name, rounds, tmp_path):
    (honest, available), *edges = edge_lengths(name, rounds, tmp_path)
    assert honest > (0.99 if name == "single photons" else 0.4) * available  # or the test would be idle
    assert max(length for length, _ in edges) > honest
    assert all(length < left for length, left in edges)
