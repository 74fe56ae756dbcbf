"""Random scenarios, and true devices that are as far from the stated ones as a scenario allows."""

import numpy as np

from tests.oracles.true_devices import (
    AXES,
    bb84_receiver,
    projector,
    random_axis,
    stated_receiver,
    stated_source,
    stokes_of,
    tilted,
)

LASER = {
    "signal": {"mean_photons": 0.5, "probability": 0.6},
    "decoy": {"mean_photons": 0.15, "probability": 0.25},
    "empty": {"mean_photons": 0.0, "probability": 0.15},
}


def askew(rng, name, degrees=4.0, purity=1.0):
    return {"stokes": (purity * tilted(AXES[name], rng.uniform(0, degrees), random_axis(rng))).tolist()}


def efficiencies(rng, detectors, modes):
    return {name: rng.uniform(0.6, 0.7, modes).tolist() for name in dict.fromkeys(detectors)}


def preset(rng, scheme, modes=2):
    return {
        "scheme": scheme,
        "efficiency": efficiencies(rng, ("H/D", "V/A") if scheme == "active" else "HVDA", modes),
        "key_basis_probability": float(rng.choice([0.4, 0.5, 0.7])),
        "dark_count": 1e-3,
    }


def custom(rng, kind, modes=2):
    """With tilted, complex and leaky outputs."""

    def output(sees, **more):
        return {"sees": askew(rng, sees, purity=rng.uniform(0.97, 1)), **more}

    settings = {}
    if kind == "slots":
        slots = {"early": ("H", 0.6), "late": ("V", 0.6), "before": ("H", 0.1), "mid": ("A", 0.2)}
        outputs = {
            name: output(sees, share=share, detector="data" if share > 0.5 else "monitor", key=share > 0.5)
            for name, (sees, share) in (slots | {"after": ("V", 0.1)}).items()
        }
    elif kind == "three outputs":
        shares = {"H": 0.6, "V": 0.6, "A": 0.4}
        outputs = {x.lower(): output(x, share=share, key=x in "HV") for x, share in shares.items()}
    else:
        settings = {"settings": {"Z": 0.5, "X": 0.3, "Y": 0.2}}
        places = zip("HVDARL", "ZZXXYY", ("one", "two") * 3, strict=True)
        outputs = {x.lower(): output(x, setting=s, detector=d, key=s == "Z") for x, s, d in places}
    detectors = [each.get("detector", name) for name, each in outputs.items()]
    table = efficiencies(rng, detectors, modes)
    return {"scheme": "custom", "outputs": outputs, "efficiency": table, "dark_count": 1e-3, **settings}


def scenario_of(receiver, states="HVDA", rng=None, **source):
    """A short and noisy link, on which every kind of record is common. With `rng`, the states are askew."""
    stated = {x: askew(rng, x) if rng else x for x in states}
    return {
        "source": {"states": stated, "key_basis_probability": 0.6, **source},
        "receiver": receiver,
        "channel": {"transmission": 0.6, "depolarization": 0.02},
        "finite": {"rounds": 1e7},
    }


def true_source(rng, section, sign=1):
    """Each state at the edge of its tolerance. The other sign gives the opposite edge."""
    degrees = sign * section.get("state_tolerance_deg", 0)
    true = {x: tilted(stokes_of(each), degrees, random_axis(rng)) for x, each in section["states"].items()}
    return stated_source(section, true)


def true_receiver(rng, section):
    """Each efficiency and the dark counts at an end of their ranges."""

    def at_an_end(values, tolerance):
        return values * (1 + tolerance * rng.choice([-1, 1], np.shape(values)))

    spread = section.get("efficiency_tolerance", 0)
    table = {name: at_an_end(np.array(row), spread) for name, row in section["efficiency"].items()}
    dark_count = at_an_end(section["dark_count"], section.get("dark_count_tolerance", 0))
    return stated_receiver(section | {"efficiency": table, "dark_count": dark_count})


def any_optics(rng, section, degrees):
    """Each arm responds with the ends of its range, and analyses up to `degrees` off, in each mode anew.

    The modes tend to favour the check arm and the key arm in turn, which helps Eve most.
    """
    spread, table = section.get("efficiency_tolerance", 0), np.array(list(section["efficiency"].values()))
    operators = []
    for arm, (pair, axis) in enumerate(((table[:2], "H"), (table[-2:], "D"))):
        modes = []
        for ends in zip(pair.min(axis=0) * (1 - spread), pair.max(axis=0) * (1 + spread), strict=True):
            odds = np.roll([0.8, 0.2], arm + len(modes))
            along, (first, second) = projector(random_axis(rng)), np.sqrt(rng.choice(ends, 2, p=odds))
            root = first * along + second * (np.eye(2) - along)
            sees = projector(stokes_of(askew(rng, axis, degrees, 1 - rng.uniform(0, degrees / 900))))
            modes.append([root @ sees @ root, root @ (np.eye(2) - sees) @ root])
        operators += list(np.swapaxes(modes, 0, 1))
    z, dark_count = section["key_basis_probability"], section["dark_count"]
    return bb84_receiver(section["scheme"], operators, z, dark_count)
