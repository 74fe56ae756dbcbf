"""Seeded scenarios that cover the awkward corners: dead and perfect detectors, repeats, zeros, high loss."""

import numpy as np

from tests.oracles.names import DETECTORS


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


def random_source(rng, intensities):
    """Equal and empty intensities, ranges up to 100%, uneven and tilted states, and quantum dots."""
    means = [10 ** rng.uniform(-1.2, 0)]
    for _ in range(intensities - 1):
        means.append(
            rng.choice(
                [0.0, means[-1], means[-1] * 10 ** rng.uniform(-3.5, 0), means[-1] * rng.random()],
                p=[0.2, 0.1, 0.2, 0.5],
            )
        )
    source = {"key_basis_probability": float(rng.uniform(0.3, 0.95))}
    states = "HVD" if rng.random() < 0.2 else "HVDA"
    if len(states) == 3 or rng.random() < 0.2:
        tilts = rng.choice([0, 3]) * rng.normal(size=4)
        source["states"] = dict(zip(states, (np.array([0, 90, 45, 135]) + tilts).tolist(), strict=False))
    chances = rng.dirichlet([4] + [1] * (intensities - 1)) + 1e-4
    ranged, listed = rng.random() < 0.35, {}
    for index, (mean, chance) in enumerate(zip(means, chances / chances.sum(), strict=True)):
        intensity = {"mean_photons": float(mean), "probability": float(chance)}
        if rng.random() < 0.1:
            intensity["mean_photons"] = {state: float(mean * rng.uniform(0.8, 1.2)) for state in states}
        elif rng.random() < 0.08:
            pairs = float(intensity.pop("mean_photons") ** 2 * rng.choice([0, 0.01]))
            intensity["photon_numbers"] = [1 - 0.9 * mean - pairs, 0.9 * mean, pairs]
        if ranged and rng.random() < 0.8:
            intensity["tolerance"] = 1.0 if rng.random() < 0.12 else float(10 ** rng.uniform(-3, -0.5))
        if index and rng.random() < 0.2:
            intensity["key_basis_probability"] = float(rng.choice([0, 0.5, 1]))
        if index and rng.random() < 0.25:
            intensity["makes_key"] = False
        listed[f"level{index}"] = intensity
    return source | {"intensities": listed}


def random_laser_scenario(seed):
    rng = np.random.default_rng([8, seed])

    def zero_or(chance, low, high):
        return 0.0 if rng.random() < chance else float(10 ** rng.uniform(np.log10(low), np.log10(high)))

    scheme = str(rng.choice(list(DETECTORS)))
    receiver = receiver_of(scheme, random_table(rng, scheme, rng.choice([1, 1, 2, 2, 3])))
    receiver |= {
        "dark_count": zero_or(0.2, 1e-10, 1e-4),
        "key_basis_probability": float(rng.uniform(0.3, 0.9)),
    }
    if rng.random() < 0.25:
        receiver["dark_count_tolerance"] = float(rng.choice([1, rng.random()]))
    if scheme == "active" and rng.random() < 0.15:
        receiver["efficiency_tolerance"] = zero_or(0, 1e-3, 0.1)
    return {
        "source": random_source(rng, int(rng.choice([1, 2, 3, 3, 3, 4, 5]))),
        "receiver": receiver,
        "channel": {
            "distance_km": 0.0 if rng.random() < 0.1 else float(250 * rng.random() ** 2),
            "depolarization": zero_or(0.15, 1e-4, 0.06),
            "resend_probability": zero_or(0.8, 1e-6, 1e-2),
            "misalignment_deg": zero_or(0.6, 0.1, 5),
        },
        "analysis": {"method": "cutoff" if rng.random() < 0.1 else "flag_state"},
    }


def random_finite_scenario(seed):
    """One of the above, or its single-photon twin, with 1e3 to 1e16 rounds."""
    rng, scenario = np.random.default_rng([9, seed]), random_laser_scenario(10**6 + seed)
    if rng.random() < 0.3:
        del scenario["source"]["intensities"]
    finite = {"rounds": int(10 ** rng.choice([rng.uniform(3, 16), rng.uniform(8, 13)]))}
    if rng.random() < 0.3:
        finite["test_fraction"] = float(10 ** rng.uniform(-3, -0.5))
    if rng.random() < 0.3:
        finite["secrecy"] = float(10 ** rng.uniform(-40, -2))
    return scenario | {"finite": finite}
