"""Runs whose sum of scores would be a false length: each is refused, or has a warning under its length."""

import json
import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import qkdcore
from qkdcore._caveats import guard_messages
from qkdcore._caveats.guard_messages import in_words
from qkdcore._checker.runs.faults import Fault
from qkdcore._checker.runs.length import certified_length
from qkdcore._checker.runs.plans import CheckedPart
from qkdcore._cli import main
from qkdcore._input import read_run
from qkdcore._pipeline.verify import read_verified
from tests.support.cases import ROOT, decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, sift, simulated_statistics, write_run

CASES = ROOT / "tests" / "data" / "cases"
ROUNDS = 10**10
ACTIVE = laser_scenario(modes=1, finite={"rounds": ROUNDS})
PASSIVE = laser_scenario("passive", modes=1, finite={"rounds": ROUNDS})
SAMPLED = laser_scenario(modes=1, finite={"rounds": ROUNDS, "test_fraction": 0.03})


@pytest.fixture(scope="module")
def plan_of(tmp_path_factory):
    plans = {}

    def plan(scenario):
        if (key := json.dumps(scenario, default=str)) not in plans:
            plans[key] = tmp_path_factory.mktemp("plan") / "plan.h5"
            qkdcore.key_rate(scenario, certificate=plans[key])
        return plans[key]

    return plan


@pytest.fixture
def length(plan_of, tmp_path):
    return lambda scenario, run, leak=1e7: loaded(plan_of(scenario)).length(
        write_run(tmp_path / "run.csv", run), leak
    )


loaded = cache(qkdcore.load_plan)


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.slow
def test_uneven_bits_are_refused_unless_they_are_stated(plan_of):
    case = CASES / "uneven-bits"
    even = qkdcore.key_length(plan_of(case / "plan.yaml"), case / "even.csv", 375.4e6)
    assert even.key_length == pytest.approx(880e6, rel=0.02)
    assert all("efficiency_range" in note for note in even.notes)
    with pytest.raises(qkdcore.InconsistentDataError, match=r"(?s)share of 0\.499.*state_probabilities"):
        qkdcore.key_length(plan_of(case / "plan.yaml"), case / "run.csv", 375.4e6)

    stated = yaml.safe_load((case / "plan.yaml").read_text())
    stated["receiver"]["efficiency"] = str(case / "efficiency.csv")
    stated["source"]["state_probabilities"] = {"H": 0.499, "V": 0.501}
    biased = qkdcore.key_length(plan_of(stated), case / "run.csv", 375.4e6)
    assert biased.key_length == pytest.approx(even.key_length, rel=0.01)
    with pytest.raises(qkdcore.InconsistentDataError, match=r"H has the probability 0\.499"):
        qkdcore.key_length(plan_of(stated), case / "even.csv", 375.4e6)


def test_a_plan_from_slightly_uneven_counts_is_made_with_a_warning(tmp_path):
    run = draw_run(ACTIVE, ROUNDS, seed=1)
    run["signal", "H"] = {outcome: round(1.003 * count) for outcome, count in run["signal", "H"].items()}
    plan = qkdcore.key_rate(with_counts(ACTIVE, write_run(tmp_path / "run.csv", run)))
    assert plan.key_length > 0 and "state_probabilities" in " ".join(plan.warnings)
    assert set(plan.warnings) <= set(plan.notes)


def test_the_range_of_the_efficiencies_reaches_length_and_verify(plan_of):
    case = CASES / "uneven-bits"
    plan = plan_of(case / "plan.yaml")
    verified = json.loads(command("verify", plan, "--json").stdout)
    named = {item["name"]: item["text"] for item in verified["named_assumptions"]}
    assert list(named.values()) == verified["assumptions"]
    assert re.search(r"\[-400, 400\].*physical gate.*software is not enough", named["efficiency_range"])
    assert {"dead_time", "afterpulses", "no_blinding", "no_back_flash", "every_click"} <= set(named)
    shown = " ".join(command("length", plan, case / "even.csv", "--leak", 375.4e6).stdout.split())
    for words in ("can respond at all", "[-400, 400]", "dead time", "afterpulses", "blinding", "back-flash"):
        assert words in shown


def test_the_docs_and_every_result_say_how_a_table_is_measured(plan_of):
    tutorial = " ".join((ROOT / "docs/guides/tutorial.md").read_text(encoding="utf-8").split())
    assert "physical gate" in tutorial and "software is not enough" in tutorial
    named = {item["name"]: item["text"] for item in qkdcore.verify(plan_of(PASSIVE)).named_assumptions}
    assert re.search("entrance.*beam splitter", named["efficiencies"])
    assert "Stray light is no dark count" in named["dark_counts"]
    assert "Bob holds the table" in named["announcements"]


def test_a_splitter_that_is_folded_into_the_table_is_that_splitter():
    """The rule in the docs: the key basis's detectors get T ÷ p, and the others (1 − T) ÷ (1 − p)."""

    def statistics(stated, true):
        efficiency = {x: 0.2 * (true / stated if x in "HV" else (1 - true) / (1 - stated)) for x in "HVDA"}
        receiver = {"efficiency": efficiency, "key_basis_probability": stated}
        return simulated_statistics(laser_scenario("passive", receiver=receiver))["signal", "D"]

    assert statistics(0.5, 0.7) == pytest.approx(statistics(0.7, 0.7), rel=1e-12)


def test_the_case_of_dropped_double_clicks(plan_of):
    case = CASES / "doubles-dropped"
    refused = command("length", plan_of(case / "plan.yaml"), case / "run.csv", "--leak", "12e6")
    assert refused.exit_code == 3 and "no double clicks" in refused.stderr


def dropping(run, outcomes, keep=0.0):
    """As a logger would that takes most rounds with these outcomes for rounds without a click."""
    for cells in run.values():
        for outcome in filter(outcomes, list(cells)):
            lost = round((1 - keep) * cells[outcome])
            silent = "none" if "none" in cells else "none_Z" if outcome == "HV" else "none_X"
            cells[outcome], cells[silent] = cells[outcome] - lost, cells[silent] + lost
    return run


def is_cross(outcome):
    return bool(set(outcome) & set("HV") and set(outcome) & set("DA"))


@pytest.mark.parametrize(
    ("scenario", "outcomes", "form", "named"),
    [
        (ACTIVE, "DA".__eq__, dict, "check basis"),
        (ACTIVE, "HV".__eq__, dict, "key basis"),
        (ACTIVE, {"HV", "DA"}.__contains__, sift, "other basis"),
        (PASSIVE, is_cross, dict, "cross clicks"),
        (PASSIVE, is_cross, sift, "cross clicks"),
    ],
)
@pytest.mark.parametrize("keep", [pytest.param(0, marks=pytest.mark.slow), 3e-5])
def test_any_kind_of_dropped_pairs_is_refused(scenario, outcomes, form, named, keep, length, tmp_path):
    run = form(dropping(draw_run(scenario, ROUNDS, seed=2), outcomes, keep))
    with pytest.raises(qkdcore.InconsistentDataError, match=f"{named}.*dropped"):
        length(scenario, run)
    asymptotic = with_counts({k: v for k, v in scenario.items() if k != "finite"}, tmp_path / "run.csv")
    with pytest.raises(qkdcore.InconsistentDataError, match="dropped"):
        qkdcore.key_rate(asymptotic)


def test_a_weak_detector_does_not_hide_the_others_pairs(tmp_path):
    efficiency = {"H": [0.2, 0.2], "V": [0.2, 0.19], "D": [1e-6, 0], "A": [0.2, 0.2]}
    scenario = laser_scenario("passive", receiver={"efficiency": efficiency, "dark_count": 0})
    run = dropping(draw_run(scenario, ROUNDS, seed=2), is_cross)
    with pytest.raises(qkdcore.InconsistentDataError, match="no cross clicks"):
        qkdcore.key_rate(with_counts(scenario, write_run(tmp_path / "run.csv", run)))


def test_a_table_that_cannot_show_dropped_pairs_gets_a_warning(length):
    run = dropping(draw_run(ACTIVE, ROUNDS, seed=2), {"HV", "DA"}.__contains__)
    assert (
        "cannot show whether double clicks were kept" in length(ACTIVE, sift(run, witness=False)).warnings[0]
    )


@pytest.mark.parametrize("keep", [0.3, 0.01])
def test_too_few_pairs_get_a_warning(keep, length):
    run = dropping(draw_run(ACTIVE, ROUNDS, seed=2), {"HV", "DA"}.__contains__, keep)
    assert "were dropped" in " ".join(length(ACTIVE, run).warnings)


@pytest.mark.parametrize("numbers", [[0, 1], [0.5, 0.4999, 0.0001]])
def test_a_source_without_pairs_of_photons_needs_no_double_clicks(numbers, length):
    source = {"intensities": {"dot": {"photon_numbers": numbers}}}
    scenario = laser_scenario(modes=1, source=source, receiver={"dark_count": 0}, finite={"rounds": ROUNDS})
    result = length(scenario, draw_run(scenario, ROUNDS, seed=3), leak=2e7)
    assert result.key_length > 0 and not result.warnings


def with_key_column(run):
    for (_, state), cells in run.items():
        kept = ("H", "V", "HV") if state in "HV" else ()
        cells |= {"key": sum(cells[outcome] for outcome in kept)} | dict.fromkeys(kept, 0)
    return run


@pytest.mark.parametrize(
    ("scenario", "form", "short"),
    [(ACTIVE, dict, 0.95), (ACTIVE, sift, 0.95), (SAMPLED, dict, 0.85), (ACTIVE, with_key_column, 0.4)],
)
def test_a_leak_that_is_too_small_is_flagged_under_the_length(scenario, form, short, plan_of, tmp_path):
    plan, needed = plan_of(scenario), ROUNDS * qkdcore.verify(plan_of(scenario)).leak
    run = write_run(tmp_path / "run.csv", form(draw_run(scenario, ROUNDS, seed=4)))
    assert not loaded(plan).length(run, 1.02 * needed).warnings
    lines = command("length", plan, run, "--leak", short * needed).stdout.splitlines()
    assert lines[0].startswith("Key length") and lines[1].startswith("Warning: The leak of")


@pytest.mark.slow
def test_an_understated_decoy_is_flagged_with_the_key_that_rests_on_it(plan_of):
    case = CASES / "understated-decoy"
    stated, true = (
        qkdcore.key_length(plan_of(case / name), case / "run.csv", 3.66e6)
        for name in ("stated.yaml", "true.yaml")
    )
    (warning,) = stated.warnings
    mean, share = map(float, re.search(r"decoy.*plain loss.*were (\S+) .*About (\d+)%", warning).groups())
    assert mean == pytest.approx(0.09, rel=0.02) and not true.warnings
    assert share / 100 == pytest.approx(1 - true.key_length / stated.key_length, abs=0.06)
    assert "plain loss" in qkdcore.verify(plan_of(case / "stated.yaml")).warnings[0]


def test_intensities_with_their_own_basis_probabilities_get_no_note(plan_of):
    case = CASES / "false-share-note"
    assert qkdcore.key_length(plan_of(case / "plan.yaml"), case / "run.csv", 5e6).notes == []
    assert qkdcore.verify(plan_of(case / "plan.yaml")).notes == []


def test_departures_that_pass_one_by_one_do_not_add_up(length):
    run = draw_run(ACTIVE, ROUNDS)
    for (name, state), cells in run.items():
        sign = (1 if state in "HD" else -1) * (1 if name == "signal" else -1)
        cells["none_Z"] += sign * round(0.7 * 3.5 * math.sqrt(sum(cells.values())))
        cells["none_X"] += sign * round(0.3 * 3.5 * math.sqrt(sum(cells.values())))
    with pytest.raises(qkdcore.InconsistentDataError, match="all together"):
        length(ACTIVE, run)


def test_the_plans_own_clicks_are_recognized_with_other_totals(length, tmp_path):
    run = draw_run(ACTIVE, ROUNDS, seed=5)
    scenario = with_counts(ACTIVE, write_run(tmp_path / "earlier.csv", run))
    run["signal", "H"]["none_Z"] += 1
    with pytest.raises(qkdcore.InputError, match="same counts"):
        length(scenario, run)


def test_the_trusted_function_checks_its_arguments(plan_of, tmp_path):
    plan = read_verified(plan_of(ACTIVE)).plan
    run, fit = draw_run(ACTIVE, ROUNDS, seed=6), plan.parts[0].expected
    table, sifted = (
        read_run(write_run(tmp_path / "run.csv", each), plan.scenario) for each in (run, sift(run))
    )
    assert certified_length(plan, table, 1e7, lambda *_: [fit]).key_length > 0
    for arguments, fits, refusal in (
        ((plan, table, 1e7), [], "No attack"),
        ((plan, table, 1e7), [fit, fit[::-1]], "No attack"),
        ((plan, table, 1e7), [fit * np.nan], "no table of probabilities"),
        ((plan, table, 1e7), [fit * 0], "No attack"),
        ((plan, table, -1.0), [fit], "leak"),
        (
            (replace(plan, parts=(CheckedPart(plan.parts[0].own),)), sifted, 1e7),
            [fit],
            "no scores for this form",
        ),
    ):
        with pytest.raises(qkdcore.QkdcoreError, match=refusal), in_words():
            certified_length(*arguments, lambda *_, fits=fits: fits)


def test_only_a_successful_check_makes_a_checked_plan(plan_of):
    plan, other = (read_verified(plan_of(each)).plan.parts[0] for each in (ACTIVE, SAMPLED))
    proof = plan.others[0].certificate
    for step, refusal in ((1e-9, "higher scores"), (-1e-9, "not those of its proof")):
        forged = replace(proof, scores=proof.scores._replace(key=proof.scores.key + step))
        with pytest.raises(qkdcore.CertificationError, match=refusal):
            replace(plan.others[0], certificate=forged)
    for others, refusal in (
        (other.others, "another plan"),
        ((plan.own,), "two sets of scores"),
        (plan.others * 2, "two sets of scores"),
    ):
        with pytest.raises(qkdcore.CertificationError, match=refusal):
            replace(plan, others=others)
    with pytest.raises(ValueError, match="read-only"):
        plan.own.scores.key[0] = 1


def test_every_refusal_of_a_guard_has_its_message():
    source = Path(guard_messages.__file__).read_text(encoding="utf-8")
    assert [each for each in Fault.__subclasses__() if f"case faults.{each.__name__}(" not in source] == []


def test_a_table_without_its_held_off_rounds_is_refused(length):
    bright = ACTIVE | {"source": decoys() | {"clock_rate_hz": 1e8}}
    held = bright | {"receiver": bright["receiver"] | {"hold_off_ns": 1000}}
    with pytest.raises(qkdcore.InconsistentDataError, match="Held-off rounds must stay"):
        length(held, draw_run(bright, ROUNDS, seed=7))
