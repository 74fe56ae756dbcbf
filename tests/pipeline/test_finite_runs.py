"""The length of a run under a plan, and the guards around it."""

import json
import math
from fractions import Fraction
from functools import cache

import pytest
from click.testing import CliRunner
from flint import arb

import qkdcore
from qkdcore._checker.lengths import Sum, key_length
from qkdcore._cli import main
from qkdcore._input import load_scenario
from tests.support.cases import decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, sift, write_run

ROUNDS = 10**10
FINITE = {"rounds": ROUNDS}
ACTIVE = laser_scenario(finite=FINITE, source=decoys() | {"clock_rate_hz": 1e8})
PASSIVE = laser_scenario("passive", modes=1, finite=FINITE)
SAMPLED = laser_scenario(finite=FINITE | {"test_fraction": 0.03})


@pytest.fixture(scope="module")
def plan_of(tmp_path_factory):
    plans = {}

    def plan(scenario):
        if (key := json.dumps(scenario)) not in plans:
            path = tmp_path_factory.mktemp("plan") / "plan.h5"
            plans[key] = path, qkdcore.key_rate(scenario, certificate=path)
        return plans[key]

    return plan


@pytest.fixture
def length(plan_of, tmp_path):
    def of_run(scenario, run, leak=None):
        path, forecast = plan_of(scenario)
        table = write_run(tmp_path / "run.csv", run)
        return loaded(path).length(table, forecast.leak * ROUNDS if leak is None else leak)

    return of_run


loaded = cache(qkdcore.load_plan)


@pytest.mark.parametrize("scenario", [ACTIVE, PASSIVE, SAMPLED], ids=["active", "passive", "a sample"])
def test_the_length_is_the_sum_of_the_plans_scores(scenario, plan_of, length):
    forecast, run = plan_of(scenario)[1], draw_run(scenario, ROUNDS, seed=1)
    total = Fraction(0)
    for (name, state), cells in run.items():
        for outcome, count in cells.items():
            is_key = outcome == "key" or (
                "key" not in cells and state in "HV" and outcome in ("H", "V", "HV")
            )
            total += count * Fraction(
                forecast.scores[name]["key"] if is_key else forecast.scores[name][state][outcome]
            )
    beta = (forecast.renyi_order - 1) / forecast.renyi_order
    result = length(scenario, run, leak=5e6)
    assert result.key_length == math.floor(total - 5_000_000 - 50 - math.log2(1e10) / beta + 1)
    assert result.scores == forecast.scores
    assert length(scenario, run).key_length == pytest.approx(forecast.key_length, rel=0.01)


def test_a_length_says_what_it_rests_on(length):
    result = length(ACTIVE, draw_run(ACTIVE, ROUNDS / 2, seed=2), leak=4e6)
    assert all(
        word in " ".join(result.assumptions) for word in ("fixed before the run", "Toeplitz", "authenticated")
    )
    assert "was made for 10,000,000,000" in result.notes[0]
    assert result.bits_per_second == pytest.approx(1e8 * result.key_length / result.rounds)


@pytest.mark.parametrize(
    "scenario", [ACTIVE, pytest.param(PASSIVE, marks=pytest.mark.slow)], ids=["active", "passive"]
)
def test_a_plan_bears_more_loss_and_a_stray_record(scenario, plan_of, length):
    lossier = scenario | {"channel": scenario["channel"] | {"distance_km": 45}}
    own = qkdcore.key_rate(lossier)
    assert 0.99 * own.key_length < length(scenario, draw_run(lossier, ROUNDS), own.leak * ROUNDS).key_length

    clean = scenario | {"receiver": scenario["receiver"] | {"dark_count": 0}, "channel": {"distance_km": 30}}
    forecast, run = plan_of(clean)[1], draw_run(clean, ROUNDS)
    stray = "HVDA" if scenario is PASSIVE else "DA"
    assert run["weakest", "H"][stray] == 0
    run["weakest", "H"][stray] = 1
    assert length(clean, run).key_length > 0.99 * forecast.key_length
    scores = [s for level in forecast.scores.values() for x in "HVDA" for s in level[x].values()]
    assert max(map(abs, scores)) < 0.01 * forecast.key_length


@pytest.mark.parametrize("seed", range(6))
def test_honest_runs_are_not_refused(seed, length):
    rounds = 10 ** (4 + 2 * seed)
    assert length(ACTIVE, draw_run(ACTIVE, rounds, seed)).rounds == rounds


def test_sifted_runs(plan_of, length):
    run, forecast = draw_run(ACTIVE, ROUNDS), plan_of(ACTIVE)[1].key_length
    assert 0.97 * forecast < length(ACTIVE, sift(run)).key_length <= forecast * 1.001
    assert 0.97 * forecast < length(ACTIVE, sift(run, witness=False)).key_length <= forecast * 1.001
    for scenario in (SAMPLED, PASSIVE):
        bare = length(scenario, sift(draw_run(scenario, ROUNDS), witness=False))
        assert 0.97 < bare.key_length / plan_of(scenario)[1].key_length <= 1.001


@pytest.mark.parametrize("form", [pytest.param(dict, marks=pytest.mark.slow), sift], ids=["full", "sifted"])
def test_a_plan_from_counts_serves_later_runs_but_not_those_counts(form, plan_of, length, tmp_path):
    earlier, simulated = draw_run(ACTIVE, ROUNDS, seed=3), plan_of(ACTIVE)[1]
    scenario = with_counts(ACTIVE, write_run(tmp_path / "earlier.csv", form(earlier)))
    assert plan_of(scenario)[1].key_length == pytest.approx(simulated.key_length, rel=0.03)
    for table in (dict, sift):
        later = length(scenario, table(draw_run(ACTIVE, ROUNDS, seed=4)))
        assert later.key_length == pytest.approx(simulated.key_length, rel=0.03)
        with pytest.raises(qkdcore.InputError, match="same counts"):
            length(scenario, table(earlier))


def test_noise_in_the_counts_does_not_inflate_the_forecast(tmp_path):
    """Planned on the frequencies, it would gain their divergence from the best fit ÷ β."""
    scenario = laser_scenario(modes=1, finite={"rounds": 1e14})
    counts = write_run(tmp_path / "few.csv", draw_run(scenario, 1e10, seed=5))
    assert (
        qkdcore.key_rate(with_counts(scenario, counts)).key_rate < 1.02 * qkdcore.key_rate(scenario).key_rate
    )


@pytest.mark.parametrize(
    ("truth", "named"),
    [
        (
            {"source": decoys((0.5, 0.12, 0.0))},
            r"when Alice sent weakest.*would fit with source.intensities.weakest.mean_photons",
        ),
        (
            {"source": decoys((0.5, 0.12, 0.03), (0.8, 0.1, 0.1))},
            "decoy.probability is 0.2, but `sent` gives it 0.1",
        ),
        (
            {"source": decoys((0.5, 0.12, 0.03), basis=0.6)},
            "source.key_basis_probability is 0.7, but `sent` gives 0.[56]",
        ),
        ({"receiver": {"key_basis_probability": 0.6}}, "receiver.key_basis_probability is 0.7"),
        (
            {"receiver": {"efficiency": {"H/D": 0.2, "V/A": 0.15}}},
            "would fit with receiver.efficiency_tolerance at 0.1",
        ),
    ],
)
def test_counts_that_do_not_fit_name_the_setting(truth, named, length, tmp_path):
    stated = {"source": decoys((0.5, 0.12, 0.03))}
    scenario = laser_scenario(modes=1, finite=FINITE, **stated)
    run = draw_run(laser_scenario(modes=1, **(stated | truth)), ROUNDS, seed=6)
    with pytest.raises(qkdcore.InconsistentDataError, match=f"(?s){named}"):
        length(scenario, run)
    if "decoy.probability" in named:
        with pytest.raises(qkdcore.InconsistentDataError, match=named):
            qkdcore.key_rate(with_counts(scenario, tmp_path / "run.csv"))


def test_the_sample_must_be_the_plans(length):
    with pytest.raises(qkdcore.InputError, match="no column `key`"):
        length(SAMPLED, draw_run(ACTIVE, ROUNDS))
    with pytest.raises(qkdcore.InconsistentDataError, match="test_fraction"):
        length(ACTIVE, draw_run(SAMPLED, ROUNDS))


def test_no_length_exceeds_the_key_rounds_less_the_leak():
    earned = Sum(scores=arb(10**7), veto_cost=arb(0), key_rounds=arb(1000))
    assert key_length(load_scenario(ACTIVE), 1.1, [earned], leak=100.5) == 899


@pytest.mark.parametrize("leak", [-1, float("nan"), float("inf"), "many"])
def test_a_leak_is_a_number_of_bits(leak, length):
    with pytest.raises(qkdcore.InputError, match="leak"):
        length(ACTIVE, draw_run(ACTIVE, ROUNDS), leak)


def test_the_command(plan_of, tmp_path):
    def run(plan, *more):
        return CliRunner().invoke(main, ["length", str(plan), str(table), *more])

    plan, table = plan_of(ACTIVE)[0], write_run(tmp_path / "run.csv", draw_run(ACTIVE, ROUNDS, seed=7))
    printed = json.loads(run(plan, "--leak", "8e6", "--json").stdout)
    assert f"Key length: {printed['key_length']:,} bits (certified)" in run(plan, "--leak", "8e6").stdout
    assert run(plan, "--leak", "1e9").stdout.startswith("No key")
    assert run(plan).exit_code == 2
    qkdcore.key_rate(laser_scenario(modes=1), certificate=tmp_path / "rate.h5")
    refused = run(tmp_path / "rate.h5", "--leak", "0")
    assert (refused.exit_code, "is no plan" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    "form", [pytest.param("full", marks=pytest.mark.slow), "sifted by state", "with key"]
)
@pytest.mark.parametrize("fault", ["all key bits are 0", "H is sent more often"])
def test_a_biased_raw_key_is_refused_though_its_records_look_right(form, fault, plan_of, tmp_path):
    """At this loss the rounds without a click are too many to show what the kept cells lack."""
    finite = {"rounds": 1e12, "test_fraction": 0.01 * (form == "with key")}
    receiver = {"efficiency": {"H/D": 0.2, "V/A": 0.2}, "dark_count": 0}
    scenario = laser_scenario(
        distance=250, source={"key_basis_probability": 0.7}, receiver=receiver, finite=finite
    )

    def save(run):
        if form == "sifted by state":
            run = {row: next(iter(sift({row: cells}).values())) for row, cells in run.items()}
        return write_run(tmp_path / "run.csv", run)

    run, plan = draw_run(scenario, 1e12), plan_of(scenario)[0]
    assert qkdcore.key_length(plan, save(run), 0).key_length > 0
    zero, one = run["single", "H"], run["single", "V"]
    for outcome in ["H", "V", "key"][: 2 + (form == "with key")] if "bits" in fault else ():
        moved, target = one[outcome], {"H": "V", "V": "H"}.get(outcome, outcome)
        one[outcome], one["none_Z"] = 0, one["none_Z"] + moved
        zero[target], zero["none_Z"] = zero[target] + moved, zero["none_Z"] - moved
    if "sent" in fault:
        zero.update({outcome: round(1.01 * count) for outcome, count in zero.items()})
        one.update({outcome: round(0.99 * count) for outcome, count in one.items()})
    with pytest.raises(
        qkdcore.InconsistentDataError, match="equally likely" if "sent" in fault else "when Alice sent"
    ):
        qkdcore.key_length(plan, save(run), 0)
    if form == "sifted by state" and "bits" in fault:
        del scenario["finite"]
        with pytest.raises(qkdcore.InconsistentDataError):
            qkdcore.key_rate(with_counts(scenario, tmp_path / "run.csv"))


def test_a_record_that_the_protocol_never_announces_is_refused_without_the_test_of_fit(length, monkeypatch):
    """No premise limits its score, so a plan may give it any."""
    monkeypatch.setattr("qkdcore._fit.run_fits.RunFits.find", lambda *_: [])
    monkeypatch.setattr("qkdcore._checker.runs.length.require_explained", lambda *_: None)
    run = draw_run(ACTIVE, ROUNDS, seed=1)
    whole = length(ACTIVE, run).key_length
    for (_, state), cells in run.items():
        kept = ("H", "V", "HV") if state in "HV" else ()
        cells |= {"key": sum(cells[outcome] for outcome in kept)} | dict.fromkeys(kept, 0)
    assert length(ACTIVE, run).key_length == whole
    run["signal", "H"]["V"] = 1
    with pytest.raises(qkdcore.CertificationError, match="disclosed key round without a sample"):
        length(ACTIVE, run)
