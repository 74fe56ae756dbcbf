"""Explicit states of up to three photons at each station break no plan's premise, and have no less entropy
than is certified."""

from dataclasses import replace

import numpy as np
import pytest

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._model.pair_link import simulate_pairs
from tests.oracles.entangled import honest_statistics, many_photons, with_operators
from tests.oracles.true_devices import AXES, PAULI, projector
from tests.support.drawn_devices import askew, custom, preset, true_receiver
from tests.support.games import ROUNDING
from tests.support.pair_games import counted_pairs, pair_game, pair_scenario, pair_table, stated_link
from tests.support.sampled_counts import write_run

STEPS = 40
slow = pytest.mark.slow


def station(rng, kind, modes=1):
    if kind == "slots":
        return custom(rng, kind, modes)
    return preset(rng, kind, modes) | {"optics": {x: askew(rng, x, purity=0.99) for x in "HVDA"}}


def behind_channel(stated, transmission, depolarization=0.0, misalignment_deg=0.0):
    """The station with its arm, as an average over Pauli errors after a turn."""
    angle = np.radians(misalignment_deg)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    errors = [np.sqrt(1 - 0.75 * depolarization) * np.eye(2), *np.sqrt(depolarization / 4) * PAULI]
    return with_operators(
        stated, lambda e: transmission * sum((k @ turn).conj().T @ e @ k @ turn for k in errors)
    )


@pytest.mark.parametrize(
    ("kinds", "statistics"),
    [(("passive", "active"), "poisson"), (("active", "slots"), "thermal"), (("slots", "passive"), "thermal")],
)
def test_the_simulated_link_is_that_of_explicit_pairs(kinds, statistics):
    rng = np.random.default_rng(0)
    scenario = pair_scenario(*(station(rng, kind) for kind in kinds), pair_statistics=statistics)
    scenario["channel"] |= {"depolarization": 0.1, "misalignment_deg": 7.0}
    link, loaded = stated_link(scenario), load_scenario(scenario)
    link = replace(link, alice=behind_channel(link.alice, 0.8), bob=behind_channel(link.bob, 0.6, 0.1, 7))
    explicit = honest_statistics(link, 0.03, statistics == "thermal", most_pairs=4)
    rows = [link.alice.names.index(name) for name in loaded.source.states]
    columns = [link.bob.names.index(name) for name in loaded.receiver.layout.names]
    simulated = simulate_pairs(loaded.receiver, loaded.data, loaded.source).outcomes[0, 0].astype(float)
    left_out = 1 - explicit.sum()
    assert left_out < 1e-8
    assert np.allclose(simulated, explicit[np.ix_(rows, columns)], rtol=1e-12, atol=left_out)


def greatest_excess(game, rng, most_photons):
    return max(game.best_excess(each, rng, STEPS) for each in game.link.arrivals(most_photons).values())


@pytest.mark.parametrize(
    ("kinds", "modes"),
    [
        (("passive", "passive"), (1, 1)),
        pytest.param(("active", "active"), (1, 2), marks=slow),
        pytest.param(("slots", "passive"), (2, 1), marks=slow),
        pytest.param(("passive", "slots"), (2, 1), marks=slow),
    ],
)
def test_no_state_breaks_the_premise(kinds, modes):
    rng = np.random.default_rng(1)
    game = pair_game(pair_scenario(*(station(rng, *each) for each in zip(kinds, modes, strict=True))))
    assert greatest_excess(game, rng, 3) < ROUNDING
    # A search that missed the best state would not notice a hundredth of a bit for each key round.
    keen = replace(game, scores=game.scores | {"key": game.scores["key"] + 0.01})
    assert greatest_excess(keen, rng, 1) > ROUNDING


@pytest.mark.parametrize(
    ("kinds", "flaws", "source"),
    [
        pytest.param(("passive", "passive"), {"dark_count_tolerance": 0.8}, {}, marks=slow),
        pytest.param(("active", "passive"), {"dark_count_tolerance": 0.8}, {}, marks=slow),
        pytest.param(
            ("passive", "active"), {"efficiency_tolerance": 0.02}, {"key_bases": "both"}, marks=slow
        ),
    ],
)
def test_stations_within_their_ranges_keep_that_plan_and_break_one_for_exact_ones(kinds, flaws, source):
    rng = np.random.default_rng(2)
    exact = pair_scenario(*(preset(rng, kind, modes=1) for kind in kinds), **source)
    exact["finite"]["test_fraction"] = 0.2
    tolerant = exact | {side: exact[side] | flaws for side in ("alice", "receiver")}
    game, ignorant = pair_game(tolerant), pair_game(exact)
    truths = [
        replace(
            game.link,
            alice=true_receiver(rng, tolerant["alice"]),
            bob=true_receiver(rng, tolerant["receiver"]),
        )
        for _ in range(3)
    ]
    assert max(greatest_excess(replace(game, link=each), rng, 2) for each in truths) < ROUNDING
    assert any(greatest_excess(replace(ignorant, link=each), rng, 1) > 1e-6 for each in truths)


@pytest.mark.parametrize("kinds", [("passive", "passive"), pytest.param(("active", "slots"), marks=slow)])
def test_no_mixture_of_states_has_less_entropy_than_is_certified(kinds, tmp_path):
    """Eve's best state against raised scores has the least entropy that its statistics allow."""
    rng = np.random.default_rng(3)
    scenario = pair_scenario(*(station(rng, kind) for kind in kinds))
    game = pair_game(scenario)
    keen = replace(game, scores=game.scores | {"key": game.scores["key"] + 0.05})
    arrivals = game.link.arrivals(3)
    states = {photons: keen.search(arrival, rng, STEPS) for photons, arrival in arrivals.items()}
    for share_of_others in (1e-5, 2e-3):
        shares = {photons: share_of_others * rng.random() for photons in arrivals}
        shares[(0,), (0,)] = 1 - sum(shares.values()) + shares[(0,), (0,)]
        statistics, entropy = (
            sum(shares[photons] * measure(arrivals[photons], state) for photons, state in states.items())
            for measure in (game.link.statistics, game.link.entropy)
        )
        counted = counted_pairs(scenario, pair_table(game.link, np.round(1e12 * statistics)), tmp_path)
        certified = qkdcore.key_rate(counted).privacy_amplification
        assert 0.9 * entropy < certified <= entropy


@slow
def test_an_honest_table_from_explicit_pairs_gets_nearly_the_simulated_rate(tmp_path):
    rng = np.random.default_rng(4)
    scenario = pair_scenario(preset(rng, "passive", modes=1), preset(rng, "passive", modes=1))
    del scenario["finite"]
    link = stated_link(scenario)
    seen = replace(link, alice=behind_channel(link.alice, 0.8), bob=behind_channel(link.bob, 0.6, 0.02))
    table = pair_table(link, np.round(1e9 * honest_statistics(seen, 0.03, False, most_pairs=4)))
    counted, simulated = (
        qkdcore.key_rate(each) for each in (counted_pairs(scenario, table, tmp_path), scenario)
    )
    assert 0.9 * simulated.key_rate < counted.key_rate < simulated.key_rate


BRIGHT_STATION = {
    "scheme": "active",
    "efficiency": {"H/D": 0.7, "V/A": 0.7},
    "key_basis_probability": 0.5,
    "dark_count": 1e-7,
}
BRIGHT_LINK = pair_scenario(BRIGHT_STATION, BRIGHT_STATION)


@pytest.fixture(scope="module")
def bright_plan():
    return qkdcore.make_plan(BRIGHT_LINK)


def bright_pulses(share, drops_multiple_clicks):
    """In that share of the rounds, Eve draws the outcomes of a perfect pair, and sends each station 40
    photons polarized as its own. Single clicks show just that, so she knows every bit and causes no error."""
    link = stated_link(BRIGHT_LINK)
    is_dropped = drops_multiple_clicks * np.array([len(seen) > 1 for _, seen in link.alice.outcomes])

    def logged(x, photons):
        chances = many_photons(link.alice, projector(AXES[x]), photons)
        return chances * (1 - is_dropped) + np.eye(len(chances))[0] * (chances @ is_dropped)

    seen, dark = {x: logged(x, 40) for x in "HVDA"}, logged("H", 0)
    bright = sum((1 + AXES[x] @ AXES[y]) / 16 * np.outer(seen[x], seen[y]) for x in seen for y in seen)
    counts = np.round(1e9 * (share * bright + (1 - share) * np.outer(dark, dark)))
    counts[0, 0] += 1e9 - counts.sum()
    return pair_table(link, counts)


@pytest.mark.parametrize("share", [1e-2, 5e-4])
def test_bright_pulses_give_no_key(share, bright_plan, tmp_path):
    table = bright_pulses(share, drops_multiple_clicks=False)
    assert bright_plan.length(write_run(tmp_path / "run.csv", table), 0).key_length == 0


@pytest.mark.parametrize("share", [1e-2, 1e-3, 5e-4, 1e-5])
def test_bright_pulses_are_refused_if_a_logger_drops_multiple_clicks(share, bright_plan, tmp_path):
    table = bright_pulses(share, drops_multiple_clicks=True)
    with pytest.raises(qkdcore.InconsistentDataError, match="several clicks"):
        bright_plan.length(write_run(tmp_path / "run.csv", table), 0)
