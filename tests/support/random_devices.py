"""Seeded receivers of every kind, and links with devices that are only roughly known."""

import copy

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.cases import decoys
from tests.support.random_scenarios import random_scan, random_table, receiver_of

STOKES = {"H": (1, 0, 0), "V": (-1, 0, 0), "D": (0, 1, 0), "A": (0, -1, 0), "R": (0, 0, 1), "L": (0, 0, -1)}


def long_form(scheme, z=0.5, letters="HVDA"):
    """A preset, or its six-state cousin, as `scheme: custom`. The efficiencies are left to the caller."""
    pairs = len(letters) // 2
    chances = [z] + [(1 - z) / (pairs - 1)] * (pairs - 1)
    outputs = {letter: {"sees": letter, "key": letter in "HV"} for letter in letters}
    for index, output in enumerate(outputs.values()):
        if scheme == "active":
            output |= {"setting": "ZXY"[index // 2], "detector": ("H/D", "V/A")[index % 2]}
        else:
            output["share"] = chances[index // 2]
    settings = {"settings": dict(zip("ZXY", chances, strict=False))} if scheme == "active" else {}
    return {"scheme": "custom", "outputs": outputs, **settings}


def time_bin_outputs(t, ports=1):
    slots = {"early": ("H", 1 - t, "data"), "late": ("V", 1 - t, "data")}
    for suffix, middle in [("", "A"), ("2", "D")][:ports]:
        for name, sees, share in [("before", "H", t / 4), ("between", middle, t / 2), ("after", "V", t / 4)]:
            slots[name + suffix] = sees, share, "monitor" + suffix
    return {n: {"sees": s, "share": p, "detector": d, "key": d == "data"} for n, (s, p, d) in slots.items()}


def turned(scenario, seed):
    """A unitary on the qubit is a rotation of all Stokes vectors."""
    rotation, scenario = Rotation.random(rng=np.random.default_rng(seed)), copy.deepcopy(scenario)

    def turn(polarization):
        stokes = STOKES[polarization] if isinstance(polarization, str) else polarization["stokes"]
        return {"stokes": rotation.apply(stokes).tolist()}

    for output in scenario["receiver"]["outputs"].values():
        output["sees"] = turn(output["sees"])
    states = scenario["source"].get("states", dict(zip("HVDA", "HVDA", strict=True)))
    scenario["source"]["states"] = {name: turn(state) for name, state in states.items()}
    return scenario


def _jittered(rng, letter, size, is_complex, leaks=False):
    vector = np.array(STOKES[letter]) + size * rng.normal(size=3) * [1, 1, is_complex]
    length = 1 - (10 ** rng.uniform(-4, -1.3) if leaks and rng.random() < 0.5 else 0)
    return {"stokes": (vector / np.linalg.norm(vector) * length * (1 - 1e-15)).tolist()}


def _zero_or(rng, chance, low, high):
    return 0.0 if rng.random() < chance else float(10 ** rng.uniform(np.log10(low), np.log10(high)))


def random_receiver_scenario(seed):
    """Tilted, leaky and complex outputs, slots, missing outputs, and both arms in one setting."""
    rng = np.random.default_rng([17, seed])
    kind, z = rng.choice(["active", "passive", "six", "time_bin", "mixed"]), float(rng.uniform(0.3, 0.9))
    size, is_complex, states = rng.choice([0, 0.02, 0.15]), rng.random() < 0.6, "HVDA"
    if kind == "time_bin":
        receiver = {"scheme": "custom", "outputs": time_bin_outputs(1 - z, 2 if rng.random() < 0.15 else 1)}
    elif kind == "six":
        receiver, states = long_form("passive" if rng.random() < 0.1 else "active", z, "HVDARL"), "HVDARL"
    else:
        receiver = long_form("passive" if kind == "passive" else "active", z)
    outputs = receiver["outputs"]
    if kind == "mixed":
        outputs["H"]["share"] = outputs["V"]["share"] = 0.8
        outputs["tap"] = {"sees": "D", "share": 0.2, "setting": "Z"}
    if kind != "time_bin" and rng.random() < 0.2:
        del outputs["D"]
    for output in outputs.values():
        output["sees"] = _jittered(rng, output["sees"], size, is_complex, leaks=size > 0)
    detectors = list(dict.fromkeys(output.get("detector", name) for name, output in outputs.items()))
    brightness, spread = 10 ** rng.uniform(-1.3, -0.25), rng.choice([0, 0.05, 0.3])
    table = brightness * (1 - spread * rng.random((len(detectors), rng.choice([1, 1, 2, 3]))))
    receiver["efficiency"] = dict(zip(detectors, table.tolist(), strict=True))
    receiver["dark_count"] = _zero_or(rng, 0.25, 1e-9, 1e-5)
    if len(detectors) == 2 and rng.random() < 0.2:
        receiver["efficiency_tolerance"] = 0.02
    states = states[:3] if rng.random() < 0.25 else states
    source = decoys(basis=z) if rng.random() < 0.45 else {"key_basis_probability": z}
    source["states"] = {x: _jittered(rng, x, rng.choice([0, size]), is_complex) for x in states}
    channel = {
        "distance_km": float(200 * rng.random() ** 2),
        "depolarization": _zero_or(rng, 0.15, 1e-3, 0.06),
        "resend_probability": _zero_or(rng, 0.75, 1e-5, 1e-2),
    }
    finite = {"finite": {"rounds": int(10 ** rng.uniform(8, 13))}} if rng.random() < 0.25 else {}
    return {"source": source, "receiver": receiver, "channel": channel, **finite}


def random_link_scenario(seed):
    """Unknown optics, uncertain states, key from both bases, hold-offs and afterpulses, in any mix."""
    rng = np.random.default_rng([18, seed])
    scheme, z = str(rng.choice(["active", "passive"])), float(rng.choice([0.5, rng.uniform(0.3, 0.9)]))
    table = (
        random_table(rng, scheme, rng.choice([1, 2])) if rng.random() < 0.5 else random_scan(rng, scheme, 2)
    )
    receiver = receiver_of(scheme, table, key_basis_probability=z, dark_count=_zero_or(rng, 0.2, 1e-9, 1e-5))
    source = decoys(basis=z, tolerance=_zero_or(rng, 0.8, 1e-3, 0.05)) if rng.random() < 0.6 else {}
    source |= {"clock_rate_hz": 1e8}
    finite = {"rounds": int(10 ** rng.uniform(8, 14))}
    options = {
        "optics": "unknown",
        "dark_count_tolerance": 0.5,
        "hold_off_ns": float(10 ** rng.uniform(1, 4)),
        "afterpulse_probability": float(10 ** rng.uniform(-3, -1.3)),
    }
    receiver |= {key: value for key, value in options.items() if rng.random() < 0.35}
    if "optics" in receiver and rng.random() < 0.4:
        receiver["efficiency_tolerance"] = 0.01
    if (draw := rng.random()) < 0.3:
        source["key_bases"], finite["test_fraction"] = "both", 0.05
    elif draw < 0.65:
        source["state_tolerance_deg"] = float(10 ** rng.uniform(-2, 0.5))
        source["states"] = {
            x: _jittered(rng, x, rng.choice([0, 0.05]), draw < 0.4) for x in "HVDA"[: rng.choice([3, 4])]
        }
    channel = {
        "distance_km": float(180 * rng.random() ** 2),
        "depolarization": _zero_or(rng, 0.15, 1e-3, 0.05),
    }
    return {"source": source, "receiver": receiver, "channel": channel} | (
        {"finite": finite} if rng.random() < 0.4 else {}
    )


def random_six_state_scenario(seed):
    """A passive receiver with six detectors, and so 64 outcomes, whose devices have tolerances."""
    rng = np.random.default_rng([24, seed])
    z, size, letters = float(rng.uniform(0.34, 0.9)), rng.choice([0, 0.02]), "HVDARL"
    receiver = long_form("passive", z, letters)
    for output in receiver["outputs"].values():
        output["sees"] = _jittered(rng, output["sees"], size, True, leaks=size > 0)
    table = rng.uniform(0.1, 0.8) * (1 - rng.choice([0, 0.05, 0.2]) * rng.random((6, rng.choice([1, 1, 2]))))
    receiver["efficiency"] = dict(zip(letters, table.tolist(), strict=True))
    receiver["efficiency_tolerance"] = float(10 ** rng.uniform(-2.5, -1.3))
    receiver["dark_count"] = _zero_or(rng, 0.25, 1e-9, 1e-5)
    receiver["dark_count_tolerance"] = _zero_or(rng, 0.6, 0.1, 0.5)
    source = {"key_basis_probability": z}
    if rng.random() < 0.4:
        source = decoys(basis=z, tolerance=_zero_or(rng, 0.5, 1e-3, 0.03))
    source["states"] = {x: _jittered(rng, x, size, True) for x in letters}
    channel = {"loss_db": float(30 * rng.random()), "depolarization": _zero_or(rng, 0.15, 1e-3, 0.06)}
    finite = {"finite": {"rounds": int(10 ** rng.uniform(9, 13))}} if rng.random() < 0.2 else {}
    return {"source": source, "receiver": receiver, "channel": channel, **finite}
