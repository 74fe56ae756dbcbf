"""A receiver is data: closed forms, symmetries, and the two constructions of its operators."""

import numpy as np
import pytest
from flint import ctx

import qkdcore
from qkdcore._analysis.minima import least_value
from qkdcore._analysis.povm import block_operators, build_povm, dark_matrix
from qkdcore._input import load_scenario
from qkdcore._model.arms import can_vouch, photon_classes
from qkdcore._model.cover import cover_receiver
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.scenario import Analysis
from qkdcore._store.covers import COVERS
from tests.support.cases import CHANNEL, SCHEMES, assert_just_below, decoys, paper_receiver
from tests.support.random_devices import long_form, random_receiver_scenario, time_bin_outputs, turned

LINK = {"distance_km": 30, "depolarization": 0.03}


def written_out(scheme, z=0.7, **more):
    return long_form(scheme, z) | {"efficiency": paper_receiver(scheme, modes=2)["efficiency"], **more}


def time_bin(**receiver):
    return receiver | {"efficiency": {"data": [0.6, 0.55], "monitor": [0.5, 0.55]}, "dark_count": 1e-6}


SYMMETRIC = {
    "active": {"source": {}, "receiver": written_out("active")},
    "passive laser": {"source": decoys(), "receiver": written_out("passive", dark_count=1e-6)},
    "lossless": {"source": {}, "receiver": long_form("active") | {"efficiency": {"H/D": 1, "V/A": 1}}},
    "time bins": {"source": decoys(), "receiver": time_bin(scheme="custom", outputs=time_bin_outputs(0.2))},
    "both bases": {
        "source": {"key_bases": "both"},
        "receiver": written_out("active", efficiency_tolerance=0.02),
    },
    "uncertain states": {"source": {"state_tolerance_deg": 0.5}, "receiver": written_out("active")},
    "plan": {
        "source": decoys(),
        "receiver": written_out("active", afterpulse_probability=0.01),
        "finite": {"rounds": 1e10},
    },
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_one_unitary_on_all_states_and_outputs_changes_nothing(name):
    scenario = SYMMETRIC[name] | {"channel": LINK}
    plain, rotated = qkdcore.key_rate(scenario), qkdcore.key_rate(turned(scenario, len(name)))
    assert plain.key_rate > 0
    assert rotated.key_rate == pytest.approx(plain.key_rate, rel=2e-5)
    assert rotated.error_rate == pytest.approx(plain.error_rate, rel=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("sections", [{"channel": CHANNEL}, {"channel": LINK, "source": decoys()}])
def test_a_preset_and_its_long_form_agree(scheme, sections):
    preset = paper_receiver(scheme, modes=2, key_basis_probability=0.7, dark_count=1e-6)
    short, long = (
        qkdcore.key_rate({"receiver": receiver, **sections}).key_rate
        for receiver in (preset, written_out(scheme, dark_count=1e-6))
    )
    assert long == pytest.approx(short, rel=2e-5) and short > 0


@pytest.mark.parametrize("ports", [1, 2])
def test_the_time_bin_preset_is_its_long_form(ports):
    second = {"monitor2": [0.5, 0.5]} if ports == 2 else {}
    receivers = (
        time_bin(scheme="time_bin", monitor_share=0.25, monitor_ports=ports),
        time_bin(scheme="custom", outputs=time_bin_outputs(0.25, ports)),
    )
    short, long = (
        qkdcore.key_rate(
            {"receiver": each | {"efficiency": each["efficiency"] | second}, "channel": LINK}
        ).key_rate
        for each in receivers
    )
    assert short == long > 0


@pytest.mark.parametrize("error", [0.01, 0.05, 0.11])
def test_six_ideal_states(error):
    receiver = long_form("active", 0.5, "HVDARL") | {"efficiency": {"H/D": 1, "V/A": 1}}
    source = {"states": {letter: letter for letter in "HVDARL"}}
    result = qkdcore.key_rate(
        {"source": source, "receiver": receiver, "channel": {"transmission": 1, "depolarization": 2 * error}}
    )
    bell = np.array([1 - 1.5 * error, *[error / 2] * 3])
    assert_just_below(result.key_rate, (1 + bell @ np.log2(bell)) / 4, below=1e-4, above=1e-12)


@pytest.mark.parametrize("z", [0.5, 0.8])
@pytest.mark.parametrize("photons", [2, 3, 5])
def test_both_arms_of_a_lossless_splitter_click(z, photons):
    receiver = long_form("passive", z) | {"efficiency": dict.fromkeys("HVDA", 1)}
    optics = cover_receiver(
        load_scenario({"receiver": receiver, "channel": LINK}).receiver, COVERS["lossless_listed"]
    )
    expected = 1 - z**photons - (1 - z) ** photons
    least = least_value(build_povm(optics, photons), (0.0,) * 4, "cross_click", photons, Analysis())
    assert_just_below(least, expected, below=1e-12, above=1e-14)
    assert_just_below(photon_classes(optics, (photons,))[0].cross, expected, below=1e-12, above=1e-14)


def test_a_missing_detector_costs_no_more_than_a_very_dim_one():
    def key(efficiency):
        receiver = {"scheme": "passive", "efficiency": {"H": 0.4, "V": 0.4, "D": efficiency, "A": 0.2}}
        return qkdcore.key_rate({"receiver": receiver, "channel": LINK}).key_rate

    assert key(0) == pytest.approx(key(0.004), rel=1e-3) and key(0) > 0


def random_optics(seed):
    receiver = load_scenario(random_receiver_scenario(seed)).receiver
    return receiver, cover_receiver(
        receiver, COVERS["lossless_listed" if len(receiver.layout.settings) == 1 else "rescaled"]
    )


@pytest.mark.parametrize("seed", range(12))
def test_adding_photons_and_subtracting_silences_give_the_same_operators(seed):
    receiver, optics = random_optics(seed)
    dark, block = (0.01,) * len(receiver.dark_count), ((0, 2), (len(optics.modes) - 1, 1))
    ((added,),) = block_operators(build_povm(optics, 2), [block], dark_matrix(optics.layout, dark))
    with ctx.workprec(128):
        silences = Silences(optics)
        subtracted = [
            silences.combination(row.reshape(-1, 1, 1))(block)
            for row in outcomes_from_silences(optics.layout, dark)
        ]
    np.testing.assert_allclose(np.array(subtracted).astype(complex), added, atol=1e-14)
    np.testing.assert_allclose(added.sum(axis=0), np.eye(6), atol=1e-14)
    assert np.linalg.eigvalsh(added).min() > -1e-14


@pytest.mark.parametrize("seed", [seed for seed in range(16) if can_vouch(random_optics(seed)[1])])
def test_the_arms_obey_the_inequalities_of_their_classes(seed):
    _, optics = random_optics(seed)
    arms = np.array(
        [[o.arm == arm for o in optics.layout.outcomes] for arm in ("key", "check", "both")], float
    )
    povm, tightest = build_povm(optics, 4), 1.0
    for each in photon_classes(optics, (1, 2, 4)):
        for photons in range(each.first, (each.last or 4) + 1):
            for run in block_operators(povm, optics.blocks(photons), arms):
                key, check, both = run.swapaxes(0, 1)
                margins = np.linalg.eigvalsh(
                    [key - each.key_per_check * check, check - each.check_per_key * key]
                )
                assert margins.min() > -1e-13 and np.linalg.eigvalsh(both).min() > each.cross - 1e-13
                tightest = min(tightest, margins.min())
    assert tightest < (1e-6 if optics.lossless else 0.2)
