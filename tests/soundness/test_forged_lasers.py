"""Forged certificates of lasers, and forged plans."""

import numpy as np
import pytest

import qkdcore
from qkdcore._report.terminal import describe_verification
from tests.support.cases import decoys, laser_scenario, with_counts
from tests.support.forgeries import attribute, forge_file, intensity, parameter, scaled, shifted
from tests.support.sampled_counts import draw_run, sift, write_run

PLAIN = laser_scenario(modes=1)
RANGED = laser_scenario(modes=1, source=decoys(tolerance=0.02), receiver={"dark_count_tolerance": 0.5})
FINITE = {"finite": {"rounds": 1e10}}
FAILS = "exceed the objective|proves only|keeps more"
TOO_HIGH = "exceed the objective|higher scores|keeps more"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lasers")
    counts = write_run(folder / "earlier.csv", sift(draw_run(PLAIN, 1e10, seed=0)))
    write_run(folder / "run.csv", draw_run(PLAIN, 1e10, seed=1))
    scenarios = {
        "plain": PLAIN,
        "ranged": RANGED,
        "cutoff": RANGED | {"analysis": {"method": "cutoff"}},
        "counts": with_counts(PLAIN, counts),
        "plan": RANGED | FINITE,
        "counted plan": with_counts(PLAIN, counts) | FINITE,
    }
    for kind, scenario in scenarios.items():
        claim = qkdcore.key_rate(scenario, certificate=folder / f"{kind}.h5").key_rate
        assert qkdcore.verify(folder / f"{kind}.h5").key_rate == claim > 0
    return folder


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        ("plain", attribute("key_rate", lambda claim: np.nextafter(claim, 1)), "proves only"),
        ("plain", scaled("multiplier_events", 1.001), FAILS),
        ("plain", shifted("multiplier_weight", 1e-9), "bound that the table cannot give"),
        ("plain", attribute("style", "paper"), "list of photon classes"),
        ("plain", intensity(1, "makes_key", False), FAILS),
        ("plain", intensity(0, "probability", 0.8), "list of intensities"),
        ("plain", intensity(0, "mean_photons", ["0.5"] * 4), "an intensity is not valid"),
        ("plain", intensity(0, "tolerance", 0.01), "shape"),
        ("plain", parameter("source", "angles", [0.0, 80.0, 45.0, 135.0]), FAILS),
        ("plain", parameter("receiver", "dark_count_tolerance", 0.5), "limit on further dark clicks"),
        ("plain", parameter("receiver", "between_modes", True), "ignores the tolerance"),
        ("ranged", intensity(1, "tolerance", 0.03), FAILS),
        ("ranged", intensity(1, "tolerance", -0.02), "an intensity is not valid"),
        ("ranged", parameter("receiver", "dark_count_tolerance", 0.6), FAILS),
        ("ranged", shifted("multiplier_pivots", 0.1), FAILS),
        ("cutoff", scaled("tail_minimum", 0.5), "a tail of a cut-off"),
        ("cutoff", scaled("multiplier_weight", 0), FAILS),
        ("counts", intensity(1, "mean_photons", [0.125] * 4), FAILS),
        ("counts", shifted("clicks", 3000, (3, 1)), FAILS),
        ("counts", scaled("example_2", 1.001), "any state fits"),
        ("counts", scaled("example_yields", 1.01), "any state fits"),
    ],
)
def test_forged_rates(kind, change, reason, originals, tmp_path):
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change))


@pytest.mark.parametrize("kind", ["plan", "counted plan"])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (shifted("key_score", 1e-12, 0), "higher scores"),
        (shifted("score", 1e-12, (0, -1)), "higher scores"),
        (shifted("score", -1e-6, (0, 1)), "not those of its proof"),
        (shifted("multiplier_key", 1e-3), TOO_HIGH),
        (shifted("multiplier_events", -1e9, (0, 0)), "not finite"),
        (attribute("renyi_order", lambda order: 1 + 1.01 * (order - 1)), f"exp T fails|{TOO_HIGH}"),
        (attribute("renyi_order", lambda order: 1 + 0.99 * (order - 1)), f"exp T fails|{TOO_HIGH}"),
        (attribute("renyi_order", 2.0), "Rényi order"),
        (attribute("key_length", lambda length: length + 1), "forecast"),
        (parameter("finite", "secrecy", 1e-11), "forecast"),
        (parameter("finite", "secrecy", 1e-9), "forecast"),
        (parameter("finite", "correctness", 1e-10), "forecast"),
        (parameter("finite", "test_fraction", 0.01), TOO_HIGH),
        (scaled("spectrum_2", -1), "not positive"),
        (scaled("spectrum_2", 1.001), "exp T fails"),
        (scaled("eigenvectors_2", 1.3), "not orthonormal"),
        (shifted("log_pinched_2", -1e-6 * np.eye(2)), "exp T fails"),
        (intensity(1, "mean_photons", [0.125] * 4), TOO_HIGH),
    ],
)
def test_forged_plans(kind, change, reason, originals, tmp_path):
    forged = forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change)
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forged)
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.key_length(forged, originals / "run.csv", 0)


def test_a_plan_must_explain_its_counts(originals, tmp_path):
    forged = forge_file(originals / "counted plan.h5", tmp_path / "forged.h5", scaled("example_yields", 1.01))
    with pytest.raises(qkdcore.CertificationError, match="any state fits"):
        qkdcore.verify(forged)


def test_a_stored_name_cannot_steer_the_terminal():
    verification = qkdcore.Verification(0.1, 0.2, 0.1, "", "", ["signal\x1b[8m is sent."], [])
    assert "signal?[8m is sent." in describe_verification(verification)
