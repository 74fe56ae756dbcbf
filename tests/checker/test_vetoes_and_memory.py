"""What a dead time and a source's memory take off a length, against the formulas written out."""

import math
from dataclasses import replace
from functools import cache

import pytest

import qkdcore
from qkdcore._caveats.guard_messages import in_words
from qkdcore._checker.check import check
from qkdcore._checker.lengths import fixed_cost
from qkdcore._checker.runs.length import require_run
from qkdcore._input import load_scenario, read_run
from qkdcore._pipeline.certify import run_scenario
from qkdcore._pipeline.planning import prove_at_order
from tests.support.cases import decoys, laser_scenario, with_counts

ROUNDS, VETOED, DARK, CHARGE = 10**10, 5, 1e-6, 0.002
DEAD = laser_scenario(
    "passive",
    source=decoys() | {"clock_rate_hz": 1e8},
    receiver={"efficiency": dict.fromkeys("HVDA", 0.2), "dead_time_ns": 50},
    finite={"rounds": ROUNDS},
)


def link(charge):
    return DEAD | {"receiver": DEAD["receiver"] | {"afterpulse_probability": charge}}


@cache
def plan(charge=0):
    return qkdcore.make_plan(link(charge))


def run(charge=0, seed=1):
    return qkdcore.simulate(link(charge), seed=seed)


def test_a_memory_multiplies_the_cost_of_the_secrecy():
    scenario = load_scenario(
        laser_scenario(finite={"rounds": ROUNDS, "max_rounds": 8 * ROUNDS, "frame_rounds": ROUNDS})
    )
    remembering = replace(scenario, source=replace(scenario.source, memory_rounds=2))
    assert float(fixed_cost(remembering, 1.25)) == pytest.approx(50 + 3 * math.log2(8e10) * 5 - 1)


@pytest.mark.parametrize("charge", [0, pytest.param(CHARGE, marks=pytest.mark.slow)])
def test_a_run_pays_each_price_of_a_veto(charge):
    counts, proof = run(charge), plan(charge)._open.verified.stored.certificate
    result = plan(charge).length(counts, plan(charge).forecast.leak * ROUNDS)
    beta, per_charge = 1 - 1 / result.renyi_order, proof.multipliers["charge"].item() if charge else 0
    followed, vetoed = (
        int(counts.reindex(outcome=[name], fill_value=0).sum()) for name in ("followed", "vetoed_clicks")
    )
    cost = (
        result.key_rounds * math.log2(1 + 2 * VETOED * DARK * (2**beta - 1))
        - followed * math.log2(1 - (1 - 2**-beta) / 0.3)
        + vetoed * math.log2(1 + charge * (2 ** (beta * per_charge) - 1))
    ) / beta
    assert result.veto_cost == pytest.approx(cost, rel=1e-6) and cost > 0.05 * result.key_length
    assert result.key_length == pytest.approx(plan(charge).forecast.key_length, rel=0.01)

    counts.loc["signal", "H", "followed"] += 10**5
    assert result.key_length - plan(charge).length(counts, result.leak).key_length == pytest.approx(
        1e5 / 0.3, rel=1e-3
    )


@pytest.mark.parametrize(("followed", "named"), [(10**8, "but only"), (0, "dark counts of the other arm")])
def test_an_impossible_count_of_followed_rounds_is_refused(followed, named):
    counts = run()
    counts.loc[:, :, "followed"] = 0
    counts.loc["signal", "H", "followed"] = followed
    with pytest.raises(qkdcore.QkdcoreError, match=f"{named}|followed is"):
        plan().length(counts, 0)


@pytest.mark.parametrize("column", ["followed", "vetoed_clicks"])
def test_no_count_of_a_veto_is_taken_for_zero(column):
    with pytest.raises(qkdcore.InputError, match=column):
        read_run(run(CHARGE).drop_sel(outcome=column), load_scenario(link(CHARGE)))


def test_an_order_that_the_other_arm_does_not_allow_fails_the_check():
    """Its share of 0.3 allows β up to 0.51, and that of 0.01 only 0.014."""
    lopsided = DEAD | {"receiver": DEAD["receiver"] | {"key_basis_probability": 0.99}}
    lopsided["finite"] = {"rounds": 1e5}
    proof = run_scenario(load_scenario(lopsided)).certificate
    assert 1 - 1 / proof.plan.renyi_order < 0.0145 and check(proof).veto_cost > 0
    with pytest.raises(qkdcore.CertificationError, match="too few of Eve's probes"):
        prove_at_order(proof, 1.02)


@pytest.mark.slow
def test_a_plan_from_counts_expects_their_vetoes(tmp_path):
    run().to_series().unstack().to_csv(tmp_path / "run.csv")
    measured = qkdcore.make_plan(with_counts(DEAD, tmp_path / "run.csv"))
    assert measured.forecast.key_length == pytest.approx(plan().forecast.key_length, rel=0.03)
    later = measured.length(run(seed=2), measured.forecast.leak * ROUNDS)
    assert later.key_length == pytest.approx(measured.forecast.key_length, rel=0.03)


def test_a_table_without_its_vetoed_rounds_is_refused():
    slow = DEAD | {"receiver": DEAD["receiver"] | {"dead_time_ns": 1000}}
    counts = qkdcore.simulate(slow | {"receiver": slow["receiver"] | {"dead_time_ns": 10}}, seed=1)
    planned = load_scenario(slow)
    with pytest.raises(qkdcore.InconsistentDataError, match="Vetoed rounds must stay"), in_words():
        require_run(planned, read_run(counts, planned))
