"""Lasers, finite runs, free settings, units, and the notes that a scenario earns."""

import math

import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_yaml
from qkdcore._model.scenario import Channel, Finite, Intensity, Source
from qkdcore._remarks import FreeKey

BASE = {"receiver": {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.1}}, "channel": {"loss_db": 3}}
TWO = "s: {mean_photons: 0.5, probability: 0.5}, d: {mean_photons: 0, probability: 0.5"


@pytest.fixture
def load(save):
    """The base scenario with some YAML on top. Its receiver is added to, and other sections are replaced."""

    def with_changes(text, counts=None):
        changes = read_yaml(save(text or "{}", "changes.yaml"))
        data = (
            {"channel": None, "counts": changes.get("counts", {}) | {"file": save(counts)}} if counts else {}
        )
        return load_scenario(
            BASE | changes | {"receiver": BASE["receiver"] | changes.get("receiver", {})} | data
        )

    return with_changes


def test_every_key_of_a_finite_laser(load):
    scenario = load("""
source:
  key_basis_probability: 0.8
  states: {D: 44, v: 91, H: 0}
  clock_rate_hz: 1e8
  intensities:
    signal: {mean_photons: 0.5, probability: 0.333333}
    decoy: {mean_photons: {D: 0.3, H: 0.1, V: 0.2}, probability: 0.333333, tolerance: 2%,
            key_basis_probability: 0, makes_key: false}
    dot: {photon_numbers: [0.8, 0.199, 0.001], probability: 0.333333}
receiver: {dark_count_hz: {V/A: 0, H/D: 500}, detection_window_ns: 2, dark_count_tolerance: 1}
channel: {loss_db: 20, misalignment_deg: -2}
finite: {rounds: 999999999999999999, secrecy: 1e-9, correctness: 1e-12, test_fraction: 1%}
optimize: {source.intensities.signal.mean_photons: [0.1, 1], finite.test_fraction: [0, 10%]}
""")
    intensities = (
        Intensity("signal", 0.333333, 0.8, (0.5,) * 3, None),
        Intensity("decoy", 0.333333, 0, (0.1, 0.2, 0.3), None, 0.02, False),
        Intensity("dot", 0.333333, 0.8, None, (0.8, 0.199, 0.001)),
    )
    assert scenario.source == Source(intensities, (0, 91, 44), 1e8)
    assert [each.has_own_basis for each in scenario.source.intensities] == [False, True, False]
    assert scenario.receiver.dark_count == pytest.approx((1 - math.exp(-1e-6), 0), rel=1e-9)
    assert scenario.receiver.dark_count_tolerance == 1
    assert scenario.data == Channel(loss_db=20, misalignment_deg=-2)
    assert scenario.finite == Finite(10**18 - 1, 1e-9, 1e-12, 0.01)
    assert scenario.free == (
        FreeKey("source.intensities.signal.mean_photons", 0.1, 1),
        FreeKey("finite.test_fraction", 0, 0.1),
    )
    assert scenario.notes == ()


def laser(intensities):
    return f"source: {{intensities: {{{intensities}}}}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source: {states: {H: 0, V: 180, D: 45}}", "same polarization"),
        ("source: {states: {H: 0, V: 90}}", "states that check them, got 0"),
        ("source: {states: {H: 0, V: 90, D: 45, X: 1}}", '"X" cannot name a state'),
        ("source: {clock_rate_hz: 0}", "greater than 0"),
        (laser(""), "1 to 8 intensities"),
        (laser(", ".join(f"i{n}: {{}}" for n in range(9))), "1 to 8 intensities"),
        (laser("mean_photons: 0.5"), "needs a name"),
        (laser("a b: {}, A_B: {}"), "could not tell"),
        (laser("s: {}"), "exactly one of mean_photons"),
        (laser("s: {mean_photons: 101}"), r"intensities\.s\.mean_photons: 101 is outside"),
        (laser("s: {mean_photons: {H: 1, V: 1, D: 1}}"), "but the states are H, V, D, A"),
        (laser("s: {photon_numbers: [0.5, 0.49]}"), "add up to 0.99"),
        (laser(f"s: {{photon_numbers: {[0] * 13 + [1]}}}"), "at most 13"),
        (laser("s: {mean_photons: 1, probability: 0.7}"), "add up to 0.7"),
        (laser("s: {mean_photons: 1, probability: 0}"), "greater than 0"),
        (laser("s: {mean_photons: 1, probability: 1}, d: {mean_photons: 0}"), '"d" needs a probability'),
        (laser("s: {mean_photons: 1, makes_key: no}"), "true or false"),
        (laser("s: {mean_photons: 1, makes_key: false}"), "no intensity can make key"),
        (laser("s: {mean_photons: 1, key_basis_probability: 0}"), "no intensity can make key"),
        (laser("s: {mean_photon: 1}"), 'did you mean "mean_photons"'),
        ("finite:", "finite.rounds: this key is required"),
        ("finite: {rounds: 2e18}", "less than or equal"),
        ("finite: {rounds: 10, test_fraction: 1}", "less than 1"),
        ("channel: {transmission: 0.5, loss_db: 3}", "not transmission and loss_db together"),
        ("optimize: {finite.test_fraction: [0, 0.5]}", "no `finite` section"),
        ("optimize: {source.key_basis_probability: [0, 0.5]}", r"not within \(0, 1\)"),
        ("optimize: {source.key_basis_probability: [0.9, 0.5]}", "must be below"),
        ("optimize: {channel.loss_db: [0, 5]}", "these are: source.key_basis_probability"),
        (laser(TWO + "}") + "optimize: {source.intensities.x.probability: [0.1, 1]}", "did you mean"),
        (
            laser("s: {photon_numbers: [0, 1]}") + "optimize: {source.intensities.s.mean_photons: [0, 1]}",
            "photon_numbers",
        ),
        (
            laser(TWO + "}") + "optimize: {source.intensities.s.probability: [0.6, 1], "
            "source.intensities.d.probability: [0.6, 1]}",
            "cannot add up to 1",
        ),
        ("receiver: {dark_count: 100}", "a rate is dark_count_hz"),
        ("receiver: {dark_count_hz: 100}", "needs detection_window_ns"),
        ("receiver: {dark_count_hz: 100, detection_window_ns: 1, dark_count: 1e-6}", "not both"),
        (
            "receiver: {dark_count_hz: 100, detection_window_ns: 2}\nsource: {clock_rate_hz: 1e9}",
            "longer than a round",
        ),
        ("receiver: {efficiency: {H/D: a.csv, V/A: 0.2}}", "a file for every detector"),
        ("receiver: {key_pair: DA}\nsource: {states: {H: 0, V: 90, D: 45, A: 135}}", "first key detector"),
        ("channel: {loss_db: 3, QBER: 0.01}", "depolarization: 2Q"),
        ("channel: {attenuation: 3}", "channel.loss_db"),
        ("source: {g2: 0.01}", "P2 = g2 n² / 2"),
        ("receiver: {dark_count_rate: 100}", "dark_count_hz"),
        (
            "receiver: {dead_time_ns: 10}",
            "not covered for an active receiver.*hold_off_ns.*must then stay in the table",
        ),
    ],
)
def test_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def sifted(key, check):
    return f"basis,sent,detected,errors\nZ,{key},10,1\nX,{check},10,1"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("channel: {transmission: 1, loss_db_per_km: 20}", "channel.loss_db_per_km"),
        ("channel: {transmission: 1, loss_db: 20}", "channel.transmission"),
        ("channel: {loss_db: 1, resend_photons: 3}", "channel.resend_photons"),
        ("channel: {loss_db: 1, signal_mode: 1}", "channel.signal_mode"),
        ("analysis: {method: cutoff, bounds: paper}", "analysis.bounds"),
        ("analysis: {sdp_solver: mosek}", "analysis.sdp_solver"),
        ("receiver: {dark_count_tolerance: 0.5}", "receiver.dark_count_tolerance"),
        ("receiver: {detection_window_ns: 1, dark_count: 1e-6}", "receiver.detection_window_ns"),
        ("receiver: {error_bar_multiple: 2}", "receiver.error_bar_multiple"),
        ("receiver: {efficiency_range: [1, 2]}", "receiver.efficiency_range"),
        ("receiver: {between_modes: true}", "receiver.between_modes"),
        ("receiver: {key_pair: RL}", "receiver.key_pair"),
        (
            "receiver: {efficiency: {H/D: 20%, V/A: 20%}, efficiency_unit: fraction}",
            "receiver.efficiency_unit",
        ),
        (laser(TWO + ", tolerance: 0.1}"), "source.intensities.d.tolerance"),
        (
            "source: {key_basis_probability: 0.9, "
            "intensities: {s: {mean_photons: 1, key_basis_probability: 0.5}}}",
            "source.key_basis_probability",
        ),
        ("counts: {detector_order: HVDA}", "counts.detector_order"),
    ],
)
def test_a_key_without_effect_gets_a_note(load, text, key):
    (note,) = load(text, sifted(99, 99) if "counts" in text else None).notes
    assert note.startswith(f"{key} has no effect, as ")


@pytest.mark.parametrize(
    ("text", "table", "used", "note"),
    [
        ("", sifted(501_000, 499_000), 0.5, None),
        ("", sifted(900_000, 100_000), 0.9, "0.9, is used"),
        ("source: {key_basis_probability: 0.9}", sifted(900_500, 99_500), 0.9, None),
        ("source: {key_basis_probability: 0.5}", sifted(900_000, 100_000), 0.5, "share of rounds is 0.9"),
        ("finite:", sifted(900_000, 100_000), 0.5, "share of rounds is 0.9"),
    ],
)
def test_alices_basis_against_sent(load, text, table, used, note):
    scenario = load(text, table)
    assert scenario.source.intensities[0].key_basis_probability == used
    assert [note in each for each in scenario.notes] == ([True] if note else [])


def test_intensities_against_sent(load):
    table = "intensity,basis,sent,detected,errors\ns,Z,6e6,9,1\ns,X,2e6,9,1\nd,Z,1e6,9,1\nd,X,1e6,9,1"
    scenario = load(laser(TWO + ", key_basis_probability: 0.2}"), table)
    assert [each.key_basis_probability for each in scenario.source.intensities] == [0.75, 0.2]
    assert [each.probability for each in scenario.source.intensities] == [0.5, 0.5]
    assert [note.partition(" ")[0].removeprefix("source.") for note in scenario.notes] == [
        "key_basis_probability",
        "intensities.d.key_basis_probability",
        "intensities.s.probability",
        "intensities.d.probability",
    ]
