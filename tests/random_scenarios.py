"""Seeded scenarios that cover the awkward corners: dead and perfect detectors, repeats, zeros, high loss."""

import numpy as np

DETECTORS = {"active": ("H/D", "V/A"), "passive": ("H", "V", "D", "A")}


def random_table(rng, scheme, modes):
    """[detector, mode]. Most tables are mild enough to leave a key; the rest are anything from 0.01 to 1."""
    shape = (len(DETECTORS[scheme]), modes)
    if rng.random() < 0.7:
        brightness = 10 ** rng.uniform(-1.7, 0) * rng.uniform(0.6, 1, modes)
        table = np.maximum(0.01, brightness * (1 - rng.choice([0, 0.02, 0.2, 0.5]) * rng.random(shape)))
    else:
        table = 10 ** rng.uniform(-2, 0, shape)
    for exact in (0.0, 1.0):
        if rng.random() < 0.12:
            table[rng.integers(shape[0]), rng.integers(modes)] = exact
    if rng.random() < 0.05:
        table[:, rng.integers(modes)] = rng.choice([0.0, 1.0])
    if modes > 1 and rng.random() < 0.25:
        table[:, -1] = table[:, 0]
    return table


def receiver_of(scheme, table, **more):
    return {"scheme": scheme, "efficiency": dict(zip(DETECTORS[scheme], table.tolist(), strict=True)), **more}


def random_scenario(seed):
    rng = np.random.default_rng(seed)

    def zero_or(chance, low, high):
        return 0.0 if rng.random() < chance else float(10 ** rng.uniform(np.log10(low), np.log10(high)))

    scheme = str(rng.choice(list(DETECTORS)))
    receiver = receiver_of(scheme, random_table(rng, scheme, rng.integers(1, 5)))
    receiver["dark_count"] = zero_or(0.4, 1e-10, 1e-4)
    if rng.random() < 0.2:
        receiver["key_basis_probability"] = float(rng.uniform(0.1, 0.9))
    return {
        "receiver": receiver,
        "channel": {
            "distance_km": 0.0 if rng.random() < 0.1 else float(rng.uniform(0, 300)),
            "depolarization": zero_or(0.2, 1e-4, 0.1),
            "resend_probability": zero_or(0.3, 1e-4, 0.1),
            "resend_photons": int(rng.integers(2, 5)),
        },
        "analysis": {
            "method": "cutoff" if rng.random() < 0.35 else "flag_state",
            "photons": int(rng.integers(1, 5)),
            "bounds": str(rng.choice(["paper", "best"])),
        },
    }


def random_scan(rng, scheme, modes, spread=0.05):
    """[detector, mode]: the brightness varies a thousandfold, and the detectors differ by up to `spread`."""
    brightness = 0.2 * 10 ** rng.uniform(-3, 0, modes)
    return brightness * (1 - spread * rng.random((len(DETECTORS[scheme]), modes)))
