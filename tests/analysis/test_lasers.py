"""Asymptotic rates of lasers and flawed sources."""

import numpy as np
import pytest

import qkdcore
from tests.oracles import fock
from tests.support.cases import (
    LASER_REFERENCE,
    SCHEMES,
    binary_entropy,
    decoys,
    laser_scenario,
    paper_receiver,
    with_counts,
)
from tests.support.laser_attacks import Attack, Strategy, honest_line, passing
from tests.support.random_scenarios import random_laser_scenario
from tests.support.sampled_counts import draw_run, sift, simulated_statistics, write_run

TILTED = {"H": 1, "V": 94, "D": 43, "A": 137}


@pytest.mark.parametrize(
    "case", [c for c in LASER_REFERENCE if c["field"] == "key_rate"], ids=lambda c: c["name"]
)
def test_reference_rates(case):
    result = qkdcore.key_rate(case["scenario"])
    assert 0.997 * case["floor"] <= result.key_rate <= case["cap"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("intensity", [{"mean_photons": 0.05}, {"photon_numbers": [0.3, 0.6, 0.07, 0.03]}])
def test_the_simulated_channel_is_its_explicit_attack(scheme, intensity):
    source = {"states": TILTED, "intensities": {"only": intensity}}
    scenario = laser_scenario(
        scheme, source=source, distance=10, channel={"depolarization": 0, "misalignment_deg": 4}
    )
    turned = scenario | {"source": source | {"states": {x: angle + 4 for x, angle in TILTED.items()}}}
    t = 10**-0.2
    attack = Attack(turned, [Strategy(fock.channel_state(2, t), honest_line(t, modes=2, most=5))])
    for row, outcomes in simulated_statistics(scenario).items():
        assert outcomes == pytest.approx(attack.statistics[row], rel=1e-7, abs=1e-12)


def test_depolarized_photons_click_independently():
    scenario = laser_scenario(
        modes=1, distance=0, channel={"depolarization": 0.3}, receiver={"dark_count": 0}
    )
    right, wrong = -np.expm1(-0.5 * np.array([0.2 * 0.85, 0.18 * 0.15]))
    assert simulated_statistics(scenario)["signal", "H"]["HV"] == pytest.approx(
        0.7 * right * wrong, rel=1e-12
    )


def line(t=0.3, **more):
    return Strategy(fock.channel_state(2, t, 0.02), honest_line(t, 0.02, modes=2), **more)


UNEVEN = decoys(({"H": 0.5, "V": 0.42, "D": 0.5, "A": 0.55}, 0.12, 0.0))
# Changes to the scenario, Eve's strategies, and the share of the true secrecy that must be proven.
ATTACKS = {
    "the fibre": lambda: ({}, [line()], 0.8),
    "splitting": lambda: ({}, [Strategy(fock.channel_state(2, 0.02, 0.01), passing([0, 0, 1]))], 0),
    "blocking by photon number": lambda: (
        {},
        [Strategy(fock.channel_state(2, 0.2, 0.02), passing([0, 0, 0.9, 0, 1, 0.3], dark_light=1e-4))],
        0.5,
    ),
    "hiding behind three photons": lambda: (
        {"source": decoys((0.6, 0.25, 0.0))},
        [Strategy(fock.channel_state(2, 0.1, 0.02), passing([0, 0, 0.3, 0.4, 0]))],
        0.7,
    ),
    "resending three photons": lambda: (
        {},
        [Strategy(fock.channel_state(2, 0.3, 0.01, 0.03, 3), honest_line(0.3, modes=2))],
        0.6,
    ),
    "tilted states": lambda: ({"source": decoys() | {"states": TILTED}}, [line()], 0.8),
    "three states": lambda: ({"source": decoys() | {"states": {"H": 0, "V": 88, "D": 47}}}, [line()], 0.3),
    "uneven states": lambda: ({"source": UNEVEN}, [line()], 0.6),
    "a quantum dot": lambda: (
        {"source": {"intensities": {"dot": {"photon_numbers": [0.7, 0.29, 0.01]}}}},
        [Strategy(fock.channel_state(2, 0.3, 0.02), passing([0, 0, 1]))],
        0.4,
    ),
    # Eve lets more through while the decoy is bright and the signal dim, which flatters the single photons.
    "a wandering intensity": lambda: (
        {"source": decoys(tolerance=0.05)},
        [
            line(0.5, share=0.5, brightness={"signal": 0.95, "decoy": 1.05}),
            line(0.01, share=0.5, brightness={"signal": 1.05, "decoy": 0.95}),
        ],
        0.7,
    ),
    "dark counts that wander": lambda: (
        {"receiver": {"dark_count": 1e-4, "dark_count_tolerance": 0.8}},
        [line(0.1, share=0.9, darkness=0.2), line(0.3, share=0.1, darkness=1.8)],
        0.7,
    ),
}


@pytest.mark.parametrize("scheme", ["active", pytest.param("passive", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ATTACKS)
def test_no_explicit_attack_leaves_less_than_is_proven(name, scheme, tmp_path):
    changes, strategies, share = ATTACKS[name]()
    scenario = laser_scenario(scheme, **changes)
    attack = Attack(scenario, strategies)
    run = draw_run(scenario, 1e15, statistics=attack.statistics)
    full = qkdcore.key_rate(with_counts(scenario, write_run(tmp_path / "full.csv", run)))
    assert share * attack.secrecy() < full.privacy_amplification <= attack.secrecy()
    if scheme == "active":
        sifted = qkdcore.key_rate(with_counts(scenario, write_run(tmp_path / "sifted.csv", sift(run))))
        assert sifted.privacy_amplification <= full.privacy_amplification * (1 + 1e-4)


@pytest.mark.parametrize("name", ["a wandering intensity", "dark counts that wander"])
def test_those_ranges_are_needed(name, tmp_path):
    """Stated as exact, the same devices are given more than is secret, or are seen not to fit."""
    changes, strategies, _ = ATTACKS[name]()
    attack = Attack(laser_scenario(**changes), strategies)
    exact = laser_scenario(receiver={"dark_count": changes.get("receiver", {}).get("dark_count", 1e-6)})
    counts = write_run(tmp_path / "run.csv", draw_run(exact, 1e15, statistics=attack.statistics))
    if name == "dark counts that wander":
        with pytest.raises(qkdcore.InconsistentDataError):
            qkdcore.key_rate(with_counts(exact, counts))
    else:
        assert qkdcore.key_rate(with_counts(exact, counts)).privacy_amplification > attack.secrecy()


@pytest.mark.parametrize("source", [decoys(), {}], ids=["laser", "single photons"])
@pytest.mark.parametrize("method", ["flag_state", "cutoff"])
def test_a_range_of_dark_counts_gives_no_more_than_any_value_in_it(source, method, tmp_path):
    def rate(**receiver):
        stated = scenario | {"receiver": scenario["receiver"] | receiver}
        return qkdcore.key_rate(with_counts(stated, counts)).key_rate

    scenario = laser_scenario(distance=70, receiver={"dark_count": 2e-5}, analysis={"method": method}) | {
        "source": source
    }
    counts = write_run(tmp_path / "run.csv", draw_run(scenario, 1e13))
    values = [rate(dark_count=dark) for dark in ([1e-5, 1e-5], [1e-5, 2e-5], [2e-5, 2e-5])]
    assert values == sorted(values)  # which is why too high a value is not safe
    assert 0.97 * values[0] < rate(dark_count_tolerance=0.5) <= values[0]


def test_a_range_of_intensities_gives_no_more_than_any_value_in_it(tmp_path):
    scenario = laser_scenario()
    counts = write_run(tmp_path / "run.csv", draw_run(scenario, 1e10))
    ranged = [
        qkdcore.key_rate(with_counts(scenario | {"source": decoys(tolerance=t)}, counts)).key_rate
        for t in (0.01, 0.05, 1)
    ]
    assert ranged[0] > ranged[1] > ranged[2] == 0
    for means in [(0.5, 0.12, 0), (0.505, 0.1188, 0), (0.495, 0.1188, 0), (0.505, 0.1212, 0)]:
        assert (
            ranged[0] <= qkdcore.key_rate(with_counts(scenario | {"source": decoys(means)}, counts)).key_rate
        )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("distance", "mu", "nu"), [(0, 0.5, 0.1), (60, 0.6, 0.02), (120, 0.4, 0.15), (150, 0.45, 0.005)]
)
def test_without_mismatch_the_rate_is_at_least_the_vacuum_and_weak_decoy_formulas(scheme, distance, mu, nu):
    """Ma, Qi, Zhao and Lo, Phys. Rev. A 72, 012326."""
    source = decoys((mu, nu, 0.0), basis=0.5)
    for name in ("decoy", "weakest"):
        source["intensities"][name]["makes_key"] = False
    receiver = paper_receiver(scheme, 0.2, 0.2, modes=1, dark_count=1e-6, key_basis_probability=0.5)
    scenario = laser_scenario(scheme, distance=distance, source=source, receiver=receiver)
    seen = simulated_statistics(scenario)
    (q_mu, e_mu), (q_nu, e_nu), (y0, e0) = (
        (h["H"] + h["V"] + h["HV"], h["V"] + h["HV"] / 2)
        for h in (seen[name, "H"] for name in source["intensities"])
    )
    y1 = (
        mu
        / (mu * nu - nu**2)
        * (q_nu * np.exp(nu) - q_mu * np.exp(mu) * nu**2 / mu**2 - (1 - nu**2 / mu**2) * y0)
    )
    e1 = (e_nu * np.exp(nu) - e0) / (y1 * nu)
    formula = (
        0.7 * 0.5 * (y1 * mu * np.exp(-mu) * (1 - binary_entropy(e1)) - q_mu * binary_entropy(e_mu / q_mu))
    )
    assert 0 < formula <= qkdcore.key_rate(scenario).key_rate < 1.5 * formula


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_photon_in_every_pulse_is_the_single_photon_source(scheme):
    scenario = laser_scenario(scheme, channel={"resend_probability": 0.01})
    single = qkdcore.key_rate(scenario | {"source": {"key_basis_probability": 0.7}})
    listed = {"key_basis_probability": 0.7, "intensities": {"dot": {"photon_numbers": [0, 1]}}}
    result = qkdcore.key_rate(scenario | {"source": listed})
    assert single.key_rate * (1 - 1e-4) < result.key_rate <= single.key_rate * (1 + 1e-7)


def test_the_worst_case_is_close_to_the_fibre_and_no_bound():
    result = qkdcore.key_rate(laser_scenario(modes=1, receiver={"efficiency": {"H/D": 0.2, "V/A": 0.2}}))
    assert result.single_photon_yield == pytest.approx(0.2 * 10**-0.6, rel=0.05)
    assert result.single_photon_error_rate == pytest.approx(0.01, rel=0.2)
    assert any("data sheet's maximum is not the safe side" in sentence for sentence in result.assumptions)


def test_no_key_names_its_cause(tmp_path):
    alone = laser_scenario(source=decoys((0.5,), (1.0,)))
    assert "no decoy intensity" in qkdcore.key_rate(alone).no_key_reason
    passive = laser_scenario("passive", modes=1, receiver={"key_basis_probability": 0.3})
    run = draw_run(passive, 1e12)
    blind, cross = (
        qkdcore.key_rate(with_counts(passive, write_run(tmp_path / "run.csv", sift(run, witness))))
        for witness in (False, True)
    )
    assert 0 < blind.key_rate < cross.key_rate and "as the column `cross`" in " ".join(blind.notes)


@pytest.mark.parametrize("analysis", [{"bounds": "paper"}, {"solver": "frank_wolfe"}])
def test_the_papers_analyses_refuse_a_laser(analysis):
    with pytest.raises(qkdcore.InputError, match="covers only the paper's case"):
        qkdcore.key_rate(laser_scenario(analysis=analysis))


def test_a_wrong_decoy_is_named(tmp_path):
    counts = write_run(
        tmp_path / "run.csv", draw_run(laser_scenario(source=decoys((0.5, 0.12, 0.0))), 1e10, seed=0)
    )
    with pytest.raises(
        qkdcore.InconsistentDataError,
        match=r"would fit with source.intensities.weakest.mean_photons at (0 |\S+e-)",
    ):
        qkdcore.key_rate(with_counts(laser_scenario(source=decoys((0.5, 0.12, 0.03))), counts))


@pytest.mark.parametrize("seed", range(8))
def test_random_lasers_are_certified_and_verify(seed, tmp_path):
    result = qkdcore.key_rate(random_laser_scenario(seed), certificate=tmp_path / "proof.h5")
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate
    assert not [note for note in result.notes if "failed" in note or "stopped early" in note]
