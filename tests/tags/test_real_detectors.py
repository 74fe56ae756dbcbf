"""Detectors that go dead one by one, simulated click by click, give the table and the key of the forecast."""

import numpy as np
import pytest

import qkdcore
from tests.oracles.time_tags import arrivals_at, real_clicks

PERIOD, ROUNDS, DARK = 10_000, 8_000_000, 2e-6
MEANS, CHANCES = np.array([0.5, 0.12, 0.0]), [0.6, 0.3, 0.1]
NAMES = ["signal", "decoy", "vacuum"]
ERRORS, TRANSMISSION, EFFICIENCY = 0.005, 0.2, 0.5
# Each port's detector, its time within the round, its share of the light, and its response to H, V, D and A.
PASSIVE = {
    "H": ("H", 5000, 0.5, [1, 0, 0.5, 0.5]),
    "V": ("V", 5000, 0.5, [0, 1, 0.5, 0.5]),
    "D": ("D", 5000, 0.5, [0.5, 0.5, 1, 0]),
    "A": ("A", 5000, 0.5, [0.5, 0.5, 0, 1]),
}
TIME_BIN = {
    "early": ("data", 2000, 0.5, [1, 0, 0.5, 0.5]),
    "late": ("data", 5000, 0.5, [0, 1, 0.5, 0.5]),
    "before": ("monitor", 2000, 0.125, [1, 0, 0.5, 0.5]),
    "between": ("monitor", 5000, 0.25, [0.5, 0.5, 0, 1]),
    "after": ("monitor", 8000, 0.125, [0, 1, 0.5, 0.5]),
}


def scenario_of(ports, afterpulses):
    kind = {"scheme": "passive"} if ports is PASSIVE else {"scheme": "time_bin", "monitor_share": 0.5}
    intensities = zip(NAMES, MEANS.tolist(), CHANCES, strict=True)
    return {
        "source": {
            "clock_rate_hz": 1e8,
            "intensities": {name: {"mean_photons": mean, "probability": p} for name, mean, p in intensities},
        },
        "receiver": {
            **kind,
            "efficiency": {detector: EFFICIENCY for detector, *_ in ports.values()},
            "dark_count": DARK,
            "dead_time_ns": 30,
            "afterpulse_probability": afterpulses,
        },
        "channel": {"transmission": TRANSMISSION, "depolarization": 2 * ERRORS},
        "finite": {"rounds": ROUNDS, "secrecy": 1e-6},
    }


def run_of(ports, afterpulses):
    """The tagger also watches ten rounds before and after."""
    rng = np.random.default_rng(1)
    intensity = rng.choice(3, ROUNDS + 20, p=CHANCES).astype(np.uint8)
    state = rng.integers(0, 4, ROUNDS + 20, np.uint8)
    arrivals = {}
    for detector, centre, share, response in ports.values():
        seen = share * EFFICIENCY * TRANSMISSION * (ERRORS + (1 - 2 * ERRORS) * np.array(response))
        light = np.outer(MEANS, seen)[intensity, state]
        arrivals.setdefault(detector, []).extend(arrivals_at(rng, light, PERIOD, centre, 300, DARK))
    tags = {name: real_clicks(rng, own, 28_000, afterpulses, 300_000) for name, own in arrivals.items()}
    slots = {name: (centre - 1500, centre + 1500) for name, (_, centre, *_) in ports.items()}
    return tags, {
        "start": 10 * PERIOD,
        "rounds": ROUNDS,
        "alice": {"intensity": intensity[10:-10], "state": state[10:-10]},
        "codes": {"intensity": NAMES, "state": list("HVDA")},
        "slots": slots if ports is TIME_BIN else None,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ports", "afterpulses"),
    [(PASSIVE, 0), (PASSIVE, 0.01), (TIME_BIN, 0.002)],
    ids=["passive", "afterpulses", "bins"],
)
def test_a_run_of_real_detectors_meets_its_forecast(ports, afterpulses):
    scenario = scenario_of(ports, afterpulses)
    plan = qkdcore.make_plan(scenario)
    tags, arguments = run_of(ports, afterpulses)
    counts = qkdcore.tally(plan, tags, **arguments)

    many = 10**6
    expected = qkdcore.simulate(scenario, seed=1, rounds=ROUNDS * many) / many
    for name in expected.outcome.values:
        found, mean = counts.sel(outcome=name), expected.sel(outcome=name)
        if name in ("followed", "vetoed_clicks"):  # of which only the totals are defined
            found, mean = found.sum(), mean.sum()
        if name == "vetoed_clicks":  # the forecast lets even the dead detector click, to be safe
            assert mean / 2 < found < mean
        else:
            assert (abs(found - mean) <= 5 * np.sqrt(mean) + 2).all(), name
    result = plan.length(counts, leak=plan.forecast.leak * ROUNDS)
    assert plan.forecast.key_length > 5000
    assert result.key_length == pytest.approx(plan.forecast.key_length, rel=0.1)
    assert ["window in software" in text for text in result.warnings] == ([True] if ports is TIME_BIN else [])
