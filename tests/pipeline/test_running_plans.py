"""A plan inside a running system: checked once, and the same length by every road and in every order."""

import dataclasses
import hashlib
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from flint import ctx

import qkdcore
from qkdcore._checker.runs import plans
from qkdcore._cli import main
from qkdcore._fit import run_fits
from qkdcore._fit.target import Target
from qkdcore._pipeline import planning
from tests.support.cases import ROOT, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, nested, sift, write_run

ROUNDS = 10**10
LINK = laser_scenario(finite={"rounds": ROUNDS})
LEAK = 1e7


@pytest.fixture(scope="module")
def plan():
    return qkdcore.make_plan(LINK)


@pytest.fixture(scope="module")
def path(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "plan.h5"
    plan.save(path)
    return path


@pytest.fixture
def calls(monkeypatch):
    """The fits that were solved, the scores that were solved, and the proofs that were checked."""
    counted = {"require_fit": 0, "solve_analysis": 0, "check": 0}

    def count(module, name):
        original = getattr(module, name)

        def counting(*arguments):
            counted[name] += 1
            return original(*arguments)

        monkeypatch.setattr(module, name, counting)

    for module, name in zip((run_fits, planning, plans), counted, strict=True):
        count(module, name)
    return counted


def drifted(**channel):
    return LINK | {"channel": LINK["channel"] | channel}


def attacked(seed, share=0.02):
    """Eve resends some pulses, which no honest link explains."""
    return draw_run(drifted(resend_probability=share), ROUNDS, seed)


def stream(path, *lines):
    text = b"".join(
        (line if isinstance(line, bytes) else json.dumps(line).encode()) + b"\n" for line in lines
    )
    ended = CliRunner().invoke(main, ["length", str(path), "--stream"], input=text)
    assert ended.exit_code == 0, ended.output
    return [json.loads(line) for line in ended.stdout.splitlines()]


def verdict(score):
    try:
        return score().key_length
    except qkdcore.QkdcoreError as error:
        return f"status {error.exit_status}"


def dropped_doubles(counts):
    counts.loc[..., "none_X"] += counts.loc[..., "DA"]
    counts.loc[..., "DA"] = 0


def uneven(counts):
    counts.loc["signal", "H"] += counts.loc["signal", "H"] // 100


@pytest.mark.parametrize("fault", [None, dropped_doubles, uneven])
def test_every_road_gives_the_same_verdict(fault, plan, path, tmp_path):
    counts = qkdcore.simulate(drifted(distance_km=40), seed=1)
    if fault:
        fault(counts)
    frame = counts.to_series().unstack()
    frame.to_csv(tmp_path / "run.csv")
    mappings = nested({row: cells.to_dict() for row, cells in frame.iterrows()})
    roads = [counts, frame, pandas.read_csv(tmp_path / "run.csv"), mappings, tmp_path / "run.csv"]
    verdicts = {verdict(lambda road=road: plan.length(road, LEAK)) for road in roads}
    verdicts.add(verdict(lambda: qkdcore.key_length(path, counts, LEAK)))
    (answer,) = stream(path, {"counts": mappings, "leak": LEAK})
    verdicts.add(f"status {answer['status']}" if "error" in answer else answer["key_length"])
    (only,) = verdicts
    assert only == "status 3" if fault else only > 0


def test_a_saved_plan_is_the_same_plan(plan, path):
    again, run = qkdcore.load_plan(path), nested(sift(draw_run(LINK, ROUNDS, seed=1)))
    assert again.length(run, LEAK) == plan.length(run, LEAK)
    assert again.length(run, LEAK).plan_sha256 == plan.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
    unstored = dict.fromkeys(
        ["privacy_amplification_upper", "single_photon_yield", "single_photon_error_rate"]
    )
    assert vars(again.forecast) | unstored == vars(plan.forecast) | unstored


@pytest.mark.slow
def test_a_plan_is_that_of_key_rate_and_travels_to_another_process(plan, path, tmp_path):
    assert qkdcore.key_rate(LINK, certificate=tmp_path / "plan.h5") == plan.forecast
    assert (tmp_path / "plan.h5").read_bytes() == path.read_bytes()
    assert pickle.loads(pickle.dumps(plan)).sha256 == plan.sha256


def test_saving_loses_nothing(plan, tmp_path):
    earlier = (ROOT / "tests/data/format_2/plan_counts.h5").read_bytes()
    (tmp_path / "plan.h5").write_bytes(earlier)
    assert plan.save(tmp_path / "plan.h5") == str(tmp_path / "plan.earlier-1.h5")
    assert (tmp_path / "plan.earlier-1.h5").read_bytes() == earlier
    (tmp_path / "run.csv").write_text("measured")
    with pytest.raises(qkdcore.InputError, match="not replaced"):
        plan.save(tmp_path / "run.csv")


def test_a_plan_cannot_be_changed(plan):
    run = nested(draw_run(LINK, ROUNDS, seed=2))
    first = plan.length(run, LEAK)
    kept = dataclasses.asdict(first)
    first.scores["signal"]["H"]["D"] = plan.forecast.scores["signal"]["key"] = 99.0
    first.assumptions.clear()
    assert dataclasses.asdict(plan.length(run, LEAK)) == kept and plan.forecast.scores == kept["scores"]
    with pytest.raises(AttributeError):
        plan.forecast = None
    with pytest.raises(TypeError, match="load_plan"):
        qkdcore.Plan("plan.h5")
    with pytest.raises(qkdcore.InputError, match="section `finite`"):
        qkdcore.make_plan(laser_scenario())


@pytest.mark.parametrize("seed", range(4))
def test_a_drifting_honest_link_needs_no_solve_and_no_check(seed, plan, calls):
    rng = np.random.default_rng(seed)
    link = drifted(
        distance_km=rng.uniform(5, 90),
        depolarization=rng.uniform(0, 0.08) * (seed % 2),
        misalignment_deg=rng.uniform(-8, 8),
    )
    run = draw_run(link, ROUNDS, seed)
    for table in (run, sift(run), sift(run, witness=False)):
        assert plan.length(nested(table), 0).key_length > 0
    assert not any(calls.values())


def test_another_table_gets_one_solve_for_each_analysis_and_helps_the_next(path, calls):
    plan = qkdcore.load_plan(path)
    assert calls == {"require_fit": 0, "solve_analysis": 0, "check": 3}  # one for each stored proof
    plan.length(nested(attacked(1)), LEAK)
    assert calls == {"require_fit": 2, "solve_analysis": 0, "check": 3}
    plan.length(nested(attacked(2)), LEAK)
    assert calls["require_fit"] == 2


def test_an_attack_vouches_only_for_the_analysis_that_found_it(path, calls):
    plan = qkdcore.load_plan(path)
    plan.length(nested(attacked(1)), LEAK)
    plan._open._scorer._fits[0]._solved.popitem()
    plan.length(nested(attacked(1)), LEAK)
    assert calls["require_fit"] == 3


@pytest.mark.slow
def test_no_verdict_depends_on_earlier_runs_or_on_a_cheap_fit(path, monkeypatch):
    """The runs cross the edge of what any attack explains, where a cheap fit could change a verdict."""
    monkeypatch.setattr("qkdcore._advice.hints.find_remedies", lambda *_: [])
    runs = []
    for step in range(12):
        run = draw_run(drifted(distance_km=35), ROUNDS, seed=step)
        for state, sign in zip("HVDA", (1, -1, 1, -1), strict=True):  # an empty pulse cannot show its state
            cells = run["weakest", state]
            moved = sign * round(0.08 * step * cells["H"])
            cells["H"], cells["none_Z"] = cells["H"] + moved, cells["none_Z"] - moved
        runs.append(nested(run))

    def verdicts(order):
        plan = qkdcore.load_plan(path)
        return {place: verdict(lambda place=place: plan.length(runs[place], LEAK)) for place in order}

    forward, backward = verdicts(range(12)), verdicts(reversed(range(12)))
    monkeypatch.setattr(Target, "is_close", lambda *_: False)
    assert forward == backward == verdicts(range(12))
    assert forward[0] > 0 and forward[11] == "status 3"


def test_threads_and_other_calls_disturb_no_result(plan):
    runs = [nested(draw_run(drifted(distance_km=20 + 5 * seed), ROUNDS, seed)) for seed in range(4)]
    alone, precision = [plan.length(run, LEAK) for run in runs], ctx.prec
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            others = [pool.submit(qkdcore.simulate, LINK, 1) for _ in range(2)]
            others.append(pool.submit(qkdcore.verify, ROOT / "tests/data/format_2/plan_counts.h5"))
            together = list(pool.map(lambda run: plan.length(run, LEAK), runs * 3))
    finally:
        sys.setswitchinterval(interval)
    assert together == alone * 3 and ctx.prec == precision
    assert others[0].result().equals(others[1].result()) and others[2].result().key_length > 0


def test_a_result_has_what_a_log_needs(plan):
    link = drifted(depolarization=0.03)
    run = draw_run(link, ROUNDS / 2)
    result = plan.length(nested(run), 0)
    for rate, states in ((result.error_rate, "HV"), (result.check_error_rate, "DA")):
        rows = [(cells, states.replace(x, "")) for (_, x), cells in run.items() if x in states]
        wrong = sum(cells[other] + cells[states] / 2 for cells, other in rows)
        assert rate == pytest.approx(wrong / sum(cells[o] for cells, _ in rows for o in (*states, states)))
    silent = sum(cells["none_Z"] + cells["none_X"] for cells in run.values())
    assert result.detection_probability == pytest.approx(1 - silent / result.rounds, rel=1e-6)
    for rounds in (ROUNDS, ROUNDS / 10):
        expected = plan.length(nested(draw_run(LINK, rounds)), plan.forecast.leak * rounds)
        assert expected.forecast_length == pytest.approx(expected.key_length, rel=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"channel": LINK["channel"] | {"depolarization": 0.06}},
        pytest.param({"finite": {"rounds": ROUNDS // 50}}, marks=pytest.mark.slow),
    ],
)
def test_a_stale_plan_says_about_what_it_costs(change, plan):
    fresh, rounds = qkdcore.key_rate(LINK | change), (LINK | change)["finite"]["rounds"]
    result = plan.length(nested(draw_run(LINK | change, rounds)), fresh.leak * rounds)
    assert result.stale and "gone stale" in result.notes[-1]
    assert result.replanning_gain == pytest.approx(fresh.key_length - result.key_length, rel=0.3)
    assert not plan.length(nested(draw_run(LINK, ROUNDS, seed=3)), plan.forecast.leak * ROUNDS).stale


@pytest.mark.slow
def test_a_plan_from_counts_follows_a_drift_without_the_solver(tmp_path, calls):
    aligned = drifted(signal_mode="mode 2")
    plan = qkdcore.make_plan(with_counts(LINK, write_run(tmp_path / "run.csv", draw_run(aligned, ROUNDS, 1))))
    for seed, distance in enumerate((25, 30, 45)):
        later = drifted(signal_mode="mode 2", distance_km=distance, depolarization=0.03)
        assert plan.length(nested(draw_run(later, ROUNDS, seed + 2)), LEAK).key_length > 0
    assert calls["require_fit"] == 0


def test_a_bad_line_gets_an_error_and_the_next_is_served(plan, path, tmp_path):
    run = draw_run(LINK, ROUNDS, seed=4)
    good = {"counts": nested(run), "leak": LEAK}
    bad = {
        b"": "no JSON",
        b"\xff{": "no JSON",
        b"[" * 10**5: "no JSON",
        b"[1]": "no JSON object",
        b" " * (2**22 + 9): "longer than the limit",
        b'{"leak": 1, "leak": 2}': "twice",
        json.dumps(good | {"leek": 1}).encode(): "unknown key 'leek'",
        json.dumps({"counts": good["counts"]}).encode(): "no 'leak'",
        json.dumps(good | {"leak": float("nan")}).encode(): "leak is a number",
        json.dumps(good | {"counts": str(write_run(tmp_path / "run.csv", run))}).encode(): "'counts' is no",
        json.dumps(good).replace(f"{run['signal', 'H']['V']},", "0.5,").encode(): "signal, H, V",
        json.dumps(good).replace("decoy", "lure").encode(): "lure",
    }
    *errors, last = stream(path, *bad, good)
    for answer, cause in zip(errors, bad.values(), strict=True):
        assert cause in answer["error"] and answer["status"] == 2 and len(answer) == 2
    assert last == dataclasses.asdict(plan.length(good["counts"], LEAK))
    assert CliRunner().invoke(main, ["length", str(path), "--stream", "--leak", "1"]).exit_code == 2


@pytest.mark.slow
def test_the_stream_answers_before_its_input_ends(path):
    line = json.dumps({"counts": nested(draw_run(LINK, ROUNDS, seed=5)), "leak": LEAK})
    command = [sys.executable, "-m", "qkdcore", "length", path, "--stream"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        for _ in range(2):
            print(line, file=server.stdin, flush=True)
            assert json.loads(server.stdout.readline())["key_length"] > 0
    assert server.returncode == 0


def test_results_show_themselves_briefly_and_names_stay_text(plan):
    result = plan.length(nested(draw_run(LINK, ROUNDS, seed=6)), 0)
    assert f"key_length={result.key_length}," in repr(result) and repr(result).endswith(" 1 warning>")
    assert all(len(repr(each)) < 200 and "forecast" in repr(each) for each in (result, plan, plan.forecast))
    page = dataclasses.replace(result, warnings=["<script>&"])._repr_html_()
    assert f"{result.key_length:,}" in page and "&lt;script&gt;&amp;" in page and "<script" not in page


@pytest.mark.slow
def test_a_swapping_receiver_is_scored_in_both_of_its_tables(calls):
    receiver = {"efficiency": {"H/D": 0.2, "V/A": 0.05}, "swap_detectors": True}
    link = laser_scenario(receiver=receiver, finite={"rounds": ROUNDS})
    plan, own = qkdcore.make_plan(link), qkdcore.simulate(link | {"channel": {"distance_km": 25}}, seed=1)
    pooled = own.assign_coords(outcome=[name.replace("s", "") for name in own.outcome.values])
    pooled = pooled.groupby("outcome").sum()
    results = [plan.length(table, LEAK / 10) for table in (own, pooled)]
    assert 0 < 0.5 * results[0].key_length < results[1].key_length and calls["require_fit"] == 0
    assert not [warning for each in results for warning in each.warnings if "double clicks" in warning]
    dropped_doubles(pooled)
    with pytest.raises(qkdcore.InconsistentDataError, match="no double clicks"):
        plan.length(pooled, LEAK)


@pytest.mark.slow
def test_a_fit_has_the_patterning_of_the_proof_that_it_guards(monkeypatch):
    link = LINK | {"source": LINK["source"] | {"patterning": 0.005, "memory_rounds": 1}}
    plan, fitted, original = qkdcore.make_plan(link), [], run_fits.require_fit
    monkeypatch.setattr(
        run_fits, "require_fit", lambda run, each: fitted.append(each.neighbours) or original(run, each)
    )
    plan.length(nested(sift(attacked(1))), LEAK)
    stored = plan._open.verified.stored
    assert set(fitted) == {proof.neighbours for proof in (stored.certificate, *stored.others)} != {0}
