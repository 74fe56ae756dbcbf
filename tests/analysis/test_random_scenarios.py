"""A slice of the benchmark of 500, and the seeds that reach the solver's hardest paths."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qkdcore
from qkdcore._input import load_scenario
from tests.support.cases import paper_receiver, rate
from tests.support.random_scenarios import random_laser_scenario, random_scenario

HARD = {
    75: "a dead detector at 246 km: nearly dependent rows",
    235: "dark counts of 3e-10 on a noiseless channel: a very thin feasible set",
    329: "zeros by interference in the kernel of an impossible outcome",
    441: "the same, with flags",
    1004: "flags of weight 1e-20 beside a vacuum of weight 1",
    1193: "rows that are dependent to 1e-10",
    2471: "operators that lose digits at 293 km, so that the checker asks for more room",
    4129: "dark counts of 2e-10: a losing analysis whose rows are mostly rounding errors",
}


@pytest.mark.parametrize("seed", [*range(25), *HARD])
def test_certified_close_to_the_upper_value(seed):
    scenario = random_scenario(seed)
    try:
        result = qkdcore.key_rate(scenario)
    except qkdcore.InconsistentDataError:
        assert scenario["analysis"]["method"] == "cutoff"
        assert scenario["channel"]["resend_photons"] > scenario["analysis"]["photons"]
        return
    upper = result.privacy_amplification_upper
    assert (
        0
        <= upper - result.privacy_amplification
        <= 1e-6 * upper + 1e-10 * result.detection_probability + 1e-20
    )
    assert result.notes == list(load_scenario(scenario).notes)  # none from the solve


@pytest.mark.parametrize(
    ("scheme", "photons", "resent"), [("active", 1, 2), ("passive", 1, 2), ("passive", 2, 3)]
)
@pytest.mark.parametrize("dark", [0, 1e-4])
@pytest.mark.parametrize("distance", [0, 300])
def test_observations_impossible_under_a_cutoff(scheme, photons, resent, dark, distance):
    channel = {"distance_km": distance, "resend_probability": 0.01, "resend_photons": resent}
    with pytest.raises(qkdcore.InconsistentDataError, match="cut-off"):
        rate(paper_receiver(scheme, dark_count=dark), channel, method="cutoff", photons=photons)


@pytest.mark.slow
@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.floats(0, 900), st.booleans())
def test_every_certificate_that_is_written_verifies(tmp_path_factory, seed, distance, is_laser):
    scenario = (random_laser_scenario if is_laser else random_scenario)(seed)
    scenario["channel"]["distance_km"] = distance
    scenario["analysis"]["photons"] = min(scenario["analysis"].get("photons", 2), 2)
    path = tmp_path_factory.mktemp("proof") / "proof.h5"
    try:
        claim = qkdcore.key_rate(scenario, certificate=path).key_rate
    except qkdcore.QkdcoreError:
        assert not path.exists()
        assert distance > 400 or scenario["analysis"]["method"] == "cutoff"
    else:
        assert qkdcore.verify(path).key_rate == claim
