"""The page of `qkdcore report`: what it shows, and what it refuses."""

import hashlib
import html
import math
import re
import shlex
import shutil

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import qkdcore
from qkdcore._advice.budget import WorstCase, rate_budget, run_budget
from qkdcore._cli import main
from qkdcore._model.scenario import Receiver
from qkdcore._report.devices import receiver_tables
from qkdcore._report.report_figures import draw_detectors
from tests.support.cases import ROOT, binary_entropy, decoys
from tests.support.report_pages import (
    ABOUT,
    DECOY,
    MODES,
    PLAN,
    budget,
    figure_texts,
    odd_names,
    report,
    section,
    text,
)

MATCHED = {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.2]}}
PLAIN = {"receiver": MATCHED, "channel": {"transmission": 0.1, "depolarization": 0.04}}
LEAK = 9_000_000


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def adds_up(page):
    *parts, key = budget(page).values()
    assert sum(parts) == key
    assert all(part <= 0 for part in parts[1:])
    return budget(page)


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """A plan, a run, the run's length and the page about them."""
    folder = tmp_path_factory.mktemp("report")
    scenario, run = odd_names(folder)
    _, page = report(folder, scenario, PLAN, run=run, leak=LEAK)
    return folder / PLAN, run, qkdcore.key_length(folder / PLAN, run, LEAK), page


@pytest.fixture
def certificate(tmp_path):
    qkdcore.key_rate(PLAIN, certificate=tmp_path / "rate.h5")
    return tmp_path / "rate.h5"


def test_a_run_shows_its_length_and_all_that_it_rests_on(scored):
    plan, run, length, page = scored
    assert f"Certified key length {length.key_length:,} bits" in text(section(page, "result"))
    parts = adds_up(page)
    assert (parts["Key rounds"], parts["Key"]) == (length.key_rounds, length.key_length)
    assert parts["Error correction"] == -LEAK
    assert min(-parts[name] for name in ("Pulses of several photons", "Phase errors", "Finite size")) > 1e4
    for item in length.named_assumptions:
        assert f"{item['name']} {item['text']}" in text(section(page, "assumptions"))
    for file in (plan, run):
        assert hashlib.sha256(file.read_bytes()).hexdigest() in page
    assert qkdcore.__version__ in text(section(page, "check"))
    assert str(plan.parent) not in page
    assert "no security claim" in text(section(page, "costs"))
    textbook = int(re.search(r"Its figure (\S+) bits", text(section(page, "textbook")))[1].replace(",", ""))
    assert textbook == pytest.approx(length.key_length, rel=0.02)  # with the same leak, and little mismatch


def test_names_stay_text(scored):
    plan, _, _, page = scored
    assert not re.search("<(script|b|i|u)>|<img src=x", page)
    for name in (DECOY, *MODES, plan.name, *ABOUT, *ABOUT.values()):
        assert " ".join(name.split()) in text(page)
    _, detectors, fit = figure_texts(page)
    assert DECOY in fit
    assert all(word in detectors for word in MODES[1].split())


def test_the_commands_on_the_page_repeat_the_check(scored, monkeypatch):
    plan, run, length, page = scored
    monkeypatch.chdir(plan.parent)
    lines = html.unescape(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1]).splitlines()
    checksums, verify, score, again = map(shlex.split, lines)
    assert checksums == ["sha256sum", f"./{plan.name}", run.name]
    assert invoke(*verify[1:]).exit_code == 0
    assert f"{length.key_length:,} bits" in invoke(*score[1:]).stdout
    assert again[1:] == ["report", score[2], "--output", "page.html", "--run", *score[3:]]


@pytest.mark.slow
def test_a_warning_stands_directly_under_the_length(scored, tmp_path):
    plan, run, _, _ = scored
    length = qkdcore.key_length(plan, run, 2_000_000)
    outcome = invoke("report", plan, "--run", run, "--leak", "2e6", "--output", tmp_path / "page.html")
    shown = text(section((tmp_path / "page.html").read_text(encoding="utf-8"), "result"))
    assert f"{length.key_length:,} bits Warning. {length.warnings[0]}" in shown
    assert length.warnings[0] in " ".join(outcome.stdout.split())


def test_single_photons_pay_the_textbook_costs(tmp_path):
    result, page = report(tmp_path, PLAIN)
    parts, rounds = adds_up(page), 10**9
    assert "Certified asymptotic key rate" in page and f"the bits of {rounds:,} rounds" in page
    assert parts["Key rounds"] == rounds * 0.1 * 0.2 / 4
    assert parts["Pulses of several photons"] == 0 and "Finite size" not in parts
    for cost in ("Phase errors", "Error correction"):
        assert -parts[cost] == pytest.approx(parts["Key rounds"] * binary_entropy(0.02), rel=1e-4)
    assert parts["Key"] == math.floor(result.key_rate * rounds)
    textbook = text(section(page, "textbook"))
    assert "no security claim" in textbook and f"{0.005 * (1 - 2 * binary_entropy(0.02)):.6g}" in textbook


@pytest.mark.parametrize(
    "finite", [{}, pytest.param({"finite": {"rounds": 1e10}}, marks=pytest.mark.slow)], ids=["rate", "plan"]
)
def test_a_laser_loses_its_pulses_of_several_photons(tmp_path, finite):
    means, chances = np.array([0.5, 0.05, 0.0]), np.array([0.7, 0.2, 0.1])
    laser = PLAIN | {"source": decoys(means.tolist(), chances.tolist())}
    result, page = report(tmp_path, laser | finite)
    parts = adds_up(page)
    single = chances @ (0.02 * means * np.exp(-means)) / (chances @ -np.expm1(-0.02 * means))
    usable = parts["Key rounds"] + parts["Pulses of several photons"]
    assert 0.97 * single < usable / parts["Key rounds"] <= single  # decoys prove a little less than is true
    assert -parts["Phase errors"] / usable == pytest.approx(binary_entropy(0.02), rel=0.1)
    if finite:
        assert parts["Key"] == result.key_length
        assert "Forecast, and no security claim" in section(page, "result") and "Certified" not in page
        endless = qkdcore.key_rate(laser).key_rate * 1e10
        assert parts["Key"] - parts["Finite size"] == pytest.approx(endless, rel=2e-3)


@pytest.mark.slow
def test_finite_size_is_the_distance_to_the_asymptotic_rate(tmp_path):
    """Three states need the errors of the key rounds, which only an endless run sees for free."""
    link = PLAIN | {"source": {"states": {"H": 0, "V": 90, "D": 45}, "state_tolerance_deg": 1}}
    parts = adds_up(report(tmp_path, link | {"finite": {"rounds": 1e10}})[1])
    endless = qkdcore.key_rate(link).key_rate * 1e10
    assert parts["Key"] - parts["Finite size"] == pytest.approx(endless, rel=2e-3)


@pytest.mark.parametrize(
    ("sections", "takes_the_rest", "said"),
    [
        ({"channel": {"transmission": 0.1, "depolarization": 0.3}}, "Error correction", "more than is left"),
        ({"finite": {"rounds": 1e4}}, "Finite size", "are too few"),
    ],
)
def test_no_key_shows_what_takes_the_last_bit(tmp_path, sections, takes_the_rest, said):
    _, page = report(tmp_path, PLAIN | sections)
    parts = adds_up(page)
    assert "No key" in section(page, "result") and said in page
    assert parts["Key"] == 0 > parts[takes_the_rest]


@pytest.mark.slow
def test_a_runs_noise_is_not_charged_to_its_finite_size(tmp_path):
    case = ROOT / "tests" / "data" / "cases" / "unstable-breakdown"
    planned = adds_up(report(tmp_path, case / "plan.yaml")[1])
    counted = adds_up(
        report(tmp_path, case / "plan.yaml", "again.h5", run=case / "run.csv", leak=76964390)[1]
    )
    assert counted == pytest.approx(planned, rel=0.1)


def test_a_dark_channel_has_a_page(tmp_path):
    _, page = report(tmp_path, PLAIN | {"channel": {"transmission": 0}})
    assert set(budget(page).values()) == {0}


shares = st.floats(0, 1)


@settings(derandomize=True, max_examples=100)
@given(st.integers(1, 10**18), shares, shares, shares, shares, shares)
def test_any_budget_adds_up(rounds, kept, usable, secret, leak, key):
    worst, kept = WorstCase(usable, secret), max(kept, 1e-20)
    for parts in (
        run_budget(rounds, int(kept * rounds), worst, leak * rounds, int(key * rounds)),
        rate_budget(kept, WorstCase(usable * kept, secret * kept), leak * kept, key * kept),
    ):
        assert parts.key_rounds - sum(parts.costs.values()) == parts.key
        assert min(parts.costs.values()) >= 0
        assert not parts.key or parts.costs["error_correction"] == parts.leak


def test_a_large_scan_stays_small_and_keeps_its_worst_mode():
    listed = np.random.default_rng(0).uniform(0.19, 0.2, (20_000, 2))
    listed[14_321] = 0.2, 0.0123
    labels = tuple(f"time (ps)={mode}" for mode in range(len(listed)))
    receiver = Receiver("active", tuple(map(tuple, listed.tolist())), (0.0, 0.0), 0.01, mode_labels=labels)
    assert len(draw_detectors(receiver, [14_321])) < 150_000
    shown = receiver_tables(receiver)[-1].rows
    assert len(shown) < 10
    assert ["time (ps)=14321", "0.2 (0.198 to 0.202)", "0.0123 (0.012177 to 0.012423)"] in shown


def test_only_a_report_is_replaced(certificate, tmp_path):
    page, other = tmp_path / "page.html", tmp_path / "thesis.html"
    other.write_text("<!doctype html><title>qkdcore report</title>")
    for _ in range(2):
        assert invoke("report", certificate, "--output", page).exit_code == 0
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for output in (other, certificate, tmp_path, tmp_path / "missing" / "page.html"):
        outcome = invoke("report", certificate, "--output", output)
        assert outcome.exit_code == 2 and str(output) in outcome.stderr
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_forged_file_gets_no_page(certificate, tmp_path):
    with h5py.File(certificate, "r+") as file:
        file.attrs["key_rate"] *= 1.01
    outcome = invoke("report", certificate, "--output", tmp_path / "page.html")
    assert outcome.exit_code == 1 and "rejected" in outcome.stderr
    assert not (tmp_path / "page.html").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--run", "run.csv"], "--leak"),
        (["--leak", "5"], "--run"),
        (["--key-pair", "HV"], "no --run"),
        (["--run", "run.csv", "--leak", "5"], "is no plan"),
    ],
)
def test_options_that_do_not_go_together(certificate, tmp_path, options, said):
    outcome = invoke("report", certificate, "--output", tmp_path / "page.html", *options)
    assert outcome.exit_code == 2 and said in outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_files_of_earlier_releases_get_a_page(tmp_path, version):
    stored = sorted((ROOT / "tests" / "data" / version).glob("[cp][el]*.h5"))  # certificates and plans
    assert stored
    for file in stored:
        qkdcore.report(shutil.copy(file, tmp_path), tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert "written by qkdcore 0.1.0" in page
        adds_up(page)
