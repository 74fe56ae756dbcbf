"""Links at the edge of what is physical. If the checked receiver were a hair dimmer than the simulated one,
no state would fit, and large multipliers would prove any rate."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import entropy

import qkdcore
from qkdcore._analysis import data_rows
from qkdcore._solver import newton
from tests.oracles.true_devices import AXES
from tests.support.cases import ROOT, binary_entropy

CASE = ROOT / "tests" / "data" / "cases" / "dimmed-receiver"
SCHEMES = ("active", "passive", "decimal shares", "swapping", "own columns")
TABLES = ("listed", "cutoff", "tolerance", "error bars", "scan")
FLAWS = ("real turn", "complex turn", "too bright")
CLOSE = 1e-10  # a receiver that is too bright is ideal only to 1e-12


@pytest.fixture
def lifted_limits(monkeypatch):
    """The solver's rows then hardly give way, and nothing else keeps its multipliers small."""
    monkeypatch.setattr(newton, "_SOFTNESS", 1e-30)
    monkeypatch.setattr(data_rows, "_EXACT_SLOPE", 1e-14)


def closed_form(error_rate, six_states=False):
    """Eve's entropy of a kept bit, for ideal devices without loss."""
    if not six_states:
        return 1 - binary_entropy(error_rate)
    return 1 + binary_entropy(error_rate) - entropy([1 - 1.5 * error_rate, *[error_rate / 2] * 3], base=2)


def test_turning_source_and_receiver_alike_changes_nothing(lifted_limits):
    exact = (closed_form(0.11) - binary_entropy(0.11)) / 4
    assert exact - 1e-7 < qkdcore.key_rate(CASE / "turned.yaml").key_rate <= exact


def test_a_receiver_that_is_a_little_too_bright_gives_no_key_past_the_threshold(lifted_limits):
    assert qkdcore.key_rate(CASE / "too-bright.yaml").key_rate == 0


def test_a_certificate_for_a_dimmed_receiver_is_rejected():
    with pytest.raises(qkdcore.CertificationError, match="exceed the objective"):
        qkdcore.verify(CASE / "forged.h5")


def turned(rng, flaw, names):
    """The states, and what the outputs see."""
    if flaw == "complex turn" or "R" in names:
        rotation = Rotation.random(random_state=rng)
        states = {x: {"stokes": rotation.apply(AXES[x]).tolist()} for x in names}
        return states, states
    turn = round(rng.uniform(0, 180), 1)
    states = {x: turn + angle for x, angle in zip("HVDA", (0, 90, 45, 135), strict=True)}
    # Two outputs that are θ radians closer than orthogonal detect up to 1 + θ of a photon.
    closer = np.degrees(rng.uniform(0, 8e-13)) if flaw == "too bright" else 0
    return states, states | {"V": states["V"] + closer}


def lossless_receiver(rng, scheme, sees, flaw):
    """The section without its table, its columns, and the share of its key arm."""
    z = round(rng.uniform(0.3, 0.9), 2)
    if scheme not in ("decimal shares", "thirds"):
        section = {"scheme": "passive" if scheme == "passive" else "active", "key_basis_probability": z}
        section |= {"optics": sees, "swap_detectors": scheme == "swapping"}
        return section, ["H/D", "V/A"] if scheme in ("active", "swapping") else list("HVDA"), z
    shares = [1 / 3] * 3 if scheme == "thirds" else [z, round(1 - z, 2)]
    gain = 1 + rng.uniform(0, 1.9e-13) if flaw == "too bright" else 1
    outputs = {
        x.lower(): {"sees": sees[x], "share": gain * share, "key": x in "HV"}
        for x, share in zip(sees, np.repeat(shares, 2).tolist(), strict=True)
    }
    return {"scheme": "custom", "outputs": outputs}, list(outputs), shares[0]


def edge_link(rng, folder, scheme, table, flaw):
    """A scenario whose signal meets efficiencies of 1, and the entropy that an attack on it leaves."""
    states, sees = turned(rng, flaw, "HVDARL" if scheme == "thirds" else "HVDA")
    receiver, columns, z = lossless_receiver(rng, scheme, sees, flaw)
    modes = 20 if table == "scan" else 1
    receiver["efficiency"] = {name: [1.0, *rng.uniform(0.99, 1, modes - 1).tolist()] for name in columns}
    if table == "tolerance":
        receiver["efficiency_tolerance"] = 10 ** rng.uniform(-13, -2)
    if table == "error bars":
        cells = [["mode", *columns], ["1", *(f"1 ± {rng.uniform(0, 1e-3):.6f}" for _ in columns)]]
        (folder / "bars.csv").write_text("\n".join(map(",".join, cells)), encoding="utf-8")
        receiver["efficiency"] = str(folder / "bars.csv")
    if table == "unknown optics":
        receiver["optics"], states = "unknown", {x: x for x in states}
    error_rate = rng.uniform(0.02, 0.115)
    scenario = {
        "source": {"states": states},
        "receiver": receiver,
        "channel": {"transmission": 1, "depolarization": 2 * error_rate, "signal_mode": 1},
        "analysis": {"photons": 1, "method": "cutoff" if table == "cutoff" else "flag_state"},
    }
    return scenario, z / 2 * closed_form(error_rate, six_states=scheme == "thirds")


KINDS = [
    *product(SCHEMES, TABLES, FLAWS),
    *product(["thirds"], ["cutoff"], FLAWS[1:]),
    *product(SCHEMES[:2], ["unknown optics"], FLAWS[:1]),
]


def assert_just_under_the_closed_form(seed, kind, folder):
    scenario, exact = edge_link(np.random.default_rng([seed, KINDS.index(kind)]), folder, *kind)
    # Without its limits the solver may end a few percent short.
    assert 0.9 * exact < qkdcore.key_rate(scenario).privacy_amplification <= exact * (1 + CLOSE)


@pytest.mark.parametrize("kind", KINDS[::7], ids=", ".join)
def test_no_rate_passes_the_closed_form(kind, lifted_limits, tmp_path):
    assert_just_under_the_closed_form(0, kind, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=", ".join)
def test_no_rate_passes_the_closed_form_on_any_kind_of_link(kind, lifted_limits, tmp_path):
    assert_just_under_the_closed_form(1, kind, tmp_path)
