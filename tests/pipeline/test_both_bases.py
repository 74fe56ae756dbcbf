"""Key from both bases with no sample: one ordinary plan for each basis, joined by the chain rule."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from flint import arb

import qkdcore
from qkdcore._checker.lengths import Sum, key_length
from qkdcore._input import load_scenario
from qkdcore._model.parts import parts_of
from qkdcore._pipeline.certify import run_scenario
from qkdcore._pipeline.planning import prove_at_order
from qkdcore._pipeline.verify import read_verified
from qkdcore._store.certificates import write_proofs
from tests.support.cases import decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, nested, sift, write_run

ROUNDS = 10**10
FINITE = {"rounds": ROUNDS}
ONE = laser_scenario(source=decoys(basis=0.5), receiver={"key_basis_probability": 0.5}, finite=FINITE)
BOTH = ONE | {"source": ONE["source"] | {"key_bases": "both"}}


@cache
def both():
    return qkdcore.make_plan(BOTH)


def test_both_bases_give_nearly_twice_the_key_of_one():
    assert 1.97 < both().forecast.key_length / qkdcore.key_rate(ONE).key_length < 2.0001


def test_the_length_is_that_of_the_formula():
    run, forecast = draw_run(BOTH, ROUNDS, seed=1), both().forecast
    sums, announcing = [], 0
    for states, scores in (("HV", forecast.scores), ("DA", forecast.second_scores)):
        total, key_rounds = Fraction(0), 0
        for (name, state), cells in run.items():
            for outcome, count in cells.items():
                is_key = state in states and outcome in (*states, states)
                total += count * Fraction(scores[name]["key"] if is_key else scores[name][state][outcome])
                key_rounds += count * is_key
        sums.append(math.floor(total))
        announcing += math.ceil(math.log2(key_rounds + 1))
    beta = 1 - 1 / forecast.renyi_order
    result = both().length(nested(run), 5e6)
    assert result.announced_sums == sums
    assert result.key_length == math.floor(sum(sums) - announcing - 5e6 - 50 - 2 * math.log2(1e10) / beta + 1)


@pytest.mark.parametrize(("second", "is_aborted"), [(-0.5, True), (0, False), (1000.5, False), (1001, True)])
def test_a_sum_outside_its_range_aborts_the_run(second, is_aborted):
    sums = [Sum(arb(10**6), arb(0), arb(10**7)), Sum(arb(second), arb(0), arb(1000))]
    assert (key_length(load_scenario(BOTH), 1.1, sums, 0) == 0) == is_aborted


def test_errors_in_one_basis_cost_the_other_its_key():
    """Eve measures every pulse in Z, which the rounds of Z do not show."""
    single = BOTH | {"source": {"key_bases": "both"}, "channel": {"transmission": 0.5}}
    single["receiver"] = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
    run = draw_run(single, ROUNDS)
    for state in "DA":
        cells = run["single", state]
        cells["D"] = cells["A"] = (cells["D"] + cells["A"]) // 2
    result = qkdcore.make_plan(single | {"channel": {"transmission": 0.5, "depolarization": 0.02}}).length(
        nested(run), 0
    )
    assert result.announced_sums[0] < 0 < result.announced_sums[1]
    assert result.key_length == 0 and "aborted" in result.no_key_reason


@pytest.mark.parametrize("witness", [True, False])
def test_a_sifted_table_gets_about_the_same(witness):
    run, leak = draw_run(BOTH, ROUNDS), both().forecast.leak * ROUNDS
    result = both().length(nested(sift(run, witness)), leak)
    assert 0.97 < result.key_length / both().forecast.key_length < 1.001
    assert result.key_length == pytest.approx(result.forecast_length, rel=2e-3) and not result.stale
    assert result.second_scores["decoy"]["Z"]["error"] < -1 < result.scores["decoy"]["Z"]["other"]


def test_a_table_must_show_the_errors_of_both_bases():
    run = draw_run(BOTH, ROUNDS)
    for (_, state), cells in run.items():
        kept = ("H", "V", "HV") if state in "HV" else ("D", "A", "DA")
        cells |= {"key": sum(cells[outcome] for outcome in kept)} | dict.fromkeys(kept, 0)
    with pytest.raises(qkdcore.InputError, match="key"):
        both().length(nested(run), 0)


@pytest.mark.parametrize("scheme", ["active", pytest.param("passive", marks=pytest.mark.slow)])
def test_the_second_part_is_the_link_with_its_letters_exchanged(scheme):
    """Written by hand, as its mirror image in the axis between H and D."""

    def link(order, alice, bob, turn):
        means = dict(zip(order, (0.5, 0.49, 0.45, 0.47), strict=True))
        source = decoys(basis=alice) | {"state_tolerance_deg": 0.2}
        source["intensities"]["signal"]["mean_photons"] = means
        receiver = {"key_basis_probability": bob}
        if scheme == "passive":
            receiver["efficiency"] = dict(zip(order, (0.2, 0.19, 0.15, 0.17), strict=True))
        return laser_scenario(
            scheme, 1, source=source, receiver=receiver, channel={"misalignment_deg": turn}, finite=FINITE
        )

    whole = link("HVDA", 0.7, 0.6, 2)
    whole["source"]["key_bases"] = "both"
    second = run_scenario(parts_of(load_scenario(whole))[1]).result
    assert second.key_length == pytest.approx(
        qkdcore.key_rate(link("DAHV", 0.3, 0.4, -2)).key_length, rel=1e-3
    )
    assert second.key_length > 0


def test_a_file_needs_each_part_once_and_at_one_order(tmp_path):
    both().save(tmp_path / "plan.h5")
    verified = read_verified(tmp_path / "plan.h5")
    assert qkdcore.verify(tmp_path / "plan.h5").key_length == both().forecast.key_length
    first, second = (part.own.certificate for part in verified.plan.parts)
    for proofs, refusal in (
        ([first], "has no proof"),
        ([first, second, second], "two sets of scores"),
        ([first, prove_at_order(second, 1.001)], "different Rényi orders"),
    ):
        write_proofs(
            tmp_path / "forged.h5", verified.stored.scenario, proofs, verified.proven, verified.observations
        )
        with pytest.raises(qkdcore.CertificationError, match=refusal):
            qkdcore.verify(tmp_path / "forged.h5")
    with pytest.raises(qkdcore.CertificationError, match="not those of the parts"):
        replace(verified.plan, parts=verified.plan.parts[:1] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("form", [dict, sift])
def test_a_plan_from_counts_of_unequal_bases(form, tmp_path):
    link = laser_scenario(modes=1, source=decoys() | {"key_bases": "both"}, finite=FINITE)
    earlier, later = (form(draw_run(link, ROUNDS, seed)) for seed in (1, 2))
    plan = qkdcore.make_plan(with_counts(link, write_run(tmp_path / "run.csv", earlier)))
    simulated = qkdcore.key_rate(link)
    assert plan.length(nested(later), simulated.leak * ROUNDS).key_length == pytest.approx(
        simulated.key_length, rel=0.03
    )
    with pytest.raises(qkdcore.InputError, match="same counts"):
        plan.length(nested(earlier), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "source", "receiver"),
    [
        ("active", {"side_channels": {"state": 1e-7}, "patterning": 0.002, "memory_rounds": 1}, {}),
        ("active", {}, {"swap_detectors": True}),
        ("passive", {}, {"optics": "unknown"}),
        ("passive", {"clock_rate_hz": 1e8}, {"dead_time_ns": 30, "afterpulse_probability": 0.002}),
    ],
)
def test_it_combines_with_the_flaws(scheme, source, receiver):
    one = laser_scenario(
        scheme,
        1,
        source=decoys(basis=0.5) | source,
        receiver={"key_basis_probability": 0.5} | receiver,
        finite=FINITE,
    )
    link = one | {"source": one["source"] | {"key_bases": "both"}}
    plan = qkdcore.make_plan(link)
    assert 1.85 < plan.forecast.key_length / qkdcore.key_rate(one).key_length < 2.15
    result = plan.length(qkdcore.simulate(link, seed=1), plan.forecast.leak * ROUNDS)
    assert result.key_length == pytest.approx(plan.forecast.key_length, rel=0.03)
