"""Forged certificates of real devices. Each has a fresh checksum, so it is the proof that must fail."""

import numpy as np
import pytest

import qkdcore
from tests.support.drawn_devices import custom, preset, scenario_of
from tests.support.forgeries import FAILS, attribute, edited, forge_file, parameter, replaced, scaled, shifted


def without_finite(scenario):
    return {key: value for key, value in scenario.items() if key != "finite"}


def _scenarios():
    rng = np.random.default_rng(0)
    unknown = {"optics": "unknown", "key_basis_probability": 0.4}
    resending = {"transmission": 0.9, "depolarization": 0.02, "resend_probability": 0.05, "resend_photons": 8}
    memory = preset(rng, "active", modes=1) | {"afterpulse_probability": 0.02, "dark_count": 4e-3}
    both = scenario_of(preset(rng, "active", modes=1), key_bases="both", clock_rate_hz=1e9)
    return {
        "complex": without_finite(scenario_of(custom(rng, "three settings", modes=1), "HVDARL", rng)),
        "slots": scenario_of(custom(rng, "slots", modes=1), rng=rng),
        "unknown": without_finite(scenario_of(preset(rng, "passive") | unknown)) | {"channel": resending},
        "memory": scenario_of(memory, clock_rate_hz=1e9),
        "memory rate": without_finite(scenario_of(memory)),
        "tolerance": scenario_of(preset(rng, "active", modes=1), rng=rng, state_tolerance_deg=1.0),
        "both": both | {"finite": {"rounds": 1e7, "test_fraction": 0.2}},
    }


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    for kind, scenario in _scenarios().items():
        claim = qkdcore.key_rate(scenario, certificate=folder / f"{kind}.h5").key_rate
        resealed = forge_file(folder / f"{kind}.h5", folder / "unchanged.h5", lambda file: None)
        assert qkdcore.verify(resealed).key_rate == claim > 0
    return folder


def output(index, *path, to):
    return edited("receiver", "outputs", index, *path, to=to)


def conjugated(*prefixes):
    def change(file):
        for name in file:
            if name.startswith(prefixes):
                file[name][...] = file[name][...].conj()

    return change


def bases_swapped(file):
    for name in file:
        if name.startswith(("whitener", "spectrum", "eigenvectors", "log_pinched")):
            stack = file[name][...]
            file[name][...] = stack.reshape(-1, 2, *stack.shape[1:])[:, ::-1].reshape(stack.shape)


FORGERIES = {
    "complex": {
        "a higher claim": (attribute("key_rate", lambda claim: np.nextafter(claim, 1)), "proves only"),
        "conjugate tangents": (conjugated("whitener", "log_"), FAILS),
        "a logarithm with a complex diagonal": (shifted("log_state_2", 1e-3j), "not Hermitian"),
        "the circular marginal": (shifted("multiplier_marginal", 1e-3, 4), FAILS),
        "mirrored states": (edited("source", "ellipticities", to=lambda each: [-e for e in each]), FAILS),
        "a mirrored output": (output(0, "sees", "ellipticity_deg", to=lambda angle: -angle), FAILS),
        "a leakier output": (output(2, "sees", "purity", to=lambda purity: 0.9 * purity), FAILS),
        "other settings": (parameter("receiver", "settings", [["Z", 0.4], ["X", 0.4], ["Y", 0.2]]), FAILS),
    },
    "slots": {
        "a higher score": (shifted("key_score", 1e-9), "higher scores"),
        "conjugate eigenvectors": (conjugated("eigenvectors"), FAILS + "|exp T fails"),
        "skewed eigenvectors": (shifted("eigenvectors_2", 0.3j), "not orthonormal"),
        "a turned output": (output(3, "sees", "angle_deg", to=lambda angle: angle + 5), FAILS),
        "a dimmer key output": (output(0, "share", to=lambda share: 0.9 * share), FAILS),
        "a check slot that makes key": (output(2, "key", to=lambda _: True), "slots in both arms"),
        "classes that skip a photon number": (shifted("class_start", 1), "photon classes"),
        "weaker couplings": (scaled("multiplier_couplings", 0.99), FAILS),
        "stronger couplings": (scaled("multiplier_couplings", 1.01), FAILS),
        "conjugate couplings": (conjugated("multiplier_couplings"), FAILS),
        "a cover that keeps its loss": (attribute("cover", "rescaled"), "do not vouch"),
        "a cover without operators": (attribute("cover", "arms"), "known or not"),
        "an uncovered tolerance": (parameter("receiver", "efficiency_tolerance", 0.01), "ignores the tol"),
        "an uncovered dark range": (parameter("receiver", "dark_count_tolerance", 0.5), "further dark"),
        "uneven states": (parameter("source", "state_probabilities", [0.49, 0.51, 0.5, 0.5]), FAILS),
    },
    "unknown": {
        "a wider class": (replaced("class_start", lambda starts: np.r_[starts[:3], starts[3:] + 2]), FAILS),
        "no class of one photon": (shifted("class_start", 1), "photon classes"),
        "classes out of order": (replaced("class_start", lambda s: np.r_[1, s[:0:-1]]), "photon classes"),
        "no couplings": (scaled("multiplier_couplings", 0), FAILS),
        "the cover of known optics": (attribute("cover", "lossless_listed"), "known or not"),
        "a tolerance": (parameter("receiver", "efficiency_tolerance", 0.01), FAILS),
        "more mismatch": (scaled("efficiency", 0.97, np.s_[:, :2]), FAILS),
    },
    "memory": {
        "free charges": (scaled("multiplier_charge", 0.9), FAILS),
        "dear charges": (scaled("multiplier_charge", 1.1), FAILS),
        "a negative price": (scaled("multiplier_charge", -1), "sign"),
        "more afterpulses": (parameter("receiver", "afterpulse_probability", 0.021), FAILS),
        "an unpaid hold-off": (parameter("receiver", "hold_off_ns", 2.0), "multipliers' shape"),
    },
    "memory rate": {
        "free charges": (scaled("multiplier_charge", 0.9), FAILS),
        "dear charges": (scaled("multiplier_charge", 1.1), FAILS),
    },
    "tolerance": {
        "higher prices": (shifted("multiplier_state_prices", 1e-2), FAILS),
        "lower prices": (shifted("multiplier_state_prices", -1e-3), "no higher price"),
        "other pivots": (shifted("multiplier_state_pivots", 0.1), FAILS),
        "a wider tolerance": (parameter("source", "state_tolerance_deg", 1.05), FAILS),
        "key from both bases": (parameter("source", "both_bases", True), "has no proof"),
    },
    "both": {
        "a higher score in the second basis": (shifted("key_score", 1e-9, 1), "higher scores"),
        "a higher gain in the second basis": (shifted("multiplier_key", 1e-3, 1), FAILS),
        "each basis with the other's tangents": (bases_swapped, FAILS),
        "a turned state of the second basis": (
            parameter("source", "angles", [0.0, 90.0, 45.0, 125.0]),
            FAILS,
        ),
        "a larger sample": (parameter("finite", "test_fraction", 0.21), FAILS),
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in FORGERIES for name in FORGERIES[kind]])
def test_the_proof_rejects_a_forgery(originals, tmp_path, kind, name):
    change, reason = FORGERIES[kind][name]
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change))
