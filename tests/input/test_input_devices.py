"""States, optics and written-out receivers, and what the proof rules out."""

import numpy as np
import pytest
import yaml

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, rewrite_scenario
from qkdcore._model.scenario import Source

ACTIVE = "scheme: active, efficiency: {H/D: 0.2, V/A: 0.2}"
PASSIVE = "scheme: passive, efficiency: {H: 0.2, V: 0.2, D: 0.2, A: 0.2}"
TIME_BIN = "scheme: time_bin, efficiency: {data: 0.6, monitor: 0.5}"
KEY = "h: {sees: H, share: 0.5, key: true}, v: {sees: V, share: 0.5, key: true}"
PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def document(receiver=ACTIVE, source="", rest=""):
    return yaml.safe_load(f"receiver: {{{receiver}}}\nsource: {{{source}}}\nchannel: {{loss_db: 3}}\n{rest}")


def load(*parts, **named_parts):
    return load_scenario(document(*parts, **named_parts))


def custom(outputs, more=""):
    written = yaml.safe_load(f"{{{outputs}}}")
    efficiency = {output.get("detector", name): 0.2 for name, output in written.items()}
    return f"scheme: custom, outputs: {{{outputs}}}, efficiency: {efficiency}, {more}"


def stokes(polarizations):
    return np.array([each.stokes() for each in polarizations], dtype=float)


def test_every_form_of_a_state():
    states = (
        "mine: {angle_deg: 15, ellipticity_deg: 15}, L: l, D: {stokes: [0, 3, -4]}, V: 90, h: H, "
        "R: {stokes: [0, 0, 1]}, A: {ellipticity_deg: 45}"
    )
    means = "intensities: {s: {mean_photons: {mine: 7, L: 6, R: 5, A: 4, D: 3, V: 2, H: 1}}}"
    shares = "state_probabilities: {mine: 0.6, L: 0.1, R: 0.1, A: 0.1, D: 0.1}"
    scenario = load(source=f"states: {{{states}}}, {means}, {shares}")
    source, root = scenario.source, 3**0.5
    assert source.states == ("H", "V", "D", "A", "R", "L", "mine")
    expected = [
        [1, 0, 0],
        [-1, 0, 0],
        [0, 0.6, -0.8],
        [0, 0, 1],
        [0, 0, 1],
        [0, 0, -1],
        [0.75, root / 4, 0.5],
    ]
    assert stokes(source.polarizations) == pytest.approx(np.array(expected))
    assert source.intensities[0].mean_photons == (1, 2, 3, 4, 5, 6, 7)
    assert source.state_probabilities == (0.5, 0.5, 0.1, 0.1, 0.1, 0.1, 0.6)
    assert scenario.notes == ()


@pytest.mark.parametrize(
    "states",
    ["H: H, V: V, D: D, A: A", "H: 0, V: 90, R: 45, L: 135", "H: H, V: {stokes: [-1, 0, 0]}, D: 45, A: {}"],
)
def test_the_ideal_states_are_the_default_source(states):
    assert load(source=f"states: {{{states}}}").source == Source()


def test_circular_states_keep_their_names():
    source = load(source="states: {H: H, V: V, R: R, L: L}").source
    assert (source.states, source.ellipticities) == (("H", "V", "R", "L"), (0, 0, 45, -45))


def test_short_stokes_vectors_of_states_get_a_warning():
    scenario = load(source="states: {H: {stokes: [0.98, 0, 0]}, V: V, D: {stokes: [0.7071, 0.7071, 0]}}")
    assert scenario.source.polarizations[0].purity == 1
    assert scenario.warnings == scenario.notes
    assert "(H 0.980)" in scenario.warnings[0]
    assert "mixed state is not covered" in scenario.warnings[0]


def test_optics_may_be_partly_stated_and_leak():
    optics = load(PASSIVE + ", optics: {V: {extinction_db: 20}, D: {stokes: [0, 0.9, 0]}}").receiver.optics
    passed_and_leaked = np.diag(optics[1].operator().astype(float))[::-1]
    assert passed_and_leaked == pytest.approx([100 / 101, 1 / 101])
    assert stokes(optics)[[0, 2, 3]] == pytest.approx(np.array([[1, 0, 0], [0, 0.9, 0], [0, -1, 0]]))


def test_unknown_optics_and_memory():
    receiver = load(
        ACTIVE + ", optics: Unknown, hold_off_ns: 50, afterpulse_probability: 1%", "clock_rate_hz: 1.0e+8"
    ).receiver
    assert (receiver.unknown_optics, receiver.hold_off_ns, receiver.afterpulse_probability) == (
        True,
        50,
        0.01,
    )
    assert receiver.optics == load().receiver.optics
    assert not load(ACTIVE + ", optics: {}").receiver.unknown_optics


def test_the_time_bin_preset_is_its_long_form():
    slots = {"before": ("H", 0.0625), "between": ("A", 0.125), "after": ("V", 0.0625)}
    outputs = "early: {sees: H, share: 0.75, detector: data, key: true}, "
    outputs += "late: {sees: V, share: 75%, detector: data, key: true}, "
    outputs += ", ".join(f"{n}: {{sees: {s}, share: {t}, detector: monitor}}" for n, (s, t) in slots.items())
    assert load(custom(outputs)).receiver.layout == load(TIME_BIN + ", monitor_share: 0.25").receiver.layout


def test_values_follow_their_detectors():
    receiver = load(
        "scheme: time_bin, monitor_ports: 2, efficiency: {Monitor 2: 0.3, Ch1: 0.1, monitor: 0.2}, "
        "dark_count: {monitor: 0.02, Ch1: 0.01, monitor2: 0.03}, rename: {Ch1: data}"
    ).receiver
    assert (receiver.modes, receiver.dark_count) == (((0.1, 0.2, 0.3),), (0.01, 0.02, 0.03))
    assert receiver.detector_names == ("Ch1", "monitor", "monitor2")


SEVEN = ", ".join(f"o{n}: {{sees: H, share: 0.1, key: true}}" for n in range(7))
THIRTEEN = ", ".join(f"o{n}: {{sees: H, share: 0.01, key: true, detector: a}}" for n in range(13))
TWO_SETTINGS = "settings: {Z: 0.5, X: 0.5}"
BOTH = "key_bases: both"


@pytest.mark.parametrize(
    ("receiver", "source", "rest", "message"),
    [
        (custom("h: {sees: H}"), "", "", "no output has key: true"),
        (
            custom(KEY + ", d: {sees: D, share: 0.1, detector: h}"),
            "",
            "",
            r"both key outputs and others \(h, d\)",
        ),
        (custom("h: {sees: H, setting: Z, key: true}"), "", "", "receiver.settings must give"),
        (custom(KEY, TWO_SETTINGS), "", "", "needs a setting from Z, X"),
        (custom("h: {sees: H, setting: Z, key: true}", TWO_SETTINGS), "", "", 'belongs to the setting "X"'),
        (custom(KEY, "settings: {Z: 0.5, X: 0.4}"), "", "", "add up to 0.9"),
        (custom(SEVEN), "", "", "128 patterns, which is more than the limit of 64"),
        (custom(THIRTEEN), "", "", "13 outputs are more than the limit of 12"),
        (custom(KEY + ", H: {sees: D}"), "", "", "could not tell"),
        (custom(KEY + ", d: {sees: D, share: 0}"), "", "", r"outputs\.d\.share: should be greater than 0"),
        (custom(KEY + ", d: {sees: D, shares: 1}"), "", "", 'did you mean "share"'),
        (custom(KEY + ", d: {sees: {extinction_db: 20}}"), "", "", "give either angle_deg"),
        ("scheme: custom, efficiency: {a: 1}", "", "", "needs `outputs`"),
        (custom(KEY, "key_basis_probability: 0.5"), "", "", "belongs to the scheme active or passive"),
        (ACTIVE + ", monitor_share: 0.1", "", "", "belongs to the scheme time_bin, not to active"),
        (TIME_BIN + ", settings: {Z: 1}", "", "", "belongs to the scheme custom"),
        (TIME_BIN + ", optics: unknown", "", "", "only for the active and passive schemes"),
        (TIME_BIN + ", monitor_ports: 2", "", "", "missing detector monitor2"),
        (TIME_BIN, "", "optimize: {receiver.key_basis_probability: [0.1, 0.9]}", "time_bin scheme has none"),
        (ACTIVE + ", optics: unknown", "", "analysis: {method: cutoff}", "cannot go with analysis.method"),
        (ACTIVE + ", optics: ideal", "", "", "expected unknown, or what"),
        (ACTIVE + ", optics: {H: {stokes: [1.1, 0, 0]}}", "", "", "length 1.1"),
        (ACTIVE + ", optics: {H: {stokes: [0.9, 0, 0], extinction_db: 20}}", "", "", "leak is given twice"),
        (ACTIVE + ", optics: {H: {extinction_db: -20}}", "", "", "greater than or equal to 0"),
        (ACTIVE + ", hold_off_ns: 10", "", "", "needs source.clock_rate_hz"),
        (ACTIVE + ", afterpulse_probability: 1", "", "", "less than 1"),
        (ACTIVE, BOTH + ", states: {H: 0, V: 90, D: 45}", "", "exactly four states"),
        (ACTIVE, BOTH + ", state_tolerance_deg: 1", "", "no test_fraction to go with state_tolerance_deg"),
        (ACTIVE, BOTH + ", states: {H: H, V: V, R: R, L: L}", "", "D and A to measure the states R and L"),
        (TIME_BIN, BOTH, "", "has before, between, after"),
        (ACTIVE, "state_tolerance_deg: 24", "", "must be below 23.91"),
        (ACTIVE, "state_tolerance_deg: 3, states: {H: 0, V: 20, D: 45}", "", "H and V coincide"),
        (ACTIVE, "states: {H: H, V: V, D: {stokes: [0, 0, 0]}}", "", "no direction"),
        (ACTIVE, "states: {H: H, V: V, D: {stokes: [1, 0, 1, 0]}}", "", "divided by the intensity"),
        (ACTIVE, "states: {H: H, V: V, D: {angle_deg: 45, extinction_db: 20}}", "", "unknown key"),
        (ACTIVE, "states: {H: H, V: V, D: Q}", "", "expected one of H, V, D, A, R and L"),
        (ACTIVE, "states: {H: R, V: {angle_deg: 30, ellipticity_deg: 45}, D: D}", "", "same polarization"),
        (ACTIVE, f"states: {dict.fromkeys('HVDARLBCE', 1)}", "", "1 to 6 states that check them, got 7"),
    ],
)
def test_refused(receiver, source, rest, message):
    with pytest.raises(InputError, match=message):
        load(receiver, source, rest)


@pytest.mark.parametrize(
    "name",
    [
        "none",
        "none_Z",
        "a+b",
        "cross",
        "sent",
        "key",
        "any",
        "other",
        "total",
        "error",
        "correct",
        "double",
        "7",
    ],
)
def test_an_output_cannot_take_a_name_that_a_table_needs(name):
    with pytest.raises(InputError, match=r"cannot name an output|for a count"):
        load(custom(f"{KEY}, '{name}': {{sees: D, share: 0.1}}"))


@pytest.mark.parametrize("name", ["Z", "x", "key", "check", "total", "sent", "none", "0"])
def test_nor_can_a_state(name):
    with pytest.raises(InputError, match=r"cannot name a state|for a number"):
        load(source=f"states: {{H: H, V: V, '{name}': D}}")


@pytest.mark.parametrize("seed", range(40))
def test_a_receiver_is_refused_exactly_if_it_makes_light(seed):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(4, 3))
    vectors *= random.uniform(0.5, 1, (4, 1)) / np.linalg.norm(vectors, axis=1, keepdims=True)
    shares, listed = random.uniform(0.3, 1, 4), random.uniform(0.3, 1, (4, 3))
    operators = (np.eye(2) + np.einsum("dk,kij->dij", vectors, PAULI)) / 2
    weights = shares[:, None] * np.minimum(1.1 * listed, 1)
    peak = np.linalg.eigvalsh(np.einsum("ds,dij->sij", weights, operators)).max()
    excess = 1e-10 * (-1) ** seed
    shares *= (1 + excess) / peak
    outputs = {f"o{d}": {"sees": {"stokes": vectors[d]}, "share": shares[d], "key": d < 2} for d in range(4)}
    receiver = {"scheme": "custom", "outputs": outputs, "efficiency_tolerance": 0.1}
    scenario = document() | {"receiver": receiver | {"efficiency": dict(zip(outputs, listed, strict=True))}}
    if excess > 0 or shares.max() > 1:
        with pytest.raises(
            InputError, match="more light than arrives in mode" if shares.max() <= 1 else "share"
        ):
            load_scenario(scenario)
    else:
        assert len(load_scenario(scenario).receiver.modes) == 3


def test_excess_light_names_its_outputs_and_counts_error_bars(save):
    lossless = "scheme: active, efficiency: {H/D: 1, V/A: 1}, optics: {H: 7.3, V: 97.3, D: 52.3, A: %s}"
    assert load(lossless % 142.3)
    with pytest.raises(InputError, match=r"in the setting X\. .* \(D 0\.5\d*, A 0\.5\d*\)"):
        load(lossless % 140)
    table = save("H/D,err,V/A,err\n0.9,0.03,0.9,0.03")
    tilted = f"scheme: active, efficiency: '{table}', optics: {{V: 88}}, error_bar_multiple: %s"
    assert load(tilted % 1)
    with pytest.raises(InputError, match="at the upper end"):
        load(tilted % 3)


def test_rewriting_keeps_the_devices_and_finds_a_channel_curve_again(save, tmp_path):
    save("0,10\n1,13", "lab/pass.csv")
    original = document(
        TIME_BIN.replace("data", "Ch1") + ", rename: {Ch1: data}, hold_off_ns: 5",
        "states: {H: H, V: V, plus: {stokes: [0, 1, 0]}}, clock_rate_hz: 100, "
        "intensities: {s: {mean_photons: 1}}",
    ) | {"channel": {"loss_db": "pass.csv", "time_range": [0, 0.5]}}
    path, output = save(yaml.safe_dump(original), "lab/a.yaml"), tmp_path / "best.yaml"
    settings = {"receiver.monitor_share": 0.3, "source.intensities.s.mean_photons.plus": 2}
    rewrite_scenario(path, settings, output)
    before, after = load_scenario(path), load_scenario(output)
    assert after.data == before.data
    assert (after.receiver.monitor_share, after.receiver.hold_off_ns) == (0.3, 5)
    assert after.receiver.detector_names == ("Ch1", "monitor")
    assert (after.source.states, after.source.intensities[0].mean_photons) == (("H", "V", "plus"), (1, 1, 2))
