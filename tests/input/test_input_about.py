"""The free section `about`."""

import datetime
import json

import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_yaml, rewrite_scenario

LINK = {"receiver": {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}, "channel": {"loss_db": 3}}
WRITTEN = """
receiver: {scheme: active, efficiency: {H/D: 0.2, V/A: 0.2}}
channel: {loss_db: 3}
about:
  detectors: [{serial: 0123, firmware: 1.10}, {serial: 12E3, cooled: True}]
  calibrated: 2024-03-01
  H: "<b>µ</b>"
  record: |
    two
    lines
  remarks:
"""
ENTRIES = (
    ("detectors.1.serial", "0123"),
    ("detectors.1.firmware", "1.10"),
    ("detectors.2.serial", "12E3"),
    ("detectors.2.cooled", "True"),
    ("calibrated", "2024-03-01"),
    ("H", "<b>µ</b>"),
    ("record", "two\nlines"),
    ("remarks", ""),
)


def test_values_stay_as_they_were_written(save):
    assert load_scenario(save(WRITTEN, "link.yaml")).about == ENTRIES
    text = json.dumps(LINK | {"about": {"firmware": "@"}}).replace('"@"', "1.10")
    assert load_scenario(save(text, "link.json")).about == (("firmware", "1.10"),)


@pytest.mark.parametrize("name", ["best.yaml", "best.json"])
def test_a_rewritten_scenario_keeps_it(save, tmp_path, name):
    rewrite_scenario(save(WRITTEN, "link.yaml"), {"source.key_basis_probability": 0.7}, tmp_path / name)
    assert load_scenario(tmp_path / name).about == ENTRIES
    rewrite_scenario(LINK | {"about": {"day": {1: datetime.date(2024, 3, 1)}}}, {}, tmp_path / name)
    assert load_scenario(tmp_path / name).about == (("day.1", "2024-03-01"),)


@pytest.mark.parametrize(("about", "entries"), [(None, ()), ({}, ()), ("Bob 3", (("about", "Bob 3"),))])
def test_it_may_be_empty_or_one_text(about, entries):
    assert load_scenario(LINK | {"about": about}).about == entries


def test_a_config_has_it_in_every_layer_and_other_things_may_have_its_name(save):
    text = "about: {a: 1.0}\nstudies:\n  about:\n    about: {b: 2.0}\n    curves: [{about: {c: 3.0}}]\n"
    config = read_yaml(save(text + "    parameters: {about: 4.0}", "config.yaml"))
    study = {"about": {"b": "2.0"}, "curves": [{"about": {"c": "3.0"}}], "parameters": {"about": 4.0}}
    assert config == {"about": {"a": "1.0"}, "studies": {"about": study}}


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        ({"a.b": 1, "a": {"b": 2}}, '"a.b" is given twice'),
        ({"note": "\x1b[2J"}, "control character"),
        ({"": 1}, "no heading"),
        ({"note": object()}, "expected text"),
        ({"note": "x" * 50_001}, "limit"),
        (list(range(501)), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused(about, cause):
    with pytest.raises(InputError, match=f"about: .*{cause}"):
        load_scenario(LINK | {"about": about})
