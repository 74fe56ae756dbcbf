"""What a figure shows of failed points, zero rates, assumptions and users' text."""

import math
from dataclasses import replace

import pytest

from qkdcore._analysis.observations import observe
from qkdcore._input import load_scenario
from qkdcore._store import Failure
from qkdcore._workflow.charts import Chart, Series, rate_chart
from qkdcore._workflow.figures import draw, save_figure
from qkdcore._workflow.results import Rated
from qkdcore._workflow.squashing import squashing_rate
from qkdcore._workflow.study import Curve, Point, SolvedStudy, Study, Style

SCENARIO = load_scenario(
    {
        "receiver": {"scheme": "active", "efficiency": {"H/D": [1], "V/A": [1]}},
        "channel": {"transmission": 0.1, "depolarization": 0.05, "resend_probability": 0.05},
        "analysis": {"method": "cutoff"},
    }
)


def chart(values: list[float], label: str = "a", scale: str = "log") -> Chart:
    return Chart([Series(label, "", list(enumerate(values)))], "x", "y", "linear", scale, "no key")


def legend(axes) -> list[str]:
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_log_axis_marks_zero_and_failed_points_apart_from_the_rates():
    (axes,) = draw(chart([1e-2, math.nan, 1e-4, 0])).axes
    curve, zero, failed = axes.lines
    assert [math.isnan(y) for y in curve.get_ydata()] == [False, True, False, True]
    assert (list(zero.get_xdata()), list(failed.get_xdata())) == ([3], [1])
    assert legend(axes) == ["a", "no key", "failed: no rate"]
    assert axes.get_xlim()[1] > 3


def test_a_failed_cut_off_point_has_no_value_and_its_curve_says_what_it_assumes():
    point = Point(SCENARIO, {}, {"channel.distance_km": 5}, "", "")
    study = Study("s", "s", (Curve("a", "", (point,)),), Style(None, "linear", "linear", False))
    (axes,) = draw(rate_chart(SolvedStudy(study, ()), [[Rated(point, Failure("no"), "")]])).axes
    assert math.isnan(axes.lines[0].get_ydata()[0])
    assert axes.lines[0].get_linestyle() == "--"
    assert legend(axes) == ["a (assumes ≤ 2 photons)", "failed: no rate"]
    assert axes.get_xlabel() == "Distance (km)"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("swept", [True, False])
@pytest.mark.parametrize("values", [[0, 0], [math.nan], [1e-3]])
def test_odd_values_and_text_are_drawn_without_a_warning(tmp_path, values, swept):
    text = r"_$\broken{$ " + "long " * 30
    drawn = replace(chart(values, text), x_label=text if swept else None)
    save_figure(drawn, tmp_path / "f.png", tmp_path / "f.pdf")
    (axes,) = draw(drawn).axes
    shown = legend(axes)[0] if swept else axes.get_yticklabels()[0].get_text()
    assert shown.split() == text.split()


def test_the_squashing_formula():
    assert squashing_rate(SCENARIO, observe(SCENARIO)) == pytest.approx(0.007362, abs=1e-6)
