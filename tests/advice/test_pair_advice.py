"""What an entangled link's results say: assumptions, the usual formula, hints and the causes of no key."""

import json
import re

import pytest
import yaml

import qkdcore
from qkdcore._advice.flaw_removals import find_changes
from qkdcore._advice.stand_in import stand_in
from qkdcore._advice.textbook import textbook_figure
from qkdcore._caveats.assumptions import named_assumptions
from qkdcore._caveats.doubts import ADJOINING_SLOTS, SIMULATED_MULTIPLES, find_warnings
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from qkdcore._pipeline.simulate import simulated_table
from tests.advice.test_report_costs import changed, check_costs
from tests.support.cases import ROOT, with_counts
from tests.support.report_pages import budget, report, section, text

REFERENCE = [
    each for each in json.loads((ROOT / "tests/data/reference_pairs.json").read_text()) if "textbook" in each
]
EVEN = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5), "dark_count": 1e-7}
UNEVEN = EVEN | {"efficiency": {"H": 0.5, "V": 0.3, "D": 0.4, "A": 0.45}}
LINK = {
    "source": {"pairs_per_round": 0.05, "clock_rate_hz": 1e8},
    "alice": EVEN,
    "receiver": EVEN,
    "channel": {"alice_loss_db": 2, "loss_db": 15, "depolarization": 0.02},
}
FINITE = {"finite": {"rounds": 1e10}}


def counted(folder, link, rounds=1e10):
    (run := folder / "run.csv").write_text(simulated_table(link, 1, rounds))
    return with_counts(link, run) | {"source": {"clock_rate_hz": 1e8}}


@pytest.mark.parametrize("entry", REFERENCE, ids=lambda entry: entry["name"])
def test_the_usual_formula_says_where_it_is_above_an_attack(entry):
    figure = textbook_figure(load_scenario(entry["scenario"]))
    assert figure.key_rate == pytest.approx(entry["textbook"], rel=1e-6)
    assert ("ABOVE AN ATTACK" in figure.note) == (entry["textbook"] > entry["cap"])


def test_the_assumptions_speak_of_two_stations_and_of_no_prepared_source():
    scenario = load_scenario(
        LINK | FINITE | {"alice": EVEN | {"dead_time_ns": 25, "efficiency_tolerance": 0.02}}
    )
    items = named_assumptions(scenario)
    assumed = {item["name"]: item["text"] for item in items}
    assert len(assumed) == len(items) and "within 2%" in assumed["alice_efficiencies"]
    assert "exactly" in assumed["efficiencies"] and "3 after one of Alice's" in assumed["joint_veto"]
    assert assumed["no_blinding"].startswith("At both stations") and "veto" not in assumed
    assert not re.search("intensit|her state|Alice's pulses|random bit|Trojan", " ".join(assumed.values()))
    assert find_warnings(scenario, observe(scenario)) == [ADJOINING_SLOTS]


def test_a_change_of_one_station_is_the_one_that_its_keys_make():
    scan = {"H": [0.5, 0.4], "V": [0.45, 0.5], "D": [0.5, 0.5], "A": [0.5, 0.5]}
    link = LINK | {
        "alice": EVEN | {"efficiency": scan, "dead_time_ns": 20},
        "receiver": UNEVEN | {"dark_count_tolerance": 0.5},
        "channel": LINK["channel"] | {"alice_signal_mode": 1},
    }
    changes = list(find_changes(load_scenario(link)))
    assert [each.station for each in changes] == ["Alice", "Alice", "Bob", "Bob"]
    for change in changes:
        edits = (
            f"without {key}" if value is None else f"{key}: {json.dumps(value)}"
            for key, value in change.edits.items()
        )
        assert (
            load_scenario(changed(link, "".join(f"<code>{edit}</code>" for edit in edits))) == change.scenario
        )


def test_the_link_that_stands_in_for_counts_is_the_one_that_gave_them(tmp_path):
    edits = stand_in(load_scenario(counted(tmp_path, LINK | {"alice": UNEVEN}, 1e14))).edits
    keys = (
        "source.pairs_per_round",
        "channel.alice_transmission",
        "channel.transmission",
        "channel.depolarization",
    )
    assert [edits[key] for key in keys] == pytest.approx([0.05, 10**-0.2, 10**-1.5, 0.02], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("finite", [{}, FINITE])
@pytest.mark.parametrize("station", ["alice", "receiver"])
def test_the_first_hint_gives_the_efficiencies_of_the_singles(tmp_path, station, finite):
    wrong = counted(tmp_path, LINK | finite | {station: UNEVEN}) | {station: EVEN}
    with pytest.raises(qkdcore.InconsistentDataError) as refusal:
        qkdcore.key_rate(wrong)
    hint = re.search(
        rf"Hints:\n  - The counts would fit with {station}.efficiency at (\{{.*?\}})", str(refusal.value)
    )
    found = yaml.safe_load(hint[1])
    assert found == pytest.approx(UNEVEN["efficiency"], rel=0.01) and "Alice sent" not in str(refusal.value)
    assert qkdcore.key_rate(wrong | {station: EVEN | {"efficiency": found}}).key_rate > 0


@pytest.mark.slow
def test_a_bright_source_has_no_key_for_its_accidentals():
    reason = qkdcore.key_rate(LINK | {"source": {"pairs_per_round": 0.4}}).no_key_reason
    assert "coincidences are accidental" in reason and "do give key" in reason


@pytest.mark.slow
def test_the_station_that_takes_the_key_is_named():
    steered = {"scheme": "active", "efficiency": {"H/D": [0.5, 0.005], "V/A": [0.005, 0.5]}}
    reason = qkdcore.key_rate(LINK | {"alice": UNEVEN, "receiver": steered}).no_key_reason
    assert re.search(r"win back: [\d.]+ \(enough\) from how the detectors differ at Bob's station", reason)


@pytest.mark.slow
def test_a_plan_from_counts_has_a_page_with_each_stations_flaws(tmp_path):
    link = counted(
        tmp_path, LINK | FINITE | {"alice": UNEVEN, "receiver": EVEN | {"dark_count_tolerance": 0.5}}
    )
    assert check_costs(tmp_path, link).keys() == {
        "No mismatch between the detectors at Alice's station",
        "Dark counts known exactly at Bob's station",
        "Ten times the rounds",
    }
    page = (tmp_path / "page.html").read_text("utf-8")
    *parts, key = budget(page).values()
    assert sum(parts) == key > 0 and "Alice's detectors" in text(section(page, "devices"))
    assert not re.search("intensit|Alice sen[dt]|sifted", text(page[page.index("<section") :]))


@pytest.mark.slow
def test_a_papers_table_gets_efficiencies_that_fit_and_then_a_forecast(tmp_path):
    coincidences = {
        "HH": 4027,
        "HV": 194,
        "VH": 105,
        "VV": 2834,
        "DD": 2980,
        "DA": 153,
        "AD": 200,
        "AA": 5503,
    }
    singles = {"left": (520748, 330143, 410253, 600144), "right": (808501, 900811, 770444, 950486)}
    log = {"seconds": 10} | {f"pairs_{name}": count for name, count in coincidences.items()}
    log |= {f"{side}_{name}": n for side, own in singles.items() for name, n in zip("HVDA", own, strict=True)}
    (tmp_path / "log.csv").write_text(f"{','.join(log)}\n{','.join(map(str, log.values()))}\n")
    even = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5)}
    link = {
        "source": {"clock_rate_hz": 1e9},
        "alice": even,
        "receiver": even,
        "counts": {"file": str(tmp_path / "log.csv")},
    }
    with pytest.raises(qkdcore.InconsistentDataError) as refusal:
        qkdcore.key_rate(link)
    first_hint = str(refusal.value).split("Hints:")[1].splitlines()[1]
    assert "would fit" in first_hint
    for station, values in re.findall(r"(\w+)\.efficiency at (\{.*?\})", first_hint):
        link[station] = even | {"efficiency": yaml.safe_load(values)}
    result, page = report(tmp_path, link)
    assert result.warnings[0] == qkdcore.verify(tmp_path / "file.h5").warnings[0] == SIMULATED_MULTIPLES
    assert text(section(page, "result")).startswith("Forecast, and no security claim")
