"""Files of format 4 keep their claims and their lengths. Those in tests/data/format_4 never change."""

import json

import pytest
import xarray

import qkdcore
from tests.support.cases import ROOT

STORED = ROOT / "tests" / "data" / "format_4"
CLAIMS = json.loads((STORED / "claims.json").read_text())
PLANS = [name for name in CLAIMS if "lengths" in CLAIMS[name]]


@pytest.mark.parametrize("name", CLAIMS)
def test_every_group_opens_with_named_dimensions(name):
    with xarray.open_datatree(STORED / name) as tree:
        assert tree.attrs["format_version"] == 4
        dimensions = [dimension for group in tree.load().subtree for dimension in group.dims]
    assert not [each for each in dimensions if each.startswith("phony")]


@pytest.mark.parametrize("name", [name for name in CLAIMS if name not in PLANS])
def test_stored_rates_verify(name):
    assert qkdcore.verify(STORED / name).key_rate == CLAIMS[name]["key_rate"] > 0


@pytest.mark.parametrize("name", PLANS)
def test_stored_plans_give_their_lengths_from_their_own_proofs(name, monkeypatch):
    monkeypatch.setattr("qkdcore._pipeline.length.prove_for_form", None)
    plan, claims = qkdcore.load_plan(STORED / name), CLAIMS[name]
    assert plan.forecast.key_rate == claims["key_rate"]
    for run, length in claims["lengths"].items():
        assert plan.length(STORED / run, claims["leak"]).key_length == length > 0
