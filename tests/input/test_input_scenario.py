import copy
import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario
from qkdcore._input.scenario import schema
from qkdcore._input.scenario.polarization_section import AnalyserSection
from qkdcore._model.scenario import Analysis, Channel, Receiver, Scenario, single_photons

MINIMAL = {
    "receiver": {"scheme": "active", "efficiency": {"H/D": [0.2, 0.18], "V/A": [0.17, 0.21]}},
    "channel": {"transmission": 0.5},
}
EXPECTED = Scenario(Receiver("active", ((0.2, 0.17), (0.18, 0.21)), (0, 0)), Channel(transmission=0.5))
TABLE = "detector,early,late\nH/D,0.2,0.18\nV/A,0.17,0.21\n"
COUNTS = "alice,H,V,HV,D,A,DA,sent\n" + "".join(f"{state},1,2,3,4,5,6,99\n" for state in "HVDA")
PAGE = Path(__file__).parents[2] / "docs/reference/scenario.md"


def changed(key, value):
    scenario = copy.deepcopy(MINIMAL)
    section, _, name = key.partition(".")
    if name:
        scenario.setdefault(section, {})[name] = value
    else:
        scenario[section] = value
    return scenario


def test_defaults(save):
    assert load_scenario(MINIMAL) == EXPECTED
    assert load_scenario(MINIMAL | {"source": None, "analysis": None, "counts": None}) == EXPECTED
    assert load_scenario(str(save(json.dumps(MINIMAL), "a.json"))) == EXPECTED


def test_every_key(save):
    text = """
source: {key_basis_probability: 0.9}
receiver:
  scheme: Passive
  efficiency: {a: 0.4, Detector H: 10%, eta_D: [0.3], " v ": "0.2"}
  efficiency_tolerance: 2 %
  dark_count: {A: 4e-6, D: 3e-6, V: 2e-6, H: 1e-6}
  key_basis_probability: 0.8
channel:
  {distance_km: 10, loss_db_per_km: 0.3, depolarization: 0.05, resend_probability: 1, resend_photons: 3.0}
analysis:
  {method: cutoff, photons: 4, bounds: paper, solver: Frank-Wolfe, error_correction_efficiency: 1.1,
   minima: sdp, sdp_solver: mosek}
"""
    assert load_scenario(save(text, "a.yaml")) == Scenario(
        Receiver("passive", ((0.1, 0.2, 0.3, 0.4),), (1e-6, 2e-6, 3e-6, 4e-6), 0.02, 0.8),
        Channel(None, 10, 0.3, 0.05, 1, 3),
        Analysis("cutoff", 4, "paper", "frank_wolfe", 1.1, "sdp", "mosek"),
        single_photons(0.9),
    )


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("1e-6", (1e-6, 1e-6)),
        (0, (0, 0)),
        ([0.1, 0.2], (0.1, 0.2)),
        ({"v / a": 0.2, "H/D": 0.1}, (0.1, 0.2)),
        (pd.Series({"V/A": 0.2, "H/D": 0.1}), (0.1, 0.2)),
    ],
)
def test_dark_counts(written, read):
    assert load_scenario(changed("receiver.dark_count", written)).receiver.dark_count == read


def test_numpy_values_become_plain_and_the_argument_is_kept():
    efficiency = {"V/A": np.array([0.17, 0.21]), np.str_("h/d"): (np.float64(0.2), 0.18)}
    scenario = changed("receiver.efficiency", efficiency) | {"analysis": {"photons": np.int64(2)}}
    before = repr(scenario)
    loaded = load_scenario(scenario)
    assert loaded == EXPECTED
    assert repr(scenario) == before
    assert json.dumps(dataclasses.asdict(loaded))
    assert {type(value) for mode in loaded.receiver.modes for value in mode} == {float}


def test_paths(save, tmp_path, monkeypatch):
    save(TABLE, "lab/eta.csv")
    save(COUNTS, "lab/counts.csv")
    text = "receiver: {scheme: active, efficiency: eta.csv}\ncounts: {file: ..\\lab\\counts.csv}"
    loaded = load_scenario(save(text, "lab/a.yaml"), base_dir=tmp_path / "ignored")
    assert (loaded.receiver, loaded.receiver.mode_labels) == (EXPECTED.receiver, ("early", "late"))
    assert (loaded.data.sent, loaded.data.failure_probability) == ((99,) * 4, 1e-10)
    mapping = changed("receiver.efficiency", Path("eta.csv"))
    assert load_scenario(mapping, tmp_path / "lab") == EXPECTED
    monkeypatch.chdir(tmp_path / "lab")
    assert load_scenario(mapping) == EXPECTED


NOT_NUMBERS = [True, np.True_, float("nan"), float("inf"), 10**400, "no", "010", "1:30", "1_0", "0,5", 1j, {}]
OUT_OF_RANGE = {
    "source.key_basis_probability": [0, 1, None],
    "receiver.key_basis_probability": [0, 1],
    "receiver.efficiency_tolerance": [-0.1, 1, "100%", None],
    "receiver.dark_count": [-0.1, 1, None, [0.1], [0.1, 1], {"H/D": 0.1}],
    "channel.transmission": [-0.1, 1.1],
    "channel.distance_km": [-1, "5%"],
    "channel.loss_db_per_km": [-1],
    "channel.depolarization": [-0.1, 1.1],
    "channel.resend_probability": [-0.1, 1.1],
    "channel.resend_photons": [0, 11, 1.5],
    "counts.failure_probability": [0, 1, "1e-999"],
    "analysis.photons": [0, 1.5],
    "analysis.error_correction_efficiency": [0.95],
}


@pytest.mark.parametrize("key", OUT_OF_RANGE)
def test_ranges(key):
    for value in OUT_OF_RANGE[key] + NOT_NUMBERS:
        with pytest.raises(InputError, match=f"(?m)^{key}: "):
            load_scenario(changed(key, value))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("receiver.dark_counts", 0, 'receiver.dark_counts: unknown key; did you mean "dark_count"'),
        ("chanel", {}, 'did you mean "channel"'),
        ("channel.distance", 1, 'did you mean "distance_km"'),
        ("channel.dark_count", 0, "belongs under receiver"),
        ("photons", 2, "belongs under analysis"),
        ("receiver.analysis", {}, "indented too far"),
        ("source.xyz", 1, "known keys are key_basis_probability"),
        ("receiver", {"efficiency": {}}, "receiver.scheme: this key is required"),
        ("receiver.scheme", "both", "'active', 'passive', 'time_bin' or 'custom'"),
        ("analysis", "best", "expected a section"),
        ("channel", None, "exactly one of channel"),
        ("counts", {"file": "a.csv"}, "exactly one of channel"),
        ("channel", {}, "exactly one of transmission, distance_km and loss_db"),
        ("channel.distance_km", 1, "exactly one of transmission, distance_km and loss_db"),
        ("channel.transmission", "0,5", "write a decimal point"),
        ("channel.resend_photons", "010", "octal"),
        ("receiver.efficiency", "absent.csv", "absent.csv: no such file"),
        ("receiver.efficiency", [[0.1], [0.1]], "expected a list or a file per detector"),
        ("receiver.efficiency", {"H/D": 0.1}, "missing detector V/A"),
        ("receiver.efficiency", {"H/D": 0.1, "h/d": 0.1}, "given twice"),
        ("receiver.efficiency", {"H": 0.1, "V": 0.1}, "or a column for D"),
        ("receiver.efficiency", {"X": 0.1}, 'unknown detector "X"'),
        ("receiver.efficiency", {"H/D (%)": 0.1, "V/A": 0.1}, "percent sign on each value"),
        ("receiver.efficiency", {"H/D": 0.1, "V/A": [0.1, 0.1]}, "H/D has 1, V/A has 2"),
        ("receiver.efficiency", {"H/D": [], "V/A": []}, "expected 1 to 100,000 modes"),
        ("receiver.efficiency", {"H/D": np.zeros(100_001), "V/A": 0}, "expected 1 to 100,000 modes"),
        ("receiver.efficiency", {"H/D": [0.1, 20], "V/A": [0, 0]}, "H/D, mode 2: 20 is outside"),
        ("receiver.efficiency", {"H/D": [np.nan], "V/A": [0]}, "H/D, mode 1: .*finite"),
        ("receiver.efficiency", {"H/D": np.ma.masked_all(1), "V/A": [0]}, "H/D, mode 1: .*nothing"),
    ],
)
def test_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario(changed(key, value))


def test_errors_name_the_file_without_control_characters(save):
    with pytest.raises(InputError, match=r"a\.json: receiver\.x\[2J: unknown key") as caught:
        load_scenario(save(json.dumps(changed("receiver.x\x1b[2J", 1)), "a.json"))
    assert str(caught.value).isprintable()


def test_recursive_and_wrong_arguments():
    recursive = {}
    recursive["receiver"] = recursive
    for source in (recursive, None, [MINIMAL]):
        with pytest.raises(InputError):
            load_scenario(source)


def test_validate_serves_other_models():
    class Config(schema.Section):
        studies: dict[str, list[schema.ScenarioModel]]

    data = {"studies": {"lab": [changed("analysis.foton", 1)]}}
    with pytest.raises(InputError, match=r'c\.yaml: top\.studies\.lab\[0\]\.analysis\.foton: .*"photons"'):
        schema.validate(Config, data, "c.yaml", at="top")


def test_the_reference_page_lists_every_key_and_its_example_loads(save):
    page = PAGE.read_text(encoding="utf-8")
    sections = [
        model for model in schema.Section.__subclasses__() if model.__module__.startswith("qkdcore._input")
    ]
    sections += [schema.CountsSection, AnalyserSection]
    assert [key for model in sections for key in model.model_fields if f"`{key}`" not in page] == []
    assert load_scenario(save(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1], "a.yaml"))
