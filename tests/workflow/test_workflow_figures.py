"""What a figure shows of failed points, zero rates, assumptions and users' text."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest

from qkdcore._caveats.assumptions import named_assumptions, named_run_assumptions
from qkdcore._input import load_scenario
from qkdcore._model.scenario import Analysis, Finite, single_photons
from qkdcore._report.captions import rate_assumptions, run_assumptions
from qkdcore._report.charts import Chart, Series, rate_charts, runs_chart
from qkdcore._report.figures import draw, save_figure
from qkdcore._store.stages import Failure
from qkdcore._study import Curve, Point, Rated, Run, Scored, Study, Style
from qkdcore._workflow.studies.sweeps import combinations

SCENARIO = load_scenario(
    {
        "receiver": {"scheme": "active", "efficiency": {"H/D": [1], "V/A": [1]}},
        "channel": {"transmission": 0.1, "depolarization": 0.05, "resend_probability": 0.05},
        "analysis": {"method": "cutoff"},
    }
)


def chart(values: list[float], label: str = "a", scale: str = "log") -> Chart:
    return Chart([Series(label, "", list(enumerate(values)))], "x", "y", "linear", scale, "no key")


def drawn_study(axes, rates, scenario=SCENARIO, settings=None, is_map=False):
    points = tuple(Point(scenario, {}, swept) for swept in combinations(axes))
    study = Study("s", "s", Style(), (Curve("a", "a", points=points),), axes, is_map)
    results = (
        Failure("no") if rate is None else SimpleNamespace(key_rate=rate, key_length=1000 * rate)
        for rate in rates
    )
    rated = [Rated(*pair, settings=settings or {}) for pair in zip(points, results, strict=True)]
    return draw(rate_charts(study, [rated])).axes


def legend(axes) -> list[str]:
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_log_axis_marks_zero_and_failed_points_apart_from_the_rates():
    (axes,) = draw([chart([1e-2, math.nan, 1e-4, 0])]).axes
    curve, zero, failed = axes.lines
    assert [math.isnan(y) for y in curve.get_ydata()] == [False, True, False, True]
    assert (list(zero.get_xdata()), list(failed.get_xdata())) == ([3], [1])
    assert legend(axes) == ["a", "no key", "failed: no rate"]
    assert axes.get_xlim()[1] > 3


def test_a_failed_cut_off_point_has_no_value_and_its_curve_says_what_it_assumes():
    (axes,) = drawn_study(({"channel.distance_km": [5]},), [None])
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
    save_figure([drawn], tmp_path / "f.png", tmp_path / "f.pdf")
    (axes,) = draw([drawn]).axes
    shown = legend(axes)[0] if swept else axes.get_yticklabels()[0].get_text()
    assert shown.split() == text.split()


GRID = ({"channel.distance_km": [0, 50, 100]}, {"eta2": [0.1, 0.2]})


def test_a_heat_map_puts_each_point_in_its_cell_and_colours_only_keys():
    axes, _ = drawn_study(GRID, [3e-3, 4e-3, None, 2e-3, 0, 1e-3], is_map=True)
    zeros, keys = (mesh.get_array() for mesh in axes.collections)
    assert keys.tolist() == [[3e-3, None, None], [4e-3, 2e-3, 1e-3]]
    assert zeros.tolist() == [[None, None, 0], [None, None, None]]
    assert axes.lines[0].get_xydata().tolist() == [[1, 0]]
    assert legend(axes) == ["no key", "failed: no rate"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Distance (km)", "eta2")
    assert "assumes ≤ 2 photons" in axes.get_title()


def test_a_grid_beside_a_sweep_gives_a_line_for_each_value_and_forecasts_say_so():
    planned = replace(SCENARIO, analysis=Analysis(), finite=Finite(10**9))
    (axes,) = drawn_study(GRID, [1, 2, 3, 4, 5, 6], planned)
    assert [list(line.get_ydata()) for line in axes.lines] == [[1, 3, 5], [2, 4, 6]]
    assert legend(axes) == ["a, eta2 = 0.1 (forecast)", "a, eta2 = 0.2 (forecast)"]
    assert axes.get_ylabel().startswith("Forecast")


@pytest.mark.parametrize(
    ("key", "value", "label"),
    [
        ("finite.rounds", 1e9, "Pulses in a run = 10⁹"),
        ("receiver.dark_count", 2.5e-7, "Dark-count probability = 2.5 × 10⁻⁷ per round"),
        ("source.states.D", 40, "Angle of Alice's state D = 40 degrees"),
        ("receiver.outputs.late.sees.extinction_db", 20, "Extinction of Bob's output late = 20 dB"),
        ("source.intensities.d.1.mean_photons", 0.1, "Mean photon number of the intensity d.1 = 0.1"),
    ],
)
def test_a_legend_has_words_and_units(key, value, label):
    (axes,) = drawn_study((GRID[0], {key: [value]}), [1, 2, 3], replace(SCENARIO, analysis=Analysis()))
    assert legend(axes) == [f"a, {label}"]


def test_a_pass_is_drawn_by_its_whole_key():
    changing = replace(SCENARIO.data, transmission=None, curve=((1.0, 0.1),))
    (axes,) = drawn_study(GRID[:1], [1, 3, 2], replace(SCENARIO, data=changing, finite=Finite(1000)))
    assert list(axes.lines[0].get_ydata()) == [1000, 3000, 2000]
    assert axes.get_ylabel() == "Forecast key length (bits)"


def test_the_best_settings_stand_beside_the_key_where_there_is_one():
    settings = {"source.intensities.signal.mean_photons": 0.5}
    _, beside = drawn_study(GRID[:1], [1e-3, 1e-4, 0], settings=settings)
    assert beside.lines[0].get_xydata().tolist() == [[0, 0.5], [50, 0.5]]
    assert legend(beside) == ["signal: mean photons"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("runs", [0, 2, 40])
def test_a_refused_run_is_marked_however_many_runs_there_are(runs):
    run = Run("r", "runs/r.csv", "", "", "", {}, 1)
    results = [Failure("no"), *[SimpleNamespace(key_length=1000)] * 39][:runs]
    (axes,) = draw([runs_chart([Scored(run, result, "") for result in results])]).axes
    texts = legend(axes) if axes.get_legend() else [text.get_text() for text in axes.texts]
    assert ("refused: no length" in texts) == bool(runs)


def test_a_study_states_what_each_point_was_certified_under_and_not_its_start():
    points = tuple(Point(SCENARIO, {}, swept) for swept in combinations(GRID[:1]))
    study = Study("s", "s", Style(), (Curve("a", points=points),), GRID[:1])
    best = (replace(SCENARIO, source=single_photons(share)) for share in (0.875, 0.625, 0.625))
    results = (SimpleNamespace(named_assumptions=named_assumptions(scenario)) for scenario in best)
    assumed = rate_assumptions(study, [list(map(Rated, points, results))])
    near, far = (text for name, text in assumed.items() if name.startswith("sending_probabilities"))
    assert re.search(r"0\.875.*\(Only for Distance = 0 km\.\)", near)
    assert re.search(r"0\.625.*\(Only for Distance = 50 km; Distance = 100 km\.\)", far)
    assert "Only for" not in assumed["photon_cutoff"]


def test_the_leak_of_one_run_is_not_stated_for_all():
    planned = replace(SCENARIO, finite=Finite(10**9))
    lengths = [
        Scored(
            Run(str(leak), f"{leak}.csv", "", "", "", {}, leak),
            SimpleNamespace(named_assumptions=named_run_assumptions(planned, None, leak)),
            "",
        )
        for leak in (1234, 5678)
    ]
    assert "1234 bits" in run_assumptions(lengths[:1])["leak"]
    assert "1234" not in " ".join(run_assumptions(lengths).values())
    assert "the table gives for that run" in run_assumptions(lengths)["leak"]
