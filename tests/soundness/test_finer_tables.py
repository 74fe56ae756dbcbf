"""The same run gets the same key whatever its states are called, and no less from a finer table."""

import numpy as np
import pytest
import yaml
from scipy.stats import binom

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._model.evidence import gather_evidence
from tests.support.cases import ROOT

CASES = ROOT / "tests" / "data" / "cases"


def test_circular_states_in_a_sifted_table_get_the_key_of_diagonal_ones():
    folder = CASES / "circular-sifted"
    receiver = yaml.safe_load((folder / "scenario.yaml").read_text())["receiver"]
    del receiver["optics"]
    diagonal = qkdcore.key_rate({"receiver": receiver, "counts": {"file": str(folder / "counts.csv")}})
    circular = qkdcore.key_rate(folder / "scenario.yaml")
    assert circular.key_rate == pytest.approx(diagonal.key_rate, rel=1e-5)
    assert circular.key_rate == pytest.approx(0.0417, abs=5e-5)


def test_a_full_table_gets_the_key_of_its_own_sifted_form():
    full, sifted = (qkdcore.key_rate(CASES / "full-below-sifted" / f"{n}.yaml") for n in ("full", "sifted"))
    assert full.key_rate >= 0.995 * sifted.key_rate > 0


def exact_risk(counts, trials, lower, upper):
    """The chances of so high a count at each lower end, and of so low a one at each upper end."""
    lower, upper = lower.astype(float), upper.astype(float)
    too_high = np.where(counts > 0, binom.sf(counts - 1, trials, lower), 0)
    return np.sum(too_high + binom.cdf(counts, trials, upper))


@pytest.mark.parametrize("form", ["full", "sifted"])
def test_the_risks_of_all_intervals_add_up_to_the_failure_probability(form):
    scenario = load_scenario(CASES / "full-below-sifted" / f"{form}.yaml")
    counts, evidence = scenario.data, gather_evidence(scenario)
    cells, sent = np.array([(*row, sum(row)) for row in counts.clicks]), np.array(counts.sent)
    risk = exact_risk(cells, sent[:, None], evidence.lower, evidence.upper)

    weights, lower, upper = (part.astype(float) for part in evidence.pooled)
    members = weights > 0
    trials = members.any(axis=2) @ sent
    assert (len(trials) > 0) == (form == "full")
    # Each sum must be the mean over its rounds, of an event that happens at most once in each.
    assert np.allclose(weights, members * sent[:, None] / trials[:, None, None], rtol=1e-14, atol=0)
    assert not members[:, :, -1].any()
    risk += exact_risk((members * cells).sum(axis=(1, 2)), trials, lower, upper)
    assert 0.5 * counts.failure_probability < risk <= counts.failure_probability
