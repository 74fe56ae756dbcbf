"""Honest tables at the edge of what the fit can resolve must give a result."""

import pytest

import qkdcore
from tests.support.cases import ROOT, SCHEMES, paper_receiver, with_counts
from tests.support.sampled_counts import draw_run, write_run

CASES = ROOT / "tests" / "data" / "cases" / "fit-not-found"


@pytest.mark.slow
def test_uncertain_states_do_not_pass_for_a_contradiction(tmp_path):
    """Their many auxiliary blocks may together hold more weight than all others."""
    result = qkdcore.key_rate(CASES / "a.json", certificate=tmp_path / "a.h5")
    assert 0 < qkdcore.verify(tmp_path / "a.h5").key_rate == result.key_rate


def test_a_column_that_no_outcome_can_fill():
    """One detector cannot click twice. The table has 5.5% errors, and states known only to 1.6°."""
    result = qkdcore.key_rate(CASES / "b.json")
    assert result.error_rate == pytest.approx(0.055, abs=0.02)
    assert 0 < result.privacy_amplification <= result.privacy_amplification_upper


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rounds", "depolarization", "dark_count"),
    [
        (10**16, 0.02, 0),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(10**13, 0, 1e-6), (10**16, 0, 0)]),
    ],
)
def test_a_long_lossless_run_gets_its_forecast(tmp_path, scheme, rounds, depolarization, dark_count):
    scenario = {
        "source": {"key_basis_probability": 0.7},
        "receiver": paper_receiver(scheme, 1, 1, 1, dark_count=dark_count, key_basis_probability=0.7),
        "channel": {"transmission": 1, "depolarization": depolarization},
        "finite": {"rounds": rounds},
    }
    forecast = qkdcore.key_rate(scenario, certificate=tmp_path / "plan.h5")
    run = write_run(tmp_path / "run.csv", draw_run(scenario, rounds, seed=1))
    length = qkdcore.key_length(tmp_path / "plan.h5", run, leak=int(forecast.leak * rounds)).key_length
    assert length == pytest.approx(forecast.key_length, rel=1e-4)
    if not depolarization:
        assert qkdcore.key_rate(with_counts(scenario, run)).key_length == pytest.approx(length, rel=1e-3)
