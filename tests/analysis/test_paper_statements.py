from itertools import pairwise

import pytest

from tests.support.cases import CHANNEL, SCHEMES, binary_entropy, paper_receiver, rate

NOISE = {"depolarization": 0.05, "resend_probability": 0.05}
ANALYSES = [{"bounds": "paper"}, {"method": "cutoff"}]
SOLVER_SLACK = 1 + 1e-6


def falls(values):
    return all(a > b for a, b in pairwise(values))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_rate_falls_with_mismatch_down_to_no_key(scheme, analysis):
    results = [rate(paper_receiver(scheme, eta2=eta2), **analysis) for eta2 in (0.2, 0.16, 0.12, 0.1, 0.01)]
    assert falls([result.key_rate for result in results])
    assert results[-1].key_rate == 0
    assert "the detectors differ" in results[-1].no_key_reason


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("eta2", [0.2, 0.15, 0.1])
def test_a_cutoff_is_above_ours_and_ours_above_the_papers(scheme, eta2):
    receiver = paper_receiver(scheme, eta2=eta2)
    attack = rate(receiver, method="cutoff", photons=4 if scheme == "active" else 2)
    best = rate(receiver).key_rate
    assert rate(receiver, method="cutoff").key_rate * SOLVER_SLACK >= attack.key_rate
    assert attack.privacy_amplification_upper - attack.leak >= best
    assert best > rate(receiver, bounds="paper", photons=3).key_rate > rate(receiver, bounds="paper").key_rate


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("eta2", [0.18, 0.1])
def test_more_modes_never_help(scheme, analysis, eta2):
    one, many = (rate(paper_receiver(scheme, eta2=eta2, modes=modes), **analysis) for modes in (1, None))
    assert one.key_rate > many.key_rate


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_number_of_modes_is_irrelevant_without_mismatch(scheme):
    one, many = (rate(paper_receiver(scheme, eta2=0.2, modes=modes), bounds="paper") for modes in (1, None))
    assert many.key_rate == pytest.approx(one.key_rate, rel=1e-6)
    assert many.photon_number_bounds == pytest.approx(one.photon_number_bounds, abs=1e-12)


def trade_off(scheme, resend_probability):
    channel = {"depolarization": 0.05, "resend_probability": resend_probability}
    return [
        rate(
            paper_receiver(scheme, eta, eta, modes=1), channel | {"transmission": 0.1 / eta}, method="cutoff"
        )
        for eta in (0.1, 0.2, 0.5, 1)
    ]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_at_fixed_total_loss_the_rate_grows_with_transmission(scheme):
    assert falls([result.key_rate for result in trade_off(scheme, 0.05)])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_trade_off_is_flat_without_resent_photons(scheme):
    rates = [result.key_rate for result in trade_off(scheme, 0)]
    assert rates == pytest.approx([rates[0]] * 4, rel=1e-6)


def test_ideal_detectors_are_just_above_the_squashing_formula():
    result = trade_off("active", 0.05)[-1]
    formula = result.detection_probability * (1 - 2 * binary_entropy(result.error_rate)) / 4
    assert (formula, result.key_rate) == pytest.approx((0.007362, 0.007424), abs=1e-6)


@pytest.mark.parametrize("modes", [1, 4])
def test_passive_is_monotone_in_distance_only_at_threshold_two(modes):
    def along_distance(photons):
        receiver = paper_receiver("passive", modes=modes)
        channels = [NOISE | {"distance_km": distance} for distance in (0, 5, 10, 20, 50, 200)]
        return [rate(receiver, channel, bounds="paper", photons=photons).key_rate for channel in channels]

    at_one = along_distance(1)
    assert at_one[0] < at_one[2] > at_one[-1] > 0
    assert falls(along_distance(2))


def test_the_active_rate_is_linear_in_bobs_key_basis_probability():
    half, more = (
        rate(paper_receiver("active", key_basis_probability=z), CHANNEL, method="cutoff") for z in (0.5, 0.8)
    )
    assert more.key_rate == pytest.approx(half.key_rate * 0.8 / 0.5, rel=1e-6)
