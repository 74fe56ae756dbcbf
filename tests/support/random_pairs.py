"""Entangled links, and seeded ones with stations of every kind."""

import numpy as np

from qkdcore._pipeline.simulate import simulated_table
from tests.support.random_devices import long_form
from tests.support.random_scenarios import random_scan, receiver_of


def entangled(alice, bob=None, **sections):
    channel = {"alice_loss_db": 2, "loss_db": 20, "depolarization": 0.02}
    link = {"source": {"pairs_per_round": 0.05}, "alice": alice, "receiver": bob or alice, "channel": channel}
    return link | sections


def _station(rng, kind, z):
    if kind == "time_bin":
        station = {"scheme": kind, "monitor_share": 1 - z, "efficiency": {"data": 0.6, "monitor": 0.5}}
    else:
        scheme = "passive" if kind == "custom" else kind
        table = random_scan(rng, scheme, rng.choice([1, 1, 2, 2, 40]), spread=rng.choice([0.02, 0.1]))
        station = receiver_of(scheme, 0.5 * table / table.max(axis=0), key_basis_probability=z)
        if kind == "custom":
            station = long_form(scheme, z) | {"efficiency": station["efficiency"]}
            station["outputs"]["D"]["sees"] = {"angle_deg": float(rng.uniform(42, 48)), "extinction_db": 25}
            station["outputs"]["D"]["share"] *= 0.9
    station["dark_count"] = float(10 ** rng.uniform(-8, -5.5))
    options = {"efficiency_tolerance": 0.01, "dark_count_tolerance": 0.5}
    station |= {key: value for key, value in options.items() if rng.random() < 0.2}
    if (draw := rng.random()) < 0.25:
        station["dead_time_ns" if kind != "active" and draw < 0.15 else "hold_off_ns"] = float(
            rng.uniform(10, 200)
        )
    return station


def random_pair_scenario(seed, folder):
    """A rate or a plan, from a channel or from counts, which are written to `folder`."""
    rng = np.random.default_rng([29, seed])
    kinds = rng.choice(["passive", "active", "custom", "time_bin"], 2, p=[0.45, 0.3, 0.15, 0.1]).tolist()
    z = float(rng.uniform(0.5, 0.8))
    source = {"pairs_per_round": float(10 ** rng.uniform(-2.5, -1)), "clock_rate_hz": 1e8}
    source["pair_statistics"] = str(rng.choice(["poisson", "thermal"]))
    if "time_bin" not in kinds and rng.random() < 0.2:
        source["key_bases"] = "both"
    losses = dict(zip(("alice_loss_db", "loss_db"), (25 * rng.random(2) ** 2).tolist(), strict=True))
    channel = losses | {"depolarization": float(10 ** rng.uniform(-3, -1.4))}
    link = entangled(*(_station(rng, kind, z) for kind in kinds), source=source, channel=channel)
    if rng.random() < 0.4:
        link["finite"] = {"rounds": int(10 ** rng.uniform(9, 13))}
    if rng.random() < 0.3:
        (folder / "run.csv").write_text(simulated_table(link, seed, None if "finite" in link else 1e11))
        del link["channel"], source["pairs_per_round"], source["pair_statistics"]
        link["counts"] = {"file": str(folder / "run.csv")}
    return link
