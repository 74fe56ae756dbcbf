"""Forged certificates of entangled links. Each has a fresh checksum, so it is the proof that must fail."""

from dataclasses import replace

import pytest

import qkdcore
from qkdcore._checker.check import check
from qkdcore._store import read_certificate
from tests.support.forgeries import FAILS, attribute, edited, forge_file, parameter, replaced, scaled, shifted
from tests.support.pair_games import pair_scenario

PASSIVE = {"scheme": "passive", "efficiency": {"H": 0.7, "V": 0.6, "D": 0.65, "A": 0.6}, "dark_count": 1e-4}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.7, "V/A": 0.6}, "dark_count": 1e-4}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    rate = pair_scenario(ACTIVE, PASSIVE | {"dead_time_ns": 1}) | {"analysis": {"photons": 1}}
    del rate["finite"]
    plan = pair_scenario(PASSIVE | {"efficiency_tolerance": 0.01}, ACTIVE)
    for kind, scenario in {"rate": rate, "plan": plan}.items():
        claim = qkdcore.key_rate(scenario, certificate=folder / f"{kind}.h5").key_rate
        resealed = forge_file(folder / f"{kind}.h5", folder / "unchanged.h5", lambda file: None)
        assert qkdcore.verify(resealed).key_rate == claim > 0
    return folder


def with_lower_threshold(file):
    file.attrs["alice_photons"] -= 1
    file["alice_tail_above"][...] -= 1
    file["alice_tail_horizon"][...] -= 1


FORGERIES = {
    "rate": {
        "a higher minimum of Alice's": (scaled("alice_tail_minimum", 1.001), "on 3 photons is not proven"),
        "a tail above her threshold": (shifted("alice_tail_above", 1), "a tail of Alice's"),
        "a lower threshold": (with_lower_threshold, "on 2 photons is not proven"),
        "no photon followed": (attribute("alice_photons", 0), "Alice's threshold"),
        "her listed modes, without vertices": (attribute("alice_cover", "rescaled"), "needs vertices"),
        "his listed modes, without vertices": (attribute("cover", "lossless_listed"), "needs vertices"),
        "weaker multipliers on her flags": (scaled("multiplier_station", 0.9), FAILS),
        "a negative one on her witness": (shifted("multiplier_station", -1e-3, -1), "sign"),
        "a higher value of a sector": (shifted("multiplier_marginal", 1e-3, 0), FAILS),
        "a lower value of a sector": (shifted("multiplier_marginal", -1e-3, 1), "proves only"),
        "a sector without a value": (replaced("multiplier_marginal", lambda y: y[:-1]), "multipliers' shape"),
        "an Alice who is not vetoed": (parameter("alice", "is_vetoed", False), "vetoes between the stations"),
        "a Bob who is no station": (
            parameter("receiver", "is_station", False),
            "vetoes between the stations",
        ),
        "afterpulses": (parameter("receiver", "afterpulse_probability", 1e-9), "a station with afterpulses"),
        "more mismatch of hers": (scaled("alice_efficiency", 0.95, (0, 1)), FAILS),
        "a range of her dark counts": (parameter("alice", "dark_count_tolerance", 0.2), FAILS),
    },
    "plan": {
        "a higher score": (shifted("key_score", 1e-9), "higher scores"),
        "a wider tolerance of hers": (edited("alice", "efficiency_tolerance", to=lambda t: 1.1 * t), FAILS),
        "a cover that keeps her loss": (attribute("alice_cover", "corners"), FAILS + "|wrong size|shape"),
        "weaker multipliers on her flags": (scaled("multiplier_station", 0.9), FAILS),
        "an unpaid hold-off of hers": (parameter("alice", "hold_off_ns", 1.0), "vetoes between the stations"),
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in FORGERIES for name in FORGERIES[kind]])
def test_the_proof_rejects_a_forged_link(originals, tmp_path, kind, name):
    change, reason = FORGERIES[kind][name]
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change))


def test_a_proof_that_leaves_out_a_sector_is_rejected(originals):
    certificate = read_certificate(originals / "rate.h5").certificate
    last_sector = certificate.minorants[len(certificate.minorants) // 2 :]
    for minorants in (last_sector, certificate.minorants[: -len(last_sector)]):
        with pytest.raises(qkdcore.CertificationError, match=r"not those of its receiver|wrong size"):
            check(replace(certificate, minorants=minorants))
