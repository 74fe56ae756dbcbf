"""Outputs that have an efficiency of their own."""

import random

import pytest

from qkdcore._checker.devices import require_devices
from qkdcore._errors import InputError
from qkdcore._input import load_scenario

TIME_BIN, ACTIVE = {"scheme": "time_bin"}, {"scheme": "active"}
SWAPPING = ACTIVE | {"swap_detectors": True}
MONITOR = ("before", "between", "after")
SLOTS = {"early": (0.6, 0.5), "late": (0.4, 0.7)} | dict.fromkeys(MONITOR, (0.3, 0.2))
BARS = {"early": (0.01, 0.01), "late": (0.02, 0.02)} | dict.fromkeys(MONITOR, (0.03, 0.03))


def load(receiver, efficiency, **keys):
    section = receiver | {"efficiency": efficiency} | keys
    scenario = load_scenario({"receiver": section, "channel": {"loss_db": 0}})
    require_devices(scenario)
    return scenario


def by_output(scenario, field="modes"):
    layout, columns = scenario.receiver.layout, list(zip(*getattr(scenario.receiver, field), strict=True))
    return {each.name: columns[column] for each, column in zip(layout.outputs, layout.column_of, strict=True)}


@pytest.mark.parametrize(
    "text",
    [
        "mode,monitor,late,early\n1,0.3,0.4,0.6\n2,0.2,0.7,0.5",
        "mode,data,monitor,Late slot (%)\n1,0.6,0.3,40\n2,0.5,0.2,70",
        "mode,data,early,late,monitor\n1,0.9,0.6,0.4,0.3\n2,0.9,0.5,0.7,0.2",
        "output,mode 1,mode 2\neta_late,0.4,0.7\nmonitor,0.3,0.2\nearly,0.6,0.5",
        "late,0.4,0.7\nmonitor,0.3,0.2\ndata,0.6,0.5",
        "t,early,t,late,t,monitor\n0,0.6,1,0.7,0,0.3\n1,0.5,0,0.4,1,0.2",
    ],
)
def test_every_form_of_table(save, text):
    assert by_output(load(TIME_BIN, save(text))) == SLOTS


def test_a_file_for_each_output(save):
    files = {
        name: save(f"t,{name} efficiency\n0,{SLOTS[output][0]}\n1,{SLOTS[output][1]}", f"{name}.csv")
        for name, output in (("monitor", "after"), ("late", "late"), ("data", "early"))
    }
    assert by_output(load(TIME_BIN, files)) == SLOTS


@pytest.mark.parametrize(
    "text",
    [
        "monitor,late,data,late err,data err,monitor err\n.3,.4,.6,.02,.01,.03\n.2,.7,.5,.02,.01,.03",
        "data,err,late,err,early,err,monitor,err\n.9,.0,.4,.02,.6,.01,.3,.03\n.9,.0,.7,.02,.5,.01,.2,.03",
        "late,0.40(2),0.70(2)\nmonitor,0.30(3),0.20(3)\nearly,0.60(1),0.50(1)",
    ],
)
def test_error_bars_stay_with_their_column(save, text):
    scenario = load(TIME_BIN, save(text), error_bar_multiple=1)
    assert by_output(scenario) == SLOTS
    assert by_output(scenario, "efficiency_errors") == BARS


@pytest.mark.parametrize("seed", range(20))
def test_an_output_has_its_own_column_or_else_its_detectors(save, seed):
    chance = random.Random(seed)
    detectors = dict.fromkeys(["H", "D", "Vs", "As"], "H/D") | dict.fromkeys(["V", "A", "Hs", "Ds"], "V/A")
    own = chance.sample(sorted(detectors), chance.randint(0, 8))
    names = own + sorted({detectors[name] for name in detectors if name not in own})
    chance.shuffle(names)
    given = {name: chance.randint(10, 90) / 100 for name in names}
    rows = "\n".join(f"{name},{value}" for name, value in given.items())
    scan = f"{','.join(given)}\n{','.join(map(str, given.values()))}"
    expected = {name: (given[name if name in own else detector],) for name, detector in detectors.items()}
    for efficiency in (given, save(rows, "rows.csv"), save(scan, "scan.csv")):
        assert by_output(load(SWAPPING, efficiency)) == expected


def test_swapped_outputs_follow_the_key_pair(save):
    given = {"H/R": 0.1, "V/L": 0.2, "Rs": 0.3, "H": 0.4}
    for efficiency in (given, save("H/R,V/L,Rs,H\n0.1,0.2,0.3,0.4")):
        read = by_output(load(SWAPPING, efficiency, key_pair="RL"))
        assert (read["Hs"], read["D"], read["H"], read["Ds"]) == ((0.3,), (0.4,), (0.1,), (0.2,))


def test_the_result_says_what_was_read():
    notes = " ".join(load(ACTIVE, dict.fromkeys([*"HVDA", "H/D"], 0.2)).notes)
    assert "H (on H/D), V (on V/A), D (on H/D), A (on V/A)" in notes
    assert "four detectors is scheme: passive" in notes
    assert "efficiency of H/D has no effect" in notes


@pytest.mark.parametrize(
    "text",
    ["detector,early,late\ndata,0.6,0.5\nmonitor,0.3,0.2", "mode,data,monitor\nearly,0.6,0.3\nlate,0.5,0.2"],
)
def test_modes_may_be_named_like_outputs(save, text):
    receiver = load(TIME_BIN, save(text)).receiver
    assert (receiver.modes, receiver.own_columns) == (((0.6, 0.3), (0.5, 0.2)), ())


@pytest.mark.parametrize("names", [["data", "monitor"], ["early", "late", *MONITOR]])
def test_a_sheet_of_counts_is_no_table_of_efficiencies(save_workbook, names):
    counts = [["alice", "early", "late", *MONITOR, "cross", "none"], ["H", 1, 1, 1, 1, 1, 0, 9]]
    book = save_workbook(counts, [["before"], ["after"]], [names, [0.5] * len(names)])
    assert load(TIME_BIN, book).receiver.modes == ((0.5,) * len(names),)


X = {"scheme": "custom", "outputs": {"x": {"sees": "H", "key": True, "detector": "apd"}}}


@pytest.mark.parametrize(
    ("receiver", "text", "message"),
    [
        (TIME_BIN, "early,monitor\n0.1,0.1", r"missing detector data \(or a column for late\)"),
        (TIME_BIN, "data,monitor,late old\n0.1,0.1,0.1", "looks like a further detector"),
        (TIME_BIN, "data,monitor,late,Late\n0.1,0.1,0.1,0.1", "given twice"),
        (TIME_BIN, "data,err,monitor,err,late\n0.1,0.01,0.1,0.01,0.1", 'none for "late"'),
        (SWAPPING, "H/D,V/A,Hs old\n0.1,0.1,0.1", "looks like a further detector"),
        (SWAPPING, "H,V,D,A\n0.1,0.1,0.1,0.1", "or a column for Vs and As"),
        (X, "x,apd\n0.1,0.5\n0.2,0.5", "may be an axis"),
    ],
)
def test_refused(save, receiver, text, message):
    with pytest.raises(InputError, match=message):
        load(receiver, save(text))


def test_a_dark_count_is_a_detectors():
    with pytest.raises(InputError, match="early is an output, but dark counts"):
        load(TIME_BIN, {"data": 0.1, "monitor": 0.1}, dark_count={"early": 0, "late": 0, "monitor": 0})
