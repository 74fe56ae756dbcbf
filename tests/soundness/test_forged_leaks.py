"""Forged certificates of sources that leak, and of receivers with a dead time, a swap or columns of their
own. Each has a fresh checksum, so it is the proof that must fail."""

import numpy as np
import pytest

import qkdcore
from tests.support.cases import with_counts
from tests.support.drawn_devices import LASER, scenario_of
from tests.support.forgeries import (
    FAILS,
    attribute,
    edited,
    forge_file,
    intensity,
    parameter,
    replaced,
    scaled,
    shifted,
)
from tests.support.sampled_counts import draw_run, write_run

ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.7, "V/A": 0.6}, "dark_count": 1e-4}
PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.6), "dark_count": 1e-4}
ONE_KEY = {name: each | {"makes_key": name == "signal"} for name, each in LASER.items()}


def _scenarios(folder):
    def link(receiver, finite=True, **source):
        scenario = scenario_of(receiver, clock_rate_hz=1e9, **source) | {"analysis": {"photons": 1}}
        scenario["channel"]["transmission"] = 0.2
        del scenario["finite"]
        return scenario | ({"finite": {"rounds": 1e9}} if finite else {})

    leaks = {"state": 1e-5, "intensity": 1e-6, "trojan_photons": 1e-7}
    dot = {"dot": {"photon_numbers": [0.28, 0.7, 0.02], "tolerance": [0, 0.02, 0.3]}}
    dead = link(PASSIVE | {"dead_time_ns": 1, "afterpulse_probability": 0.01}, finite=False)
    run = draw_run(dead, 10**10)
    for (_, state), cells in run.items():
        cells.update(followed=10**7 * (state in "HV"), vetoed_clicks=3 * 10**7)
    columns = {"H": [0.7, 0.6], "V": [0.7, 0.62], "D": [0.6, 0.7], "A": [0.62, 0.7]}
    return {
        "side channels": link(ACTIVE, intensities=ONE_KEY, side_channels=leaks),
        "phase": link(ACTIVE, finite=False, intensities=LASER, phase_randomness=0.99, memory_rounds=1),
        "patterning": link(ACTIVE, intensities=LASER, patterning=0.002, memory_rounds=2),
        "dot": link(ACTIVE, intensities=dot, attenuation_db=3),
        "dead counts": with_counts(dead, write_run(folder / "dead.csv", run)),
        "dead plan": dead | {"finite": {"rounds": 1e9}},
        "columns": link(ACTIVE | {"efficiency": columns}),
        "swap": link(ACTIVE | {"swap_detectors": True}, finite=False),
    }


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaks")
    for kind, scenario in _scenarios(folder).items():
        claim = qkdcore.key_rate(scenario, certificate=folder / f"{kind}.h5").key_rate
        resealed = forge_file(folder / f"{kind}.h5", folder / "unchanged.h5", lambda file: None)
        assert qkdcore.verify(resealed).key_rate == claim > 0
    return folder


def raised(section, key, factor=1.1):
    return edited(section, key, to=lambda value: factor * value)


def without(name):
    return lambda file: file.pop(name)


FORGERIES = {
    "side channels": {
        "a larger leak of the state": (raised("source", "state_leak"), FAILS),
        "a larger leak of the intensity": (raised("source", "intensity_leak"), FAILS),
        "more Trojan photons": (raised("source", "trojan_photons"), FAILS),
        "a negative leak": (raised("source", "state_leak", -1), "a side channel"),
        "a second intensity that makes key": (intensity(1, "makes_key", True), "exactly one intensity"),
        "an unpaid tolerance": (parameter("source", "state_tolerance_deg", 0.1), "multipliers' shape"),
        "higher prices of the states": (shifted("multiplier_state_leak_prices", 1e-2), FAILS),
        "lower prices of the states": (shifted("multiplier_state_leak_prices", -0.1), "no higher price"),
        "other pivots of the states": (shifted("multiplier_state_leak_pivots", 0.1), FAILS),
        "higher prices of the decoys": (
            shifted("multiplier_intensity_leak_prices", 1e-2),
            FAILS + "|no higher price",
        ),
        "lower prices of the decoys": (shifted("multiplier_intensity_leak_prices", -0.1), "no higher price"),
        "other pivots of the decoys": (shifted("multiplier_intensity_leak_pivots", 0.1), FAILS),
        "no prices of the decoys": (without("multiplier_intensity_leak_prices"), "multipliers' shape"),
        "an unpaid memory": (parameter("source", "memory_rounds", 1), "its forecast is not"),
    },
    "phase": {
        "a less random phase": (raised("source", "phase_randomness", 0.999), FAILS),
        "a density above the even one": (parameter("source", "phase_randomness", 1.01), "phase's randomness"),
        "patterning too": (parameter("source", "patterning", 1e-9), "patterning, unless"),
    },
    "patterning": {
        "more patterning": (raised("source", "patterning"), FAILS),
        "a longer memory": (parameter("source", "memory_rounds", 3), FAILS),
        "no memory": (parameter("source", "memory_rounds", 0), "patterning, unless"),
        "a negative memory": (parameter("source", "memory_rounds", -1), "the memory"),
        "fewer neighbours": (attribute("neighbours", lambda n: n - 2), FAILS),
        "more neighbours": (attribute("neighbours", lambda n: n + 2), FAILS),
        "a negative number of neighbours": (attribute("neighbours", -1), "next pulses' photons"),
    },
    "dot": {
        "a wider tolerance on two photons": (intensity(0, "number_tolerances", [0.02, 0.33]), FAILS),
        "a negative tolerance": (intensity(0, "number_tolerances", [0.02, -0.3]), "an intensity"),
        "a tolerance for one number only": (intensity(0, "number_tolerances", [0.02]), "an intensity"),
        "less attenuation": (raised("source", "attenuation_db", 0.9), FAILS),
        "a gain": (raised("source", "attenuation_db", -1), "the attenuation"),
    },
    "dead counts": {
        "more followed rounds": (
            edited("counts", "followed", to=lambda each: [each[0] + 1000]),
            "proves only",
        ),
        "a negative count of them": (parameter("counts", "followed", [-1]), "followed key rounds"),
        "no count of them": (parameter("counts", "followed", []), "followed key rounds"),
        "more vetoed clicks": (raised("counts", "vetoed_clicks", 2), "proves only"),
        "no count of those": (parameter("counts", "vetoed_clicks", None), "clicks in vetoed rounds"),
        "a longer dead time": (parameter("receiver", "dead_time_ns", 2.0), "proves only"),
        "a charge under one bit": (replaced("multiplier_charge", lambda _: [np.nextafter(1, 0)]), "sign"),
        "a hold-off too": (parameter("receiver", "hold_off_ns", 1.0), "a dead time, with"),
    },
    "dead plan": {
        "a charge under one bit": (replaced("multiplier_charge", lambda _: [np.nextafter(1, 0)]), "sign"),
        "a longer dead time": (parameter("receiver", "dead_time_ns", 2.0), "any state fits"),
    },
    "columns": {
        "a dimmer column": (scaled("efficiency", 0.95, (0, 2)), FAILS),
        "no columns of their own": (parameter("receiver", "own_columns", []), "the shape of the table"),
        "a column of no output": (parameter("receiver", "own_columns", list("HVDR")), "own column"),
        "a column twice": (parameter("receiver", "own_columns", list("HVDD")), "own column"),
    },
    "swap": {
        "no swap": (parameter("receiver", "swap_detectors", False), "multipliers' shape|not proven"),
        "a dimmer detector": (scaled("efficiency", 0.95, (0, 1)), FAILS),
        "a dead time": (parameter("receiver", "dead_time_ns", 1.0), "a dead time, with"),
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in FORGERIES for name in FORGERIES[kind]])
def test_the_proof_rejects_a_forged_flaw(originals, tmp_path, kind, name):
    change, reason = FORGERIES[kind][name]
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change))
