"""Each figure of "what each flaw costs" is what `qkdcore rate` gives with the change that the page prints."""

import copy
import html
import re

import pytest
import yaml

import qkdcore
from qkdcore._report.terminal import at_least
from tests.support.cases import laser_scenario, paper_receiver
from tests.support.report_pages import report, rows, section, text
from tests.support.sampled_counts import draw_run, write_run

CHANNEL = {"loss_db": 6, "depolarization": 0.02}


def changed(scenario, markup):
    scenario = copy.deepcopy(scenario)
    for line in map(html.unescape, re.findall("<code>(.*?)</code>", markup)):
        key, _, value = line.removeprefix("without ").partition(": ")
        *parents, last = key.split(".")
        place = scenario
        for parent in parents:
            place = place.setdefault(parent, {})
        if value:
            place[last] = yaml.safe_load(value)
        else:
            del place[last]
    return scenario


def check_costs(folder, scenario):
    """Returns each change's gain as it is shown."""
    result, page = report(folder, scenario)
    costs, shown, gains = section(page, "costs"), {}, []
    footnotes = {text(note)[0]: note for note in re.findall(r'<p class="aside">(.*?)</p>', costs, re.DOTALL)}
    for change, *length, rate, gain, _ in rows(costs):
        name, start, before = text(re.search("<strong>.*</strong>", change)[0]), scenario, result.key_rate
        shown[name] = gain
        if "†" in change:
            start = changed(scenario, footnotes["†"])
            before = qkdcore.key_rate(start).key_rate
            assert at_least(before) in footnotes["†"]
        if gain == "no result":
            with pytest.raises(qkdcore.InconsistentDataError):
                qkdcore.key_rate(changed(start, change))
            continue
        expected = qkdcore.key_rate(changed(start, change))
        assert rate == at_least(expected.key_rate), name
        assert length == ([f"{expected.key_length:,}"] if "finite" in scenario else []), name
        if before:
            gains.append(expected.key_rate / before - 1)
            assert gain.replace("−", "-") == (f"{gains[-1]:+.1%}" if abs(gains[-1]) >= 5e-4 else "under 0.1%")
    assert gains == sorted(gains, reverse=True)
    return shown


def counted(folder, scenario):
    run = write_run(folder / "counts.csv", draw_run(scenario, 1e10, seed=3))
    return {key: value for key, value in scenario.items() if key != "channel"} | {
        "counts": {"file": str(run)}
    }


@pytest.mark.slow
def test_a_rate_with_tolerances(tmp_path):
    receiver = paper_receiver("active", efficiency_tolerance=0.02, dark_count=1e-4, dark_count_tolerance=0.5)
    shown = check_costs(tmp_path, {"receiver": receiver, "channel": CHANNEL | {"signal_mode": 1}})
    assert len(shown) == 3 and all(gain.startswith("+") for gain in shown.values())


def test_a_change_that_gives_a_key_comes_first(tmp_path):
    receiver = paper_receiver("active", eta2=0.002, dark_count=1e-6, dark_count_tolerance=0.1)
    shown = check_costs(tmp_path, {"receiver": receiver, "channel": CHANNEL | {"depolarization": 0.1}})
    assert list(shown.items()) == [
        ("No mismatch between the detectors", "gives a key"),
        ("Bob swaps his detectors at random", "gives a key"),
        ("Dark counts known exactly", "no key"),
    ]


@pytest.mark.slow
def test_a_plan_from_counts_changes_hardware_on_a_channel_like_them(tmp_path):
    true = {"receiver": paper_receiver("active", modes=1), "channel": CHANNEL, "finite": {"rounds": 1e10}}
    shown = check_costs(tmp_path, counted(tmp_path, true))
    assert shown.keys() == {
        "No mismatch between the detectors",
        "Bob swaps his detectors at random",
        "Ten times the rounds",
    }
    found = dict(
        re.findall(r"channel\.(\w+): ([\d.]+)", (tmp_path / "page.html").read_text(encoding="utf-8"))
    )
    assert float(found["transmission"]) == pytest.approx(10**-0.6, rel=2e-3)
    assert float(found["depolarization"]) == pytest.approx(0.02, rel=1e-2)


@pytest.mark.slow
def test_a_tolerance_that_the_counts_need_has_no_figure(tmp_path):
    scenario = counted(
        tmp_path, {"receiver": paper_receiver("active", eta2=0.19, modes=1), "channel": CHANNEL}
    )
    scenario |= {
        "receiver": paper_receiver("active", eta2=0.2, modes=1, efficiency_tolerance=0.05),
        "finite": {},
    }
    assert check_costs(tmp_path, scenario)["Efficiencies known exactly"] == "no result"


@pytest.mark.slow
def test_a_laser_plan(tmp_path):
    scenario = laser_scenario(finite={"rounds": 1e9})
    scenario["source"]["intensities"]["decoy"]["tolerance"] = 0.03
    scenario["source"]["states"] = {"H": 0, "V": 87, "D": 42, "A": 135}
    assert len(check_costs(tmp_path, scenario)) == 4


@pytest.mark.slow
def test_a_gated_scan_with_error_bars(tmp_path):
    times = range(-400, 401, 100)
    lines = [f"{t},{0.2 - 1e-7 * (t - 50) ** 2},{0.2 - 1e-7 * (t + 50) ** 2},0.002,0.003" for t in times]
    (tmp_path / "scan.csv").write_text("\n".join(["time (ps),H/D,V/A,H/D error,V/A error", *lines]))
    receiver = {"scheme": "active", "efficiency": str(tmp_path / "scan.csv"), "efficiency_range": [-250, 250]}
    scenario = {"receiver": receiver, "channel": CHANNEL | {"signal_mode": "time (ps)=0"}}
    costs = section(report(tmp_path, scenario)[1], "costs")
    shown = {"error bars" in change: (change, rate) for change, rate, *_ in rows(costs)}
    change, rate = shown[False]
    assert rate == at_least(qkdcore.key_rate(changed(scenario, change)).key_rate)
    assert text(shown[True][0]).endswith("the efficiency table without its error bars")
    bare = [line.rsplit(",", 2)[0] for line in lines]
    (tmp_path / "scan.csv").write_text("\n".join(["time (ps),H/D,V/A", *bare]))
    assert shown[True][1] == at_least(qkdcore.key_rate(scenario).key_rate)


TIME_BIN = {
    "source": {"clock_rate_hz": 1e8, "states": {"H": 0, "V": 88, "D": 45}, "state_tolerance_deg": 0.5},
    "receiver": {
        "scheme": "time_bin",
        "efficiency": {"data": 0.6, "monitor": 0.5},
        "hold_off_ns": 100,
        "afterpulse_probability": 0.005,
    },
}
CUSTOM = {
    "receiver": {
        "scheme": "custom",
        "outputs": {
            "zero": {"sees": 2, "share": 0.5, "key": True},
            "one": {"sees": {"angle_deg": 90, "extinction_db": 20}, "share": 0.5, "key": True},
            "plus": {"sees": "D", "share": 0.5},
            "minus": {"sees": "A", "share": 0.5},
        },
        "efficiency": dict.fromkeys(["zero", "one", "plus", "minus"], 0.5),
    }
}
TILTED = {"receiver": paper_receiver("active", optics={"H": 3, "V": 91, "D": "D", "A": "A"})}
UNKNOWN = {
    "source": {"key_bases": "both"},
    "receiver": paper_receiver("active", optics="unknown"),
    "finite": {"key_rounds": 1e6, "frame_rounds": 1e4, "test_fraction": 0.1},
}


@pytest.mark.slow
@pytest.mark.parametrize(("devices", "flaws"), [(TIME_BIN, 5), (CUSTOM, 1), (TILTED, 2), (UNKNOWN, 4)])
def test_every_kind_of_device(tmp_path, devices, flaws):
    assert len(check_costs(tmp_path, devices | {"channel": CHANNEL})) == flaws


MATCHED = paper_receiver("active", eta2=0.2, modes=1)
DEAD = {
    "source": {"clock_rate_hz": 1e8},
    "receiver": paper_receiver("passive", eta2=0.2, modes=1, dead_time_ns=30, dark_count=1e-6),
}
LEAKY = {"side_channels": {"state": 1e-5, "intensity": 1e-7}, "phase_randomness": 0.99, "memory_rounds": 1}
ONE_KEY = {
    "signal": {"mean_photons": 0.4, "probability": 0.8},
    "decoy": {"mean_photons": 0.1, "probability": 0.1, "makes_key": False},
    "vacuum": {"mean_photons": 0, "probability": 0.1, "makes_key": False},
}
DOT = {"dot": {"photon_numbers": [0.8, 0.199, 0.001], "tolerance": [0, 0.02, 0.3], "probability": 1}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("devices", "flaws"),
    [
        (DEAD, 1),
        ({"source": LEAKY | {"intensities": ONE_KEY}, "finite": {"rounds": 1e9}}, 4),
        ({"source": {"intensities": ONE_KEY, "patterning": 0.01, "memory_rounds": 1}}, 1),
        ({"source": {"intensities": DOT, "attenuation_db": 1}}, 1),
        ({"receiver": MATCHED | {"efficiency": {"H": 0.2, "V": 0.15, "D": 0.18, "A": 0.2}}}, 1),
    ],
)
def test_each_leak_has_a_price(tmp_path, devices, flaws):
    shown = check_costs(tmp_path, {"receiver": MATCHED, "channel": CHANNEL} | devices)
    assert len(shown) == flaws and all(gain.startswith("+") for gain in shown.values())


@pytest.mark.slow
def test_swapping_is_shown_only_if_the_mismatch_costs_most(tmp_path):
    link = {"receiver": paper_receiver("active", eta2=0.15), "channel": CHANNEL}
    assert "Bob swaps his detectors at random" in check_costs(tmp_path, link)
    (other := tmp_path / "other").mkdir()
    assert len(check_costs(other, link | {"source": {"state_tolerance_deg": 3}})) == 2


@pytest.mark.slow
def test_the_isolation_that_the_page_asks_for_is_enough_and_not_far_more(tmp_path):
    def link(photons):
        return {
            "source": {"side_channels": {"trojan_photons": photons}},
            "receiver": MATCHED,
            "channel": CHANNEL,
        }

    more_db = int(re.search(r"(\d+) dB more isolation would bring", report(tmp_path, link(1e-4))[1])[1])
    enough, less, sealed = (
        qkdcore.key_rate(link(photons)).key_rate
        for photons in (1e-4 * 10 ** (-more_db / 10), 1e-4 * 10 ** (0.3 - more_db / 10), 0)
    )
    assert less < 0.99 * sealed < enough
