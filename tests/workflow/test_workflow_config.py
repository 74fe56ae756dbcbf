"""From a config to scenarios, and what a faulty config is told."""

import json
import re
from pathlib import Path

import pytest

from qkdcore import InputError
from qkdcore._workflow.commands import init_project, run_workflow
from qkdcore._workflow.config import Config
from qkdcore._workflow.expansion import list_scenarios, load_studies
from tests.workflow.project import REPOSITORY

DEFAULTS = """
parameters: {eta1: 0.2, eta2: 0.18}
receiver: {scheme: active, efficiency: {H/D: [eta1], V/A: [eta2]}}
channel: {transmission: 0.5, depolarization: 0.05}
"""


@pytest.fixture
def config(tmp_path):
    def write(studies: str) -> Path:
        (tmp_path / "config.yaml").write_text(f"{DEFAULTS}studies: {studies}", encoding="utf-8")
        return tmp_path / "config.yaml"

    return write


def test_the_innermost_value_of_each_key_wins(config):
    first, second = list_scenarios(
        config("""{s: {channel: {distance_km: 10}, parameters: {eta2: 0.1}, curves: [
            {label: a}, {label: b, parameters: {eta2: 0.15}, channel: {depolarization: 0}}]}}""")
    )
    assert (first.data.transmission, first.data.distance_km, first.data.depolarization) == (None, 10, 0.05)
    assert (second.data.distance_km, second.data.depolarization) == (10, 0)
    assert (first.receiver.modes, second.receiver.modes) == (((0.2, 0.1),), ((0.2, 0.15),))


@pytest.mark.parametrize(
    ("name", "values", "read"),
    [
        ("eta1", [0.3, 0.4], lambda s: s.receiver.modes[0][0]),
        ("eta2", [0.1, 0.2], lambda s: s.receiver.modes[0][1]),
        ("source.key_basis_probability", [0.6, 0.9], lambda s: s.source.intensities[0].key_basis_probability),
        ("receiver.dark_count", [0, 1e-6], lambda s: s.receiver.dark_count[1]),
        ("receiver.efficiency_tolerance", [0, 0.02], lambda s: s.receiver.efficiency_tolerance),
        ("channel.distance_km", [0, 50], lambda s: s.data.distance_km),
        ("channel.resend_photons", [2, 3], lambda s: s.data.resend_photons),
        ("analysis.photons", [1, 3], lambda s: s.analysis.photons),
    ],
)
def test_any_number_can_be_swept(config, name, values, read):
    assert [read(s) for s in list_scenarios(config(f"{{s: {{sweep: {{{name}: {values}}}}}}}"))] == values


def test_a_range_gives_the_numbers_that_one_would_list(config):
    scenarios = list_scenarios(config("{s: {sweep: {eta2: {from: 0.1, to: 0.35, step: 0.1}}}}"))
    assert [s.receiver.modes[0][1] for s in scenarios] == [0.1, 0.2, 0.3]


def test_swept_parameters_move_together(config):
    scenarios = list_scenarios(config("{s: {sweep: {eta1: [0.5, 1], channel.transmission: [0.2, 0.1]}}}"))
    assert [(s.receiver.modes[0][0], s.data.transmission) for s in scenarios] == [(0.5, 0.2), (1, 0.1)]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("{swep: {}}", 'studies.s.swep: unknown key; did you mean "sweep"?'),
        ("{curves: [{label: a, channel: {depolarisation: 0}}]}", 'did you mean "depolarization"?'),
        ("{figure: {yscale: log}}", 'did you mean "y_scale"?'),
        ("{photons: 3}", "it belongs under analysis"),
        ("{sweep: {channel.distance: [1]}}", 'did you mean "channel.distance_km"?'),
        ("{sweep: {distance_km: [1]}}", 'did you mean "channel.distance_km"?'),
        ("{sweep: {eta_2: [0.1]}}", 'no value in this study is written as eta_2; did you mean "eta2"?'),
        ("{parameters: {eta_2: 0.1}}", "studies.s.parameters: no value in this study is written as eta_2"),
        ("{sweep: {receiver.scheme: [1]}}", "no numeric key"),
        ("{sweep: {receiver.efficiency.H: [1]}}", "write a parameter's name"),
        ("{sweep: {counts.failure_probability: [0.1]}}", "the observations come from channel"),
        ("{sweep: {eta2: []}}", "expected a list of 1 to"),
        ("{sweep: {eta2: [0.1, high]}}", "studies.s.sweep.eta2[1]: expected a number"),
        (
            "{sweep: {eta2: [0.1, 2]}}",
            "at eta2 = 2.0: receiver.efficiency: V/A, mode 1: 2.0 is outside [0, 1]",
        ),
        ("{sweep: {eta2: {from: 0, to: 1, step: 0}}}", "step must lead"),
        ("{sweep: {eta2: {from: 0, to: 1, stp: 1}}}", 'did you mean "step"?'),
        ("{sweep: {eta2: {from: 0, to: 1, step: 1e-9}}}", "more than the limit of 100,000 points"),
        ("{sweep: {eta1: [0.2], eta2: [0.1, 0.2]}}", "equally many values"),
        ("{sweep: {eta2: [0.1]}, curves: [{label: a, parameters: {eta2: 0.2}}]}", "is also swept"),
        (
            "{sweep: {channel.distance_km: [1]}, curves: [{label: a, channel: {transmission: 1}}]}",
            "also swept",
        ),
        ("{receiver: {dark_count: eta3}}", "neither a number nor a parameter"),
        ("{receiver: {efficiency: absent.csv}}", "absent.csv: no such file"),
        ("{channel: {transmission: 1, distance_km: 1}}", "exactly one of transmission and distance_km"),
        ("{curves: [{label: a}, {label: a}]}", "two curves have the label"),
        ('{title: "a\\e[31m"}', "printable characters"),
        ("{minima: {witness: double_click, max_photons: 3}, sweep: {eta2: [0.1]}}", "receiver alone"),
        ("{sweep: {eta2: [0.1]}, figure: {squashing_line: true}}", "detectors without mismatch"),
        ("{sweep: {eta2: [0, 0.1]}, figure: {x_scale: log}}", "a log axis cannot show"),
    ],
)
def test_a_fault_is_named_with_its_place(config, study, message):
    with pytest.raises(InputError, match=r"config\.yaml: studies\.s") as refusal:
        load_studies(config(f"{{s: {study}}}"))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "name", ["../up", "/tmp/x", "a b", "$(ls)", "=1+1", "-rf", ".", "{x}", "a\n", "", "x" * 65]
)
def test_a_name_that_is_more_than_a_file_name_is_refused(config, name):
    with pytest.raises(InputError, match="cannot name a study"):
        load_studies(config(json.dumps({name: {}})))


def test_names_that_differ_only_in_case_are_refused(config):
    with pytest.raises(InputError, match="would be one file"):
        load_studies(config("{a: {}, A: {}}"))


def test_the_default_config_has_the_papers_figures():
    studies = {study.name: study for study in load_studies(REPOSITORY / "config/config.yaml")}
    witnesses = [study.witness for study in studies.values() if study.witness]
    assert witnesses == ["double_click", "effective_error", "cross_click"]
    assert min(len(c.points) for s in studies.values() if not s.witness for c in s.curves) >= 11
    for point in (point for curve in studies["trade_off"].curves for point in curve.points):
        assert point.scenario.data.transmission * point.scenario.receiver.modes[0][0] == pytest.approx(0.1)
    active = {(modes, method, 2) for modes in (1, 2) for method in ("cutoff", "flag_state")}
    passive = {
        (modes, *kind) for modes in (1, 4) for kind in (("cutoff", 2), ("flag_state", 1), ("flag_state", 2))
    }
    for scheme, kinds in (("active", active), ("passive", passive)):
        for sweep in ("mismatch", "distance"):
            last = [curve.points[-1].scenario for curve in studies[f"{scheme}_{sweep}"].curves]
            assert {(len(s.receiver.modes), s.analysis.method, s.analysis.photons) for s in last} == kinds
            assert {(s.receiver.scheme, s.analysis.bounds) for s in last} == {(scheme, "paper")}
            assert {s.data.distance_km for s in last} == {200 if sweep == "distance" else None}


def test_the_json_schema_knows_every_key():
    def keys(schema):
        return {name: set(model["properties"]) for name, model in (schema["$defs"] | {"": schema}).items()}

    stored = json.loads((REPOSITORY / "config/config.schema.json").read_text())
    assert keys(stored) == keys(Config.model_json_schema()), "regenerate it as config/README.md says"


def test_init_writes_a_valid_project_and_never_overwrites(tmp_path):
    init_project(tmp_path / "new lab")
    config = tmp_path / "new lab/config/config.yaml"
    assert len(list_scenarios(config)) == 14
    config.write_text("mine")
    with pytest.raises(InputError, match="Nothing was written"):
        init_project(tmp_path / "new lab")
    assert config.read_text() == "mine"


@pytest.mark.parametrize("arguments", [("--configfile", "absent.yaml"), ("-j2", "--configfile=absent.yaml")])
def test_run_names_a_config_file_that_is_missing(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"absent\.yaml: no such file"):
        run_workflow(arguments)


def test_the_manuals_example_is_valid(tmp_path):
    example = re.findall(
        r"```yaml\n(.*?)```", (REPOSITORY / "docs/workflow.md").read_text("utf-8"), re.DOTALL
    )[0]
    (tmp_path / "config.yaml").write_text(example, encoding="utf-8")
    assert len(list_scenarios(tmp_path / "config.yaml")) == 12
