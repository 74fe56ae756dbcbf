"""Seeded links whose source leaks and whose detectors go dead, in any mix with the other flaws."""

import numpy as np

from qkdcore._input import load_scenario
from qkdcore._model.evidence import gather_evidence
from tests.support.cases import decoys, with_counts
from tests.support.random_scenarios import random_scan, receiver_of
from tests.support.sampled_counts import draw_run, write_run


def _spread(rng, low, high):
    return float(10 ** rng.uniform(np.log10(low), np.log10(high)))


def _some(rng, chance, options):
    return {key: value for key, value in options.items() if rng.random() < chance}


def _source(rng, z):
    kind = rng.choice(["laser", "single", "dot"], p=[0.75, 0.12, 0.13])
    source = {"key_basis_probability": z}
    leaks = {"state": _spread(rng, 1e-9, 1e-4), "trojan_photons": _spread(rng, 1e-11, 1e-6)}
    if kind == "dot":
        one, two = float(rng.uniform(0.05, 0.5)), _spread(rng, 1e-5, 3e-3)
        dot = {"photon_numbers": [1 - one - two, one, two], "probability": 1}
        source["intensities"] = {"dot": dot | _some(rng, 0.5, {"tolerance": [0.01, 0.2]})}
        source |= _some(rng, 0.5, {"attenuation_db": float(rng.uniform(0, 8))})
    elif kind == "laser":
        source = decoys(
            (0.5, 0.12, rng.choice([0, 1e-3]).item()), basis=z, **_some(rng, 0.3, {"tolerance": 0.01})
        )
        leaks["intensity"] = _spread(rng, 1e-10, 1e-5)
        if (draw := rng.random()) < 0.7:
            source["memory_rounds"] = int(rng.integers(1, 5))
            if draw < 0.35:
                source["patterning"] = _spread(rng, 1e-4, 2e-2)
            else:
                source["phase_randomness"] = 1 - _spread(rng, 1e-4, 0.1)
    if leaks := _some(rng, 0.4, leaks):
        source["side_channels"] = leaks
    if kind == "laser" and leaks.keys() - {"state"}:
        for name in ("decoy", "weakest"):
            source["intensities"][name]["makes_key"] = False
    return source | _some(rng, 0.2, {"state_tolerance_deg": _spread(rng, 0.01, 1)}) | {"clock_rate_hz": 1e8}


def _receiver(rng, z):
    scheme = str(rng.choice(["active", "passive", "time_bin"], p=[0.5, 0.35, 0.15]))
    if scheme == "time_bin":
        columns = ("early", "late", "monitor") if rng.random() < 0.6 else ("data", "monitor")
        efficiency = {name: float(rng.uniform(0.5, 0.6)) for name in columns}
        receiver = {"scheme": scheme, "monitor_share": 1 - z, "efficiency": efficiency}
    else:
        table = random_scan(rng, scheme, rng.choice([1, 2]), spread=0.15)
        receiver = receiver_of(scheme, 0.3 * table / table.max(axis=0), key_basis_probability=z)
        if (draw := rng.random()) < 0.15:
            receiver["optics"] = "unknown"
        elif scheme == "active" and draw < 0.35:
            receiver["swap_detectors"] = True
        elif scheme == "active" and draw < 0.5:
            receiver["efficiency"]["D"] = [0.95 * eta for eta in receiver["efficiency"]["H/D"]]
    if (draw := rng.random()) < 0.6:
        off = "dead_time_ns" if scheme != "active" and draw < 0.45 else "hold_off_ns"
        receiver[off] = _spread(rng, 10, 1000)
    receiver |= _some(
        rng, 0.25, {"dark_count_tolerance": 0.5, "afterpulse_probability": _spread(rng, 1e-4, 2e-2)}
    )
    return (
        receiver | _some(rng, 0.12, {"efficiency_tolerance": 0.01}) | {"dark_count": _spread(rng, 1e-8, 3e-6)}
    )


def _counted(scenario, rounds, seed, path):
    """With the columns that a dead time needs. They get their expected totals."""
    run, receiver = draw_run(scenario, rounds, seed), scenario["receiver"]
    if "dead_time_ns" in receiver:
        evidence = gather_evidence(load_scenario(scenario))
        totals = {"followed": evidence.followed[0]}
        if "afterpulse_probability" in receiver:
            totals["vetoed_clicks"] = evidence.vetoed_clicks
        for number, cells in enumerate(run.values()):  # the first two rows hold most of the key rounds
            cells |= {
                name: round(float(total) * rounds / 2) if number < 2 else 0 for name, total in totals.items()
            }
    return with_counts(scenario, write_run(path, run))


def random_leaky_scenario(seed, folder):
    """A rate or a plan, from a channel or from counts, which are written to `folder`."""
    rng = np.random.default_rng([27, seed])
    z, loss = float(rng.uniform(0.5, 0.9)), float(35 * rng.random() ** 1.5)
    source, receiver = _source(rng, z), _receiver(rng, z)
    if receiver["scheme"] == "time_bin":
        source["states"] = {"H": 0, "V": 90, "D": 45}
    channel = {"loss_db": loss, "depolarization": _spread(rng, 1e-3, 0.04)}
    scenario, rounds = (
        {"source": source, "receiver": receiver, "channel": channel},
        int(_spread(rng, 1e10, 1e14)),
    )
    if rng.random() < 0.5:
        scenario["finite"] = {"rounds": rounds}
    if rng.random() < 0.3:
        scenario = _counted(scenario, rounds, seed, folder / "run.csv")
        scenario.get("finite", {}).pop("rounds", None)
    return scenario
