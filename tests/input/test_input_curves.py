"""Curves on their own grids, units, error bars, and the mode of the signal."""

import random

import numpy as np
import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario

ONE = [(500, 0.4), (600, 0.6), (700, 0.2)]
TWO = [(500, 0.3), (650, 0.6), (700, 0.5)]
MODES = [(0.4, 0.3), (0.6, 0.5), (0.4, 0.6), (0.2, 0.5)]
SIDE_BY_SIDE = [(*one, *two) for one, two in zip(ONE, TWO, strict=True)]


def lines(points, form="{},{}"):
    return "".join(form.format(*point) + "\n" for point in points)


def transposed(text):
    return lines(
        zip(*(line.split(",") for line in text.splitlines()), strict=True),
        ",".join(["{}"] * text.count("\n")),
    )


def load(efficiency, signal_mode=None, **keys):
    receiver = {"scheme": "active", "efficiency": efficiency} | keys
    return load_scenario({"receiver": receiver, "channel": {"transmission": 1, "signal_mode": signal_mode}})


@pytest.fixture
def files(save):
    return lambda one, two: {"V/A": save(two, "two.csv"), "H/D": save(one, "one.csv")}


def percent(points):
    return [(at, round(100 * value)) for at, value in points]


FORMS = {
    "bare": lines,
    "header": lambda points: "Wavelength (nm),Detection efficiency\n" + lines(points),
    "any header": lambda points: "x,y\n" + lines(points),
    "titles": lambda points: (
        "Detector 7, as measured\n2024-05-01\nTemperature,20\n\n" + lines(points) + "End\n"
    ),
    "thousands spaces": lambda points: "pm,eta\n" + lines(points, "{} 000,{}"),
    "falling": lambda points: lines(points[::-1]),
    "a point twice": lambda points: lines(points + points[:1]),
    "savetxt": lambda points: "# wavelength (nm) efficiency\n" + lines(points, "{:.18e} {:.18e}"),
    "tabs": lambda points: lines(points, "{}\t{}"),
    "decimal commas": lambda points: lines(points, "{}.0; {}").replace(".", ","),
    "decimal commas and spaces": lambda points: lines(points, "  {}.0   {}").replace(".", ","),
    "percent heading": lambda points: "nm,PDE (%)\n" + lines(percent(points)),
    "percent cells": lambda points: lines(percent(points), "{} {} %"),
    "row of units": lambda points: "wavelength,SDE\nnm,%\n" + lines(percent(points)),
    "efficiency first": lambda points: "efficiency,nm\n" + lines(points, "{1},{0}"),
    "pandas": lambda points: (
        ",nm,eta\n" + lines([(row, *point) for row, point in enumerate(points)], "{},{},{}")
    ),
    "dark counts beside": lambda points: "nm,dark counts,eta,note\n" + lines(points, "{},0.5,{},fine"),
    "two rows": lambda points: transposed("nm,efficiency\n" + lines(points)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_for_each_detector(files, form):
    scenario = load(files(FORMS[form](ONE), FORMS[form](TWO)))
    np.testing.assert_allclose(scenario.receiver.modes, MODES, rtol=1e-15)
    assert scenario.receiver.between_modes
    assert "interpolated linearly" in scenario.notes[0]


@pytest.mark.parametrize("turn", [str, transposed])
@pytest.mark.parametrize(
    "text",
    [
        "nm,H/D,nm,V/A\n" + lines(SIDE_BY_SIDE, "{},{},{},{}"),
        "nm,H/D,nm.1,V/A\n" + lines(SIDE_BY_SIDE, "{},{},{},{}"),
        "channel,H/D,channel,V/A\n" + lines(SIDE_BY_SIDE, "{},{},{},{}"),
        "x1,H/D,x2,V/A\n" + lines(SIDE_BY_SIDE, "{},{},{},{}"),
        "nm V/A,nm H/D,H/D,V/A\n" + lines(SIDE_BY_SIDE, "{2},{0},{1},{3}"),
        "nm,H/D,nm,V/A\n" + lines(SIDE_BY_SIDE, "{},{},{},{}") + "650,0.4,,\n",
    ],
)
def test_curves_side_by_side_are_aligned_by_their_axes(save, text, turn):
    np.testing.assert_allclose(load(save(turn(text))).receiver.modes, MODES, rtol=1e-15)


def test_axes_after_their_curves_and_shared_by_two(save):
    text = "H,V,t,D,A,t\n0.1,0.2,0,0.3,0.4,2\n0.5,0.6,2,0.7,0.8,0\n"
    assert load(save(text), scheme="passive").receiver.modes == ((0.1, 0.2, 0.7, 0.8), (0.5, 0.6, 0.3, 0.4))


@pytest.mark.parametrize("turn", [str, transposed])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("wavelength,H/D,lambda,V/A", "{},{},{},{}"),
        ("delay (ps),H/D,delay (ns),V/A", "{},{},{},{}"),
        ("x,H/D,y,V/A", "{},{},{},{}"),
        ("nm,nm,H/D,V/A", "{0},{2},{1},{3}"),
        ("t1,t2,H/D,V/A", "{0},{2},{1},{3}"),
        ("mode,H/D,mode,V/A", "at {},{},at {},{}"),
        ("angle,nm,H/D,nm,V/A", "1,{},{},{},{}"),
    ],
)
def test_different_axes_are_never_paired_by_row(save, header, form, turn):
    with pytest.raises(InputError, match="may be the axes of different detectors"):
        load(save(turn(f"{header}\n" + lines(SIDE_BY_SIDE, form))))


@pytest.mark.parametrize(
    "text",
    [
        "nm,H/D,nm,V/A\n1,0.1,1.0,0.2\n2,0.3,2.0,0.4\n3,0.5,3.0,0.6",
        "angle 1,angle 2,H/D,V/A\n0,0,0.1,0.2\n0,1,0.3,0.4\n1,0,0.5,0.6",
        ",,H/D,V/A\n0,0,0.1,0.2\n0,1,0.3,0.4\n1,0,0.5,0.6",
        "nm,H/D,dark,V/A,dark\n1,0.1,5,0.2,6\n2,0.3,7,0.4,8\n3,0.5,9,0.6,9",
        "nm,H/D,bias,V/A,bias\n1,0.1,5,0.2,6\n2,0.3,7,0.4,8\n3,0.5,9,0.6,9",
    ],
)
def test_shared_coordinates_list_modes(save, text):
    receiver = load(save(text)).receiver
    assert (receiver.modes, receiver.between_modes) == (((0.1, 0.2), (0.3, 0.4), (0.5, 0.6)), False)
    assert load(save(text), between_modes=True).receiver.between_modes


def test_interpolation_agrees_with_numpy(files):
    rng = random.Random(5)
    for _ in range(20):
        curves = [sorted((at, rng.random()) for at in {0, 100, *rng.sample(range(100), 6)}) for _ in "12"]
        low, high = sorted(rng.uniform(0, 100) for _ in "12")
        modes = load(files(*map(lines, curves)), efficiency_range=[low, high]).receiver.modes
        axis = sorted({low, high, *(at for curve in curves for at, _ in curve if low < at < high)})
        expected = [np.interp(axis, *zip(*curve, strict=True)) for curve in curves]
        np.testing.assert_allclose(modes, np.transpose(expected), atol=1e-15)


def test_a_range_cuts_a_scan(save):
    receiver = load(save("t,H/D,V/A\n0,0,0\n2,0.5,0.25\n4,1,0\n"), efficiency_range=[1, 3]).receiver
    assert receiver.modes == ((0.25, 0.125), (0.5, 0.25), (0.75, 0.125))
    assert (receiver.mode_labels, receiver.between_modes) == (("t=1", "t=2", "t=3"), True)
    assert (
        load(save("detector,0,2,4\nH/D,0,0.5,1\nV/A,0,0.25,0"), efficiency_range=[1, 3]).receiver == receiver
    )
    with pytest.raises(InputError, match='needs one axis, but the table has "x" and "y"'):
        load(save("x,y,H/D,V/A\n0,5,0,0\n2,6,0.5,0.25\n"), efficiency_range=[0, 1])


@pytest.mark.parametrize(
    ("one", "keys", "message"),
    [
        (lines(ONE[:2]), {}, "differ in extent: .*one.csv runs from 500 to 600; .*efficiency_range"),
        (lines(ONE), {"efficiency_range": [450, 600]}, "reaches beyond what was measured"),
        (lines(ONE), {"efficiency_range": [600, 500]}, "must be below"),
        (lines(ONE, "0.{},{}"), {}, "no point in common"),
        ("delay (ps),eta\n" + lines(ONE), {}, "differ in their quantity or unit"),
        (lines(percent(ONE)), {}, "row 1, column 2: .*efficiency_unit: percent"),
        ("Efficiency in %\n" + lines(ONE), {}, "may mean that the values are percent"),
        ("nm,eta (%)\n" + lines(ONE), {"efficiency_unit": "fraction"}, "correct the one that is wrong"),
        (lines(ONE) + "600,0.5", {}, 'row 4, column 1: "600" is on the axis twice'),
        ("400,\n" + lines(ONE), {}, "row 1, column 2: the cell is empty"),
        ("nm,eta\nabout 400,0.1\n" + lines(ONE), {}, "row 2, column 1: on the axis"),
        ("nan 0.1\n" + lines(ONE, "{} {}"), {}, "row 1, column 1: on the axis"),
        (lines(ONE) + "800\n", {}, "row 4, column 2: the cell is empty"),
        (lines(ONE) + ",0.3\n", {}, "row 4, column 1: on the axis"),
        (lines(ONE) + '"1,550",0.3\n', {}, "thousands separator"),
        (lines(ONE, "{} {}") + "800\n", {}, "row 4: 1 cells"),
        (lines(ONE, "{},{},0.01"), {}, "3 columns, not all with a heading"),
        (lines(ONE, "{1}"), {}, "no row with two numbers"),
        ("nm,V/A\n" + lines(ONE), {}, 'the curve of "V/A", but is given for H/D'),
        ("nm,dark count\n" + lines(ONE), {}, 'one column "efficiency"'),
        ("nm,eta TE,eta TM\n" + lines(ONE, "{},{},0.1"), {}, 'one column "efficiency"'),
        ("nm,eta,err\n" + lines(ONE, "{},{},0.01"), {}, "two.csv: this curve has no error bars"),
    ],
)
def test_refused_curves(files, one, keys, message):
    with pytest.raises(InputError, match=message):
        load(files(one, "nm,eta\n" + lines(TWO)), **keys)


def test_the_stated_unit_is_for_unmarked_values(save):
    for efficiency in (
        {"H/D": [20, "0.5"], "V/A": ["18%", 7]},
        save("Values in percent\nH/D,V/A (%)\n20,18\n0.5%,7"),
    ):
        assert load(efficiency, efficiency_unit="Percent").receiver.modes == ((0.2, 0.18), (0.005, 0.07))
    assert "only 0.2%" in load({"H/D": 0.2, "V/A": 0.1}, efficiency_unit="%").notes[0]
    assert load(save("Humidity in %\nH/D,V/A\n0.2,0.1"), efficiency_unit="fraction").receiver.modes == (
        (0.2, 0.1),
    )


@pytest.mark.parametrize(
    ("text", "bars"),
    [
        ("H/D,V/A,σ V/A,H/D err\n0.2,0.4,0.02,0.01", (0.01, 0.02)),
        ("# nm H/D err V/A err\n1 0.2 0.01 0.4 0.02", (0.01, 0.02)),
        ("# nm H/D H/D err V/A V/A err\n1 0.2 0.01 0.4 0.02", (0.01, 0.02)),
        ("H/D,±,V/A,±\n0.2,0.01,0.4,0.02", (0.01, 0.02)),
        ("H/D,V/A,unc. (k=2)\n0.2,0.4,0.01", (0.01, 0.01)),
        ("H/D,V/A,rel. uncertainty (%)\n0.2,0.4,5", (0.01, 0.02)),
        ("H/D (%),V/A (%),rel err\n20,40,0.05", (0.01, 0.02)),
        ("H/D,V/A,abs err (%)\n0.2,0.4,1", (0.01, 0.01)),
        ("H/D (%),std,V/A (%),std (%)\n20,1,40,2", (0.01, 0.02)),
        ("H/D,V/A\n0.2 ± 0.01,0.40(2)", (0.01, 0.02)),
        ("H/D,V/A\n20 +/- 1 %,(40 ± 2)%", (0.01, 0.02)),
        ("H/D,0.2\nΔH/D,0.01\nV/A,0.4\nΔV/A,0.02", (0.01, 0.02)),
        ("detector,efficiency,error\nH/D,0.2,0.01\nV/A,0.4,0.02", (0.01, 0.02)),
        ("efficiency (%),mode 1,u(mode 1)\nH/D,20,1\nV/A,40,2", (0.01, 0.02)),
        ("efficiency (%),mode 1,rel err\nH/D,20,0.05\nV/A,40,0.05", (0.01, 0.02)),
    ],
)
def test_error_bars(save, text, bars):
    for keys, multiple in (({}, 3), ({"error_bar_multiple": 2}, 2)):
        scenario = load(save(text), **keys)
        assert scenario.receiver.modes == ((0.2, 0.4),)
        np.testing.assert_allclose(scenario.receiver.efficiency_errors, [np.multiply(bars, multiple)])
        assert f"{multiple} times its error bar" in scenario.notes[0]


def test_error_bars_follow_their_modes_and_their_curves(save, files):
    table = save("detector,a,b,b err,a err\nH/D,0.2,0.3,0.02,0.01\nV/A,0.4,0.5,0.04,0.03")
    assert load(table, error_bar_multiple=1).receiver.efficiency_errors == ((0.01, 0.03), (0.02, 0.04))
    curves = files("t,eta,sd\n0,0.5,0\n2,0.5,0.25", "0,0.5 ± 0.1\n1,0.5 ± 0.2\n2,0.5 ± 0.3")
    assert load(curves, error_bar_multiple=1).receiver.efficiency_errors == (
        (0, 0.1),
        (0.125, 0.2),
        (0.25, 0.3),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H/D,V/A,H/D err\n0.2,0.2,0.01", 'none for "V/A"'),
        ("H/D,err,V/A\n0.2,0.01,0.2", 'none for "V/A"'),
        ("t,err,H/D,V/A\n1,0.01,0.2,0.2", "column 2: .*of what"),
        ("H/D,V/A,err,err\n0.2,0.2,0.01,0.01", "column 4: .*of what"),
        ("H/D,V/A,fit error\n0.2,0.2,0.01", "column 3: .*of what"),
        ("H/D,V/A,H/D stat err,H/D sys err\n0.2,0.2,0.01,0.01", "error bars twice"),
        ("H/D,V/A,variance\n0.2,0.2,0.01", "half-width"),
        ("H/D,V/A,err (%)\n0.2,0.2,1", "percent of the value, or percentage points"),
        ("H/D,V/A\n0.2 ± 5%,0.2 ± 5%", "percent of the value, or percentage points"),
        ("H/D,V/A,err\n20%,20%,0.5", "the value is in percent"),
        ("H/D,V/A,err\n0.2,0.2,", "column 3: the cell is empty"),
        ("H/D,V/A,err\n0.2,0.2,-0.1", "the error bar .* is outside"),
        ("H/D,V/A\n0.2 ± 0.01,0.2 ± 0.01\n0.2,0.2", "row 3, column 1: .*no value with error bars"),
        ("H/D,V/A\n0.2 ± 0.01,0.2", 'column 2: "V/A" has no error bars'),
    ],
)
def test_refused_error_bars(save, text, message):
    with pytest.raises(InputError, match=message):
        load(save(text))


SCAN = "delay (ps),side,H/D,V/A\n0,early,0.1,0.1\n1,middle,0.2,0.2\n400.0,late,0.3,0.3\n"


@pytest.mark.parametrize(
    ("written", "mode"),
    [(0, 0), (400, 2), ("4e2", 2), ("delay=1", 1), ("delay (ps) = 1", 1), ("Late", 2), ("mode 1", 0), (3, 2)],
)
def test_signal_mode(save, written, mode):
    scenario = load(save(SCAN), written)
    assert scenario.data.signal_mode == mode
    assert bool(scenario.notes) == (written == 3)


@pytest.mark.parametrize(
    ("written", "message"),
    [(1, 'may be "mode 1" .* or "mode 2"'), (200, "no mode 200"), ("mode 0", "no mode"), ("dusk", "no mode")],
)
def test_unclear_signal_modes(save, written, message):
    with pytest.raises(InputError, match=message):
        load(save(SCAN), written)


def test_a_row_index_from_zero_makes_a_number_unclear(save):
    with pytest.raises(InputError, match="may be"):
        load(save(",H/D,V/A\n0,0.1,0.1\n1,0.2,0.2"), 1)


def test_signal_mode_of_lists_and_curves(files):
    assert load({"H/D": [0.1, 0.2], "V/A": [0.1, 0.2]}, 2).data.signal_mode == 1
    scenario = load(files(lines(ONE), lines(TWO)), 550)
    assert scenario.receiver.modes[scenario.data.signal_mode] == pytest.approx((0.5, 0.4))
