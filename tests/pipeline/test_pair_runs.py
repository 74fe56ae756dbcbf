"""Runs of an entangled link: their lengths, and the guards on what was logged."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import yaml

import qkdcore
from qkdcore._caveats.doubts import ADJOINING_SLOTS, table_warnings
from qkdcore._caveats.guard_messages import in_words
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._input import load_scenario, read_run
from qkdcore._model.parts import parts_of
from qkdcore._observations import observe
from qkdcore._report.terminal import describe_rate, describe_verification
from qkdcore._tallies import detection_probability, error_rate, kept_probability
from tests.support.cases import ROOT, binary_entropy, with_counts

EXAMPLES = ROOT / "docs" / "examples"
SINGLES = ["H", "V", "D", "A"]
CLICKS = ["".join(each) for size in range(1, 5) for each in combinations(SINGLES, size)]
STATION = {"scheme": "passive", "efficiency": dict.fromkeys(SINGLES, 0.5), "dark_count": 1e-7}
ROUNDS = 10**9
LINK = {
    "source": {"pairs_per_round": 0.05},
    "alice": STATION,
    "receiver": STATION,
    "channel": {"alice_loss_db": 6, "loss_db": 10, "depolarization": 0.02},
    "analysis": {"photons": 1},
    "finite": {"rounds": ROUNDS},
}


def changed(scenario, **sections):
    return scenario | {name: scenario.get(name, {}) | own for name, own in sections.items()}


BOTH = changed(LINK, source={"key_bases": "both"})
DEAD = changed(LINK, source={"clock_rate_hz": 1e8}, alice={"dead_time_ns": 50}, receiver={"dead_time_ns": 30})


@cache
def plan():
    return qkdcore.make_plan(LINK)


def multiple(labels):
    return [name for name in labels.values if set(name) <= set(SINGLES) and len(name) > 1]


def dropped(run, side, among=slice(None)):
    """What a logger makes of the run if it takes several clicks on one side for none."""
    run, other = run.copy(), "alice" if side == "outcome" else "outcome"
    lost = {side: multiple(run[side]), other: among}
    run.loc[{side: "none", other: among}] += run.loc[lost].sum(side)
    run.loc[lost] = 0
    return run


def pooled(run):
    for side in ("alice", "outcome"):
        names = [name if name not in multiple(run[side]) else "several" for name in run[side].values]
        run = run.assign_coords({side: names}).groupby(side).sum()
    return run


def logged(scenario, run):
    loaded = load_scenario(scenario)
    with in_words():
        require_logged(loaded, read_run(run, loaded, None))


def test_the_length_is_the_sum_of_the_named_scores():
    run, forecast = qkdcore.simulate(LINK, 1), plan().forecast
    scores, total = forecast.scores["pairs"], Fraction(0)
    for (_, hers, his), count in run.to_series().items():
        is_key = hers in ("H", "V") and his in ("H", "V")
        total += count * Fraction(scores["key"] if is_key else scores[hers][his])
    fixed = 50 + math.log2(1e10) / (1 - 1 / forecast.renyi_order) - 1
    result = plan().length(run, forecast.leak * ROUNDS)
    assert result.key_length == math.floor(total - fixed - forecast.leak * ROUNDS)
    assert result.key_length == pytest.approx(forecast.key_length, rel=0.15)
    assert result.warnings == [ADJOINING_SLOTS]
    assert not result.stale

    key = run.sel(intensity="pairs", alice=["H", "V"], outcome=["H", "V"]).values
    assert result.error_rate == pytest.approx(1 - np.trace(key) / key.sum())
    coincidences = run.drop_sel(alice="none", outcome="none").sum()
    assert result.detection_probability == pytest.approx(float(coincidences) / ROUNDS)


def test_pooling_the_multiple_clicks_costs_little():
    run = qkdcore.simulate(LINK, 2)
    full, coarse = (plan().length(table, 2e4).key_length for table in (run, pooled(run)))
    assert coarse == pytest.approx(full, rel=0.05)


def test_the_error_rate_does_not_depend_on_which_outputs_agree():
    links = [load_scenario(changed(LINK, channel={"misalignment_deg": turn})) for turn in (0, 90)]
    same, opposite = (error_rate(link, observe(link)) for link in links)
    assert 0.01 < same < 0.04
    assert opposite == pytest.approx(same)


def test_the_detection_probability_is_that_of_a_coincidence():
    link = load_scenario(changed(LINK, alice={"dark_count": 0}, receiver={"dark_count": 0}))
    hers, his = 0.5 * 10**-0.6, 0.5 * 10**-1
    either = hers + his - hers * his
    wanted = 1 - math.exp(-0.05 * hers) - math.exp(-0.05 * his) + math.exp(-0.05 * either)
    assert detection_probability(link, observe(link)) == pytest.approx(wanted)


@pytest.mark.parametrize("form", [lambda run: run, pooled], ids=["full", "pooled"])
@pytest.mark.parametrize(("side", "owner"), [("outcome", "Bob"), ("alice", "Alice")])
@pytest.mark.parametrize("among", [slice(None), CLICKS], ids=["all", "coincident"])
def test_dropped_multiple_clicks_are_refused(side, owner, among, form):
    run = dropped(qkdcore.simulate(LINK, 3, rounds=1e10), side, among)
    with pytest.raises(qkdcore.InconsistentDataError, match=f"{owner}'s .* dropped or resolved"):
        logged(LINK, form(run))


def forged(coincidences, lone_multiples=0):
    """Eve sends both sides a bright pulse of one polarization. Only rounds in her basis survive."""
    run = qkdcore.simulate(LINK, 4) * 0
    for name in SINGLES:
        run.loc[{"alice": name, "outcome": name}] = coincidences // 4
    for name in multiple(run.alice):
        run.loc[{"alice": name, "outcome": "none"}] = lone_multiples
        run.loc[{"alice": "none", "outcome": name}] = lone_multiples
    run.loc[{"alice": "none", "outcome": "none"}] = ROUNDS - run.sum()
    return run


@pytest.mark.parametrize("coincidences", [200_000, 4000])
@pytest.mark.parametrize(("lone_multiples", "what"), [(0, "rounds"), (300, "coincidences")])
def test_rare_bright_pulses_cannot_hide_a_logger_that_drops(coincidences, lone_multiples, what):
    run = forged(coincidences, lone_multiples)
    logged(LINK, run)  # the single clicks imply too few double ones to tell
    with pytest.raises(qkdcore.InconsistentDataError, match=f"no {what} with several .* its plan expects"):
        plan().length(run, 0)


@pytest.mark.parametrize("lone_multiples", [0, 300])
def test_no_plan_is_made_from_the_counts_of_a_logger_that_drops(lone_multiples, tmp_path):
    """Independent pairs would give 6 × 70,000² ÷ 10⁹ = 29 double clicks, and none has the chance 2e-13."""
    forged(280_000, lone_multiples).to_series().unstack().to_csv(tmp_path / "run.csv")
    with pytest.raises(qkdcore.InconsistentDataError, match=r"imply about 29, .* dropped"):
        qkdcore.make_plan(with_counts(LINK | {"source": {}}, tmp_path / "run.csv"))


def test_simulated_multiple_clicks_get_no_length():
    table = read_run(pooled(qkdcore.simulate(LINK, 2)), load_scenario(LINK), None)
    with pytest.raises(qkdcore.InputError, match="only coincidences and singles"):
        plan()._open.length_of_table(replace(table, has_simulated_multiples=True), 0)


def test_a_dim_station_without_multiple_clicks_gets_a_warning():
    link = changed(LINK, channel={"loss_db": 30})
    run, loaded = dropped(qkdcore.simulate(link, 5), "outcome", CLICKS), load_scenario(link)
    logged(link, run)
    (warning,) = table_warnings(loaded, read_run(run, loaded, None))
    assert "no coincidence with several clicks at Bob's" in warning


@pytest.mark.slow
def test_a_rate_from_a_papers_table_is_called_a_forecast(tmp_path):
    example = yaml.safe_load((EXAMPLES / "entangled-paper.yaml").read_text())
    example.pop("finite", None)
    example["counts"]["file"] = str(EXAMPLES / example["counts"]["file"])
    result = qkdcore.key_rate(example, certificate=tmp_path / "proof.h5")
    for text in (describe_rate(result), describe_verification(qkdcore.verify(tmp_path / "proof.h5"))):
        headline = " ".join(text.split("Warning:")[0].lower().split())
        assert "forecast" in headline and "no security claim" in headline


@pytest.mark.parametrize("seed", range(6))
def test_honest_links_are_not_refused(seed):
    rng = np.random.default_rng(seed)
    active = {"scheme": "active", "efficiency": {"H/D": [0.5, 0.2], "V/A": [0.2, 0.5]}}
    link = changed(
        LINK,
        source={
            "pairs_per_round": 10 ** rng.uniform(-2, 0),
            "pair_statistics": ["poisson", "thermal"][seed % 2],
        },
        channel={"alice_loss_db": rng.uniform(0, 10), "loss_db": rng.uniform(0, 10)},
        **{["alice", "receiver"][seed % 2]: active if seed > 1 else {}},
    )
    run = qkdcore.simulate(link, seed, rounds=1e12)
    logged(link, run)
    with pytest.raises(qkdcore.InconsistentDataError, match="dropped"):
        logged(link, dropped(run, "alice"))


def test_a_drifted_link_is_fitted_without_the_solver(monkeypatch):
    scoring = plan()
    monkeypatch.setattr("qkdcore._fit.run_fits.RunFits._solve", None)
    drift = {"alice_loss_db": 4, "loss_db": 13, "depolarization": 0.08, "misalignment_deg": 3}
    result = scoring.length(
        qkdcore.simulate(changed(LINK, source={"pairs_per_round": 0.07}, channel=drift), 6), 0
    )
    assert result.stale


@pytest.mark.parametrize(("column", "section"), [("followed", "receiver"), ("alice_followed", "alice")])
def test_each_station_counts_its_own_followed_rounds(column, section):
    noisy = changed(DEAD, **{section: {"dark_count": 1e-3}})
    run = qkdcore.simulate(noisy, 7)
    logged(noisy, run)
    run.loc[{"outcome": column}] = 0
    with pytest.raises(qkdcore.InconsistentDataError, match=f"`{column}` .* {section}.dead_time_ns"):
        logged(noisy, run)


def test_vetoed_rounds_must_stay_in_the_table():
    bright = changed(LINK, source={"clock_rate_hz": 1e8, "pairs_per_round": 0.5})
    with pytest.raises(qkdcore.InconsistentDataError, match=r"alice\.hold_off_ns"):
        logged(changed(bright, alice={"hold_off_ns": 300}), qkdcore.simulate(bright, 8))


@pytest.mark.slow
@pytest.mark.parametrize("bases", [{}, {"key_bases": "both"}])
def test_a_run_with_dead_times_gets_about_its_forecast(bases):
    link = changed(DEAD, source=bases)
    own = qkdcore.make_plan(link)
    result = own.length(qkdcore.simulate(link, 9), own.forecast.leak * ROUNDS)
    assert result.key_length == pytest.approx(own.forecast.key_length, rel=0.15)
    assert result.veto_cost > 0
    assert not any("followed" in each for each in result.warnings)


def test_the_second_part_is_the_link_with_both_stations_letters_exchanged():
    def link(*efficiencies, key):
        hers = {"efficiency": dict(zip(SINGLES, efficiencies, strict=True)), "key_basis_probability": key}
        return load_scenario(changed(BOTH, alice=hers, receiver={"key_basis_probability": key}))

    second, mirrored = (
        parts_of(link(0.5, 0.4, 0.3, 0.2, key=0.75))[1],
        parts_of(link(0.3, 0.2, 0.5, 0.4, key=0.25))[0],
    )
    tables = []
    for part, order in ((second, "DAHV"), (mirrored, "HVDA")):
        seen = observe(part)
        assert part.source.states[:2] == part.receiver.layout.names_in("key") == tuple(order[:2])
        tables.append(seen.estimate[:4, [seen.events.index(name) for name in order]])
    assert tables[0] == pytest.approx(tables[1], rel=1e-12)


@pytest.mark.slow
def test_both_bases_give_nearly_twice_the_key_of_one(tmp_path):
    qkdcore.key_rate(BOTH, certificate=tmp_path / "plan.h5")
    both = qkdcore.load_plan(tmp_path / "plan.h5")
    assert 1.95 < both.forecast.key_length / plan().forecast.key_length < 2.001
    for form in (lambda run: run, pooled):
        result = both.length(form(qkdcore.simulate(BOTH, 10)), both.forecast.leak * ROUNDS)
        assert result.key_length == pytest.approx(both.forecast.key_length, rel=0.15)


@pytest.mark.slow
def test_a_link_like_that_of_micius_gives_hundreds_of_bits():
    """Yin et al. (2020) sifted 3,100 bits with 4.51% errors over 1,120 km. The analysis of Lim et al. (2021)
    leaves about ten of them."""
    link = changed(
        BOTH,
        source={"pairs_per_round": 0.015},
        alice={"dark_count": 2e-7},
        receiver={"dark_count": 2e-7},
        channel={"alice_loss_db": 29, "loss_db": 29, "depolarization": 0.07416},
        analysis={"photons": 2, "error_correction_efficiency": 1.19},
        finite={"rounds": 1.025e12, "secrecy": 1e-6},
    )
    result, loaded = qkdcore.key_rate(link), load_scenario(link)
    assert kept_probability(loaded, observe(loaded)) * 1.025e12 == pytest.approx(3100, abs=1)
    assert result.error_rate == pytest.approx(0.0451, abs=1e-5)
    assert 400 < result.key_length < 3100 * (1 - 2.19 * binary_entropy(0.0451))


def test_povm_and_minima_of_either_station():
    hers = {"scheme": "active", "efficiency": {"H/D": 0.5, "V/A": 0.3}, "dark_count": 1e-6}
    link, alone = LINK | {"alice": hers}, {"receiver": hers, "channel": {"loss_db": 1}}
    assert qkdcore.povm(link, photons=2, station="alice").identical(qkdcore.povm(alone, photons=2))
    assert qkdcore.povm(link, photons=1).sizes["detector"] == 4
    own, plain = qkdcore.minima(link, photons=3, station="alice"), qkdcore.minima(alone, photons=3)
    assert own.isel(witness=0).equals(plain.isel(witness=0))
    with pytest.raises(qkdcore.InputError, match="only in an entangled link"):
        qkdcore.povm(alone, station="alice")
