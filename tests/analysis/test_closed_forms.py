import pytest

import qkdcore
from tests.support.cases import CHANNEL, SCHEMES, assert_just_below, binary_entropy, paper_receiver, rate


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("t", "eta", "noise"), [(1, 1, 0), (0.5, 0.2, 0.05), (1e-5, 0.6, 0.15), (1, 0.3, 0.01)]
)
def test_single_photons_without_mismatch(scheme, t, eta, noise):
    channel = {"transmission": t, "depolarization": noise}
    result = rate(paper_receiver(scheme, eta, eta, modes=1), channel, method="cutoff", photons=1)
    assert_just_below(result.key_rate, t * eta * (1 - 2 * binary_entropy(noise / 2)) / 4, 1e-6, 1e-14)
    assert result.error_rate == pytest.approx(noise / 2)
    assert result.detection_probability == pytest.approx(t * eta)


@pytest.mark.parametrize(
    "analysis", [{"method": "cutoff", "photons": 1}, {"bounds": "paper"}, {"bounds": "best"}]
)
@pytest.mark.parametrize(("t", "eta1", "eta2"), [(0.5, 0.2, 0.18), (1, 1, 0.05), (1e-4, 0.3, 0.9)])
def test_noiseless_active_receiver_with_one_mode(analysis, t, eta1, eta2):
    result = rate(paper_receiver("active", eta1, eta2, modes=1), {"transmission": t}, **analysis)
    expected = t * (eta1 + eta2) / 2 * binary_entropy(eta1 / (eta1 + eta2)) / 4
    assert_just_below(result.key_rate, expected, 1e-6, 1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_biased_bases_and_imperfect_error_correction(scheme):
    result = qkdcore.key_rate(
        {
            "source": {"key_basis_probability": 0.9},
            "receiver": paper_receiver(scheme, 0.4, 0.4, modes=1, key_basis_probability=0.8),
            "channel": {"distance_km": 40, "loss_db_per_km": 0.25, "depolarization": 0.04},
            "analysis": {"error_correction_efficiency": 1.2},
        }
    )
    assert_just_below(result.key_rate, 0.9 * 0.8 * 0.1 * 0.4 * (1 - 2.2 * binary_entropy(0.02)), 1e-6, 1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("analysis", [{"method": "cutoff"}, {"bounds": "paper"}, {"bounds": "best"}])
@pytest.mark.parametrize(
    ("efficiency", "dark", "channel", "reason"),
    [
        (0.2, 0, {"transmission": 0}, "nothing is detected"),
        (0.2, 0, {"distance_km": 1e5}, "nothing is detected"),
        (0.0, 0, CHANNEL, "nothing is detected"),
        (0.0, 1e-6, CHANNEL, "dark counts"),
        (0.2, 1e-4, {"distance_km": 250}, "dark counts"),
        (0.2, 0, {"transmission": 0.5, "depolarization": 1}, "error rate of 50.0%"),
        (1.0, 0, {"transmission": 1, "resend_probability": 1}, "error rate of 50.0%"),
    ],
)
def test_no_key_is_a_result_with_a_reason(scheme, analysis, efficiency, dark, channel, reason):
    result = rate(
        paper_receiver(scheme, efficiency, efficiency, modes=1, dark_count=dark), channel, **analysis
    )
    assert result.key_rate == 0
    assert reason in result.no_key_reason


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bounds", ["paper", "best"])
@pytest.mark.parametrize("dark", [1e-13, 2e-12, 3e-11])
def test_vanishing_dark_counts_on_a_noiseless_channel(scheme, bounds, dark):
    """The error probabilities are then below the rounding errors of their operators."""
    receiver = paper_receiver(scheme, 0.46, 0.46, modes=2, dark_count=dark)
    result = rate(receiver, {"transmission": 0.3}, bounds=bounds, photons=3)
    assert_just_below(result.key_rate, 0.3 * 0.46 / 4, below=1e-2 if bounds == "paper" else 1e-6, above=0)
    assert_just_below(result.privacy_amplification, result.privacy_amplification_upper, below=2e-6, above=0)
