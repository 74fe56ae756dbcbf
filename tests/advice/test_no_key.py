"""Without a key, the causes are ranked, and the result says whether other parameters give one."""

import re

import pytest

import qkdcore
from qkdcore._advice import no_key
from qkdcore._input import load_scenario
from qkdcore._optimize.search import best_settings
from qkdcore._pipeline.advised import advised
from qkdcore._pipeline.certify import run_scenario
from tests.support.cases import ROOT, decoys, laser_scenario, paper_receiver
from tests.support.report_pages import report, section, text

CHANNEL = {"loss_db": 6, "depolarization": 0.1}
FLAWED = {
    "receiver": paper_receiver("active", eta2=0.002, dark_count=1e-3, dark_count_tolerance=0.9),
    "channel": CHANNEL,
}


def gains(reason):
    return re.findall(r"([\d.]+)( \(enough\))? from ([\w ]+\w)", reason)


def test_the_flaw_whose_removal_gives_a_key_comes_first():
    reason = qkdcore.key_rate(FLAWED).no_key_reason
    (gain, enough, cause), *others = gains(reason)
    assert enough and cause == "how the detectors differ" and not any(each[1] for each in others)
    matched = FLAWED | {"receiver": FLAWED["receiver"] | {"efficiency": {"H/D": 0.101, "V/A": 0.101}}}
    result = qkdcore.key_rate(matched)
    short = float(re.search(r"about (\S+) bits short", reason)[1])
    per_key_round = result.key_rate / (result.detection_probability / 4)
    assert float(gain) - short == pytest.approx(per_key_round, abs=2e-3)


def test_a_point_of_the_workflow_names_its_flaws_without_a_solve(monkeypatch):
    monkeypatch.delattr(no_key, "evaluate")
    reason = advised(lambda: run_scenario(load_scenario(FLAWED))).result.no_key_reason
    assert "detectors differ" in reason and "tolerance of the dark counts" in reason


def test_a_search_pays_for_no_advice(monkeypatch):
    monkeypatch.delattr(no_key, "no_rate_reason")
    hopeless = {"receiver": paper_receiver("active", modes=1), "channel": CHANNEL | {"depolarization": 0.4}}
    assert best_settings(load_scenario(hopeless))[1]


@pytest.mark.parametrize(("free", "is_found"), [([0.001, 1], True), ([0.4, 1], False)])
def test_other_values_are_promised_only_where_they_give_key(free, is_found):
    bright = laser_scenario(modes=1, source=decoys((0.5,), (1.0,)))
    bright["optimize"] = {"source.intensities.signal.mean_photons": free}
    assert ("do give key" in qkdcore.key_rate(bright).no_key_reason) == is_found


@pytest.mark.slow
def test_a_link_with_many_flaws_has_key_at_other_values(tmp_path):
    result, page = report(tmp_path, ROOT / "tests/data/cases/no-key-until-optimized/scenario.yaml")
    found = gains(result.no_key_reason)
    assert len(found) > 4 and found[0][1:] == (" (enough)", "the afterpulses")
    assert found == sorted(found, key=lambda each: -float(each[0]))
    for said in (result.no_key_reason, text(section(page, "result"))):
        assert "would do with these parameters. Other values of the parameters do give key" in said
