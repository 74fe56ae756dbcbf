"""Any receiver, any states and a channel that changes in time go through the same stages."""

import json
import math
from itertools import compress

import pytest

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.planning.layout import STAGES
from qkdcore._workflow.studies.expansion import load_studies
from tests.workflow.project import PRESENTING, Project

CHANNEL = {"transmission": 0.5, "depolarization": 0.02}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.18]}}
TIME_BIN = {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}}
OUTPUTS = {
    "early": {"sees": "H", "share": 0.9, "detector": "data", "key": True},
    "late": {"sees": "V", "share": 0.9, "detector": "data", "key": True},
    "between": {"sees": {"angle_deg": 135, "extinction_db": 25}, "share": 0.05, "detector": "monitor"},
}
CUSTOM = TIME_BIN | {"scheme": "custom", "outputs": OUTPUTS}
STATES = {"H": "H", "V": 90, "D": {"angle_deg": 45, "ellipticity_deg": 2}, "R": "R"}
# An invented pass, whose loss is least at the time 0.
PASS = "time (s),transmission\n" + "".join(
    f"{t},{1e-3 * math.exp(-((t / 60) ** 2)):.6g}\n" for t in range(-200, 201, 10)
)


def study_of(folder, receiver=ACTIVE, **study):
    config = {"receiver": receiver, "channel": CHANNEL, "studies": {"s": study}}
    return load_studies(folder / "config.yaml", config)[0]


def with_output(name, **changes):
    return CUSTOM | {"outputs": OUTPUTS | {name: OUTPUTS[name] | changes}}


@pytest.mark.parametrize(
    ("written", "key", "meant"),
    [
        ({}, "source.states.D", {"source": {"states": {"H": 0, "V": 90, "D": 40, "A": 135}}}),
        (
            {"source": {"states": STATES}},
            "source.states.D",
            {"source": {"states": STATES | {"D": {"angle_deg": 40, "ellipticity_deg": 2}}}},
        ),
        (
            {"source": {"states": STATES}},
            "source.states.R.ellipticity_deg",
            {"source": {"states": STATES | {"R": {"angle_deg": 0, "ellipticity_deg": 40}}}},
        ),
        ({}, "receiver.optics.D", {"receiver": ACTIVE | {"optics": {"D": 40}}}),
        (
            {"receiver": ACTIVE | {"optics": {"V": 88}}},
            "receiver.optics.V.extinction_db",
            {"receiver": ACTIVE | {"optics": {"V": {"angle_deg": 88, "extinction_db": 40}}}},
        ),
        (
            {"receiver": CUSTOM},
            "receiver.outputs.between.sees",
            {"receiver": with_output("between", sees={"angle_deg": 40, "extinction_db": 25})},
        ),
        (
            {"receiver": with_output("between", sees="-monitor")},
            "monitor",  # which is also a detector's name
            {"receiver": with_output("between", sees=-40)},
        ),
    ],
)
def test_a_sweep_turns_one_angle_and_leaves_the_rest(tmp_path, written, key, meant):
    (scenario,) = study_of(tmp_path, **written, sweep={key: [40]}).scenarios
    assert scenario == load_scenario({"receiver": ACTIVE, "channel": CHANNEL} | meant)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"sweep": {"source.states.Q": [1]}}, 'the names there are "H", "V", "D", "A"'),
        ({"receiver": ACTIVE | {"optics": "unknown"}, "sweep": {"receiver.optics.D": [1]}}, "no section"),
        ({"source": {"states": STATES | {"D": "tilt"}}}, "neither a number nor a parameter"),
        (
            {"source": {"states": STATES | {"D": {"stokes": [0, 1, 0]}}}, "sweep": {"source.states.D": [1]}},
            "a Stokes vector is written there",
        ),
        ({"sweep": {"channel.time_range": [100, 200]}}, "expected a list of windows"),
    ],
)
def test_what_cannot_be_swept_is_refused(tmp_path, study, message):
    with pytest.raises(qkdcore.InputError, match=message):
        study_of(tmp_path, **study)


def test_a_curve_with_another_scheme_inherits_only_what_applies(tmp_path):
    inherited = ACTIVE | {"optics": "unknown", "key_basis_probability": 0.8, "dark_count": 1e-6}
    curves = [{"label": "active"}, {"label": "time bins", "receiver": TIME_BIN}]
    active, time_bin = study_of(tmp_path, inherited, curves=curves).scenarios
    assert active.receiver.unknown_optics
    assert time_bin == load_scenario({"receiver": TIME_BIN | {"dark_count": 1e-6}, "channel": CHANNEL})


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (ACTIVE, ACTIVE | {"optics": {"D": 44}}),
        (ACTIVE, ACTIVE | {"optics": {"D": {"extinction_db": 30}}}),
        (TIME_BIN, TIME_BIN | {"monitor_share": 0.2}),
        (CUSTOM, with_output("between", share=0.04)),
        (CUSTOM, with_output("between", sees={"angle_deg": 135, "extinction_db": 25, "ellipticity_deg": 1})),
        (CUSTOM, CUSTOM | {"outputs": {name: OUTPUTS[name] for name in ("late", "early", "between")}}),
    ],
)
def test_every_stage_depends_on_the_whole_layout(tmp_path, before, after):
    (one,), (other,) = (study_of(tmp_path, receiver).curves for receiver in (before, after))
    of_stages = (tasks.povm, tasks.minima, tasks.observations, tasks.bounds, tasks.scenarios)
    assert tuple(compress(STAGES, (digest(of(one)) != digest(of(other)) for of in of_stages))) == STAGES


@pytest.mark.parametrize(
    ("sweep", "window", "axis"),
    [
        ({"channel.time_range": [[-50, 50], [-100, 100]]}, None, {"channel.time_range.width": [100, 200]}),
        ({"half": [50, 100]}, ["-half", "half"], {"half": [50, 100]}),
    ],
)
def test_a_sweep_sets_the_window_of_a_pass(tmp_path, sweep, window, axis):
    (tmp_path / "pass.csv").write_text(PASS)
    channel = {"transmission": "pass.csv"} | ({"time_range": window} if window else {})
    study = study_of(tmp_path, channel=channel, sweep=sweep)
    assert dict([next(iter(study.axes[0].items()))]) == axis
    for scenario, half in zip(study.scenarios, (50, 100), strict=True):
        meant = CHANNEL | {"transmission": "pass.csv", "time_range": [-half, half]}
        assert scenario == load_scenario({"receiver": ACTIVE, "channel": meant}, tmp_path)


@pytest.mark.slow
def test_time_bins_a_tilted_output_and_a_pass_are_certified_as_the_library_does(tmp_path):
    source = {"clock_rate_hz": 1e8}
    receiver = ACTIVE | {"dark_count": 1e-6, "hold_off_ns": 100, "afterpulse_probability": 0.001}
    channel = {"transmission": "pass.csv", "depolarization": 0.02}
    windows = [[-10, 10], [-80, 80], [-200, 200]]
    satellite = {"source": source, "receiver": receiver, "channel": channel, "finite": {}}
    studies = {
        "tilt": {"receiver": CUSTOM, "channel": CHANNEL, "sweep": {"receiver.outputs.early.sees": [0, -1]}},
        "pass": satellite | {"sweep": {"channel.time_range": windows}},
    }
    studies["tilt"]["source"] = {"states": STATES | {"A": "A"}}
    project = Project.create(tmp_path / "lab", {"studies": studies}, {"pass.csv": PASS})
    project.run()
    _, tilted, short, best, long = project.rows()
    direct = {
        "receiver": with_output("early", sees=-1),
        "channel": CHANNEL,
        "source": studies["tilt"]["source"],
    }
    assert float(tilted["key_rate"]) == pytest.approx(qkdcore.key_rate(direct).key_rate, rel=1e-6)
    assert qkdcore.verify(project.folder / tilted["certificate"]).key_rate == float(tilted["key_rate"]) > 0
    assert json.loads(tilted["receiver.outputs"])["early"]["sees"] == -1

    channel = channel | {"transmission": project.folder / "config/pass.csv", "time_range": windows[1]}
    length = qkdcore.key_rate(satellite | {"channel": channel}).key_length
    assert int(best["forecast_key_length"]) == pytest.approx(length, rel=1e-6)
    # A short window wastes light, and a long one adds little but dark counts.
    assert int(short["forecast_key_length"]) < length > int(long["forecast_key_length"])
    assert (best["channel.file"], best["channel.time_range"]) == ("pass.csv", "[-80.0, 80.0]")

    project.write("config/pass.csv", PASS.replace("\n0,0.001\n", "\n0,0.0009\n"))
    run = project.run()
    assert run.jobs == {"observe": 1, "bound_photon_numbers": 1, "solve": 1} | PRESENTING
    assert "config/pass.csv" in run.output
    assert int(project.rows()[3]["forecast_key_length"]) < length
