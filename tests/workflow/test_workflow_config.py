"""From a config to scenarios, and what a faulty config is told."""

import copy
import json
import re
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from qkdcore import InputError, __version__
from qkdcore._cli import main
from qkdcore._report.captions import readers_notes
from qkdcore._workflow.commands import run_workflow
from qkdcore._workflow.new_project import init_project
from qkdcore._workflow.studies.config import Config
from qkdcore._workflow.studies.config_files import written_config
from qkdcore._workflow.studies.expansion import list_scenarios, load_studies
from tests.workflow.project import REPOSITORY

DEFAULTS = """
parameters: {eta1: 0.2, eta2: 0.18}
receiver: {scheme: active, efficiency: {H/D: [eta1], V/A: [eta2]}}
channel: {transmission: 0.5, depolarization: 0.05}
"""
LASER = """{intensities: {signal: {mean_photons: 0.5, probability: 0.5},
    "decoy 0.1": {mean_photons: {H: 0.1, V: 0.1, D: 0.1, A: 0.1}, probability: 0.5, makes_key: "false"}}}"""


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
        ("channel.loss_db", [0, 20], lambda s: s.data.loss_db),
        ("channel.misalignment_deg", [-2, 2], lambda s: s.data.misalignment_deg),
        ("receiver.dark_count_tolerance", [0, 0.5], lambda s: s.receiver.dark_count_tolerance),
        ("finite.rounds", [10**8, 10**10], lambda s: s.finite.rounds),
    ],
)
def test_any_number_can_be_swept(config, name, values, read):
    assert [read(s) for s in list_scenarios(config(f"{{s: {{sweep: {{{name}: {values}}}}}}}"))] == values


def test_a_sweep_reaches_into_the_intensities(config):
    keys = "source.intensities.signal.mean_photons: [0.4, 0.6], source.intensities.decoy 0.1.mean_photons.V"
    sources = [
        s.source for s in list_scenarios(config(f"{{s: {{source: {LASER}, sweep: {{{keys}: [0, 1]}}}}}}"))
    ]
    assert [[each.mean_photons[:2] for each in source.intensities] for source in sources] == [
        [(0.4, 0.4), (0.1, 0)],
        [(0.6, 0.6), (0.1, 1)],
    ]
    assert not sources[0].intensities[1].makes_key


def test_a_grid_is_the_product_of_its_entries(config):
    (study,) = load_studies(config("{s: {grid: {eta2: [0.1, 0.2], channel.distance_km: [0, 5, 10]}}}"))
    points = [(s.receiver.modes[0][1], s.data.distance_km) for s in study.scenarios]
    assert points == [(eta2, km) for eta2 in (0.1, 0.2) for km in (0, 5, 10)]
    assert study.is_map


def test_a_curve_can_switch_off_finite_and_optimize(config):
    curves = "[{label: a}, {label: b, finite: false, optimize: false}]"
    (study,) = load_studies(config(f"{{s: {{finite: {{rounds: 1e9}}, optimize: true, curves: {curves}}}}}"))
    assert [(curve.optimizes, bool(curve.points[0].scenario.finite)) for curve in study.curves] == [
        (True, True),
        (False, False),
    ]


def test_about_is_merged_and_stays_text(config):
    curve = "{label: c, about: {counts: eta2, serial: 0123}}"
    written = config(f"{{s: {{about: {{channel: a fibre, serial: 7}}, curves: [{curve}]}}}}")
    settings, file = written_config(yaml.safe_load(written.read_text()), [written])
    ((scenario,),) = (study.scenarios for study in load_studies(file, settings))
    assert dict(scenario.about) == {"channel": "a fibre", "counts": "eta2", "serial": "0123"}


def test_labels_become_distinct_plain_file_names(config):
    labels = ["η₂ = 0.8", "The paper's", "the papers", "../$(x)", "光", "é" * 200, "10¹² pulses"]
    (study,) = load_studies(config(json.dumps({"s": {"curves": [{"label": text} for text in labels]}})))
    assert [c.name for c in study.curves] == [
        "eta2-0-8",
        "the-papers",
        "the-papers_3",
        "x",
        "curve",
        "e" * 80,
        "10-12-pulses",
    ]


@pytest.mark.parametrize("studies", ["", "{}"])
def test_a_config_without_a_study_is_refused(config, studies):
    with pytest.raises(InputError, match="there is no study"):
        load_studies(config(studies))


def test_snakemakes_config_gets_the_strict_reading_under_its_overrides(config):
    file = config("{2024: {title: no, channel: {distance_km: 010}}}")
    loose = yaml.safe_load(file.read_text())
    loose["channel"]["depolarization"] = "0.01"
    settings, _ = written_config(loose, [file])
    assert settings["channel"] == {"transmission": 0.5, "depolarization": "0.01"}
    assert settings["studies"] == {"2024": {"title": "no", "channel": {"distance_km": "010"}}}
    file.write_text(file.read_text(), encoding="utf-16")
    assert written_config({}, [file]).settings["studies"] == settings["studies"]
    with pytest.raises(InputError, match="given twice"):
        written_config({}, [config("{a: {}, a: {}}")])


SECTION = "{studies: {no: {title: off, channel: {distance_km: 050}}}, channel: {loss_db_per_km: 010}}"
STRICT = {
    "studies": {"no": {"title": "off", "channel": {"distance_km": "050"}}},
    "channel": {"loss_db_per_km": "010"},
}


@pytest.mark.parametrize(
    "handed",
    [
        lambda host: host,
        lambda host: host["qkdcore"],
        lambda host: copy.deepcopy(host["qkdcore"]),
        lambda host: {"studies": host["qkdcore"]["studies"], "channel": host["link"]},
    ],
    ids=["include", "module", "a copy", "in pieces"],
)
def test_a_larger_workflows_config_is_read_strictly_too(tmp_path, handed):
    file = tmp_path / "host.yaml"
    file.write_text(f"qkdcore: {SECTION}\nlink: {{loss_db_per_km: 010}}\nsamples: {{distance_km: 40}}")
    assert written_config(handed(yaml.safe_load(file.read_text())), [file]).settings == STRICT
    file.write_text(file.read_text().replace("title: off", "title: a, title: b"))
    with pytest.raises(InputError, match="given twice"):
        written_config(handed(yaml.safe_load(file.read_text())), [file])


def test_a_file_of_overrides_is_read_strictly_and_a_doubt_is_refused(config, tmp_path):
    file, other = config("{s: {}}"), tmp_path / "other.yaml"
    other.write_text("channel: {resend_photons: 010}")
    merged = yaml.safe_load(file.read_text())
    merged["channel"]["resend_photons"] = 8
    assert written_config(merged, [other, file]).settings["channel"]["resend_photons"] == "010"
    other.write_text("a: {studies: {s: {title: 050}}}\nb: {studies: {s: {title: 40}}}")
    with pytest.raises(InputError, match="written differently"):
        written_config({"studies": {"s": {"title": 40}}}, [other])


@pytest.mark.parametrize(
    ("steps", "rounds"),
    [
        ("to: 1e12, factor: 100", [10**8, 10**10, 10**12]),
        ("to: 9e9, factor: 10", [10**8, 10**9]),
        ("to: 1e5, factor: 0.1", [10**8, 10**7, 10**6, 10**5]),
        ("to: 1e9, points: 3, scale: log", [10**8, 316_228_000, 10**9]),
        ("to: 1e1, points: 3, scale: log", [10**8, 31_623, 10]),
    ],
)
def test_a_logarithmic_range_gets_a_logarithmic_axis(config, steps, rounds):
    (study,) = load_studies(config(f"{{s: {{sweep: {{finite.rounds: {{from: 1e8, {steps}}}}}}}}}"))
    assert [scenario.finite.rounds for scenario in study.scenarios] == rounds
    assert study.style.x_scale == "log"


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
        ("{sweep: {eta2: {from: 0, to: 1, factor: 2}}}", "needs numbers above 0"),
        ("{sweep: {eta2: {from: 0.1, to: 1, factor: 1}}}", "factor must lead"),
        ("{sweep: {eta2: {from: 0.1, to: 1, step: 0.1, scale: log}}}", "has a factor or points"),
        ("{sweep: {eta2: {from: 0.1, to: 1}}}", "exactly one of step, factor and points"),
        ("{sweep: {eta1: [0.2], eta2: [0.1, 0.2]}}", "equally many values"),
        ("{sweep: {eta2: [0.1]}, curves: [{label: a, parameters: {eta2: 0.2}}]}", "is also swept"),
        (
            "{sweep: {channel.distance_km: [1]}, curves: [{label: a, channel: {transmission: 1}}]}",
            "also swept",
        ),
        ("{receiver: {dark_count: eta3}}", "neither a number nor a parameter"),
        ("{receiver: {efficiency: absent.csv}}", "absent.csv: no such file"),
        ("{channel: {transmission: 1, distance_km: 1}}", "exactly one of transmission, distance_km"),
        ("{curves: [{label: a}, {label: a}]}", "two curves have the label"),
        ('{title: "a\\e[31m"}', "printable characters"),
        ("{minima: {witness: double_click, max_photons: 3}, sweep: {eta2: [0.1]}}", "receiver alone"),
        ("{sweep: {eta2: [0.1]}, figure: {squashing_line: true}}", "detectors without mismatch"),
        ("{grid: {eta_2: [0.1]}}", "studies.s.grid: no value in this study is written as eta_2"),
        ("{sweep: {eta2: [0.1]}, grid: {eta2: [0.2]}}", "in both sweep and grid"),
        ("{grid: {channel.loss_db: [1], channel.distance_km: [1]}}", "only one of"),
        ("{sweep: {eta1: [1]}, grid: {eta2: {from: 0, to: 1, step: 0.02}}}", "more than 24 lines"),
        ("{sweep: {source.intensities.signal.probability: [1]}}", "no section for it"),
        (f"{{source: {LASER}, sweep: {{source.intensities.sgnal.probability: [1]}}}}", "the names there are"),
        (f"{{source: {LASER}, sweep: {{source.intensities.signal.mean: [1]}}}}", '"mean_photons"?'),
        ("{sweep: {finite.rounds: [1e9]}, curves: [{label: a, finite: false}]}", "also swept"),
        ("{counts: {file: c.csv}, optimize: true}", "optimize needs a channel"),
        ("{runs: {plan: p.h5, folder: ., leaks: l.csv}, finite: {rounds: 1}}", "drop finite"),
        ("{runs: {plan: p.h5, folder: .}}", "runs.leaks: this key is required"),
        ("{runs: {plan: p.h5, folder: ., leaks: l.csv}}", "Store a plan before its runs"),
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
    assert readers_notes(studies.values()) == []
    assert witnesses == ["double_click", "effective_error", "cross_click"]
    of_the_paper = [s for s in studies.values() if s.has_rates and s.scenarios[0].source.is_single_photon]
    assert min(len(curve.points) for study in of_the_paper for curve in study.curves) >= 11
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
            assert {s.receiver.scheme for s in last} == {scheme}
            assert {s.analysis.bounds for s in last if s.analysis.method != "cutoff"} == {"paper"}
            assert {s.data.distance_km for s in last} == {200 if sweep == "distance" else None}


def test_the_json_schema_knows_every_key():
    def keys(schema):
        return {name: set(model["properties"]) for name, model in (schema["$defs"] | {"": schema}).items()}

    stored = json.loads((REPOSITORY / "config/config.schema.json").read_text())
    assert keys(stored) == keys(Config.model_json_schema()), (
        "regenerate it as docs/guides/contributing.md says"
    )


def test_init_writes_a_valid_project_and_never_overwrites(tmp_path):
    init_project(tmp_path / "new lab")
    config = tmp_path / "new lab/config/config.yaml"
    assert len(list_scenarios(config)) == 14
    config.write_text("mine")
    with pytest.raises(InputError, match="Nothing was written"):
        init_project(tmp_path / "new lab")
    assert config.read_text() == "mine"


def test_an_init_that_fails_half_way_can_be_repeated(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/mismatch").write_text("no folder")
    with pytest.raises(InputError, match=r"receiver\.csv cannot be written"):
        init_project(tmp_path)
    assert not (tmp_path / "config/config.yaml").exists()


def test_init_writes_the_papers_studies_as_their_page_numbers_them(tmp_path):
    assert CliRunner().invoke(main, ["init", str(tmp_path), "--paper"]).exit_code == 0
    page = (REPOSITORY / "docs/guides/paper-figures.md").read_text("utf-8")
    listed = re.findall(r"^\| (\d+) \| `(\w+)` \|", page, re.MULTILINE)
    written = (tmp_path / "config/config.yaml").read_text("utf-8")
    assert [int(number) for number, _ in listed] == list(range(3, 11))
    assert all(f"{name}:  # the paper's Figure {number}\n" in written for number, name in listed)
    default = {study.name: study for study in load_studies(REPOSITORY / "config/config.yaml")}
    for study, (_, name) in zip(load_studies(tmp_path / "config/config.yaml"), listed, strict=True):
        assert (study.name, study.scenarios) == (name, default[name].scenarios)


def test_the_citation_names_this_version():
    citation = yaml.safe_load((REPOSITORY / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == __version__


@pytest.mark.parametrize("arguments", [("--configfile", "absent.yaml"), ("-j2", "--configfile=absent.yaml")])
def test_run_names_a_config_file_that_is_missing(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"absent\.yaml: no such file"):
        run_workflow(arguments)


def test_the_manuals_examples_are_valid(tmp_path):
    manual = (REPOSITORY / "docs/reference/workflow.md").read_text("utf-8")
    (tmp_path / "runs").mkdir()
    for name, language in (("config.yaml", "yaml"), ("runs/leaks.csv", "csv"), ("plan.h5", "csv")):
        (tmp_path / name).write_text("".join(re.findall(rf"```{language}\n(.*?)```", manual, re.S)), "utf-8")
    (tmp_path / "runs/tuesday.csv").touch()
    *rates, passes = load_studies(tmp_path / "config.yaml")
    assert [len(study.scenarios) for study in rates] == [12, 9, 6, 3, 2]
    assert [run.leak for run in passes.runs] == [12_000_000]
