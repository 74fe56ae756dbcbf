"""Scenarios that several test files share."""

import json
from pathlib import Path

import numpy as np

import qkdcore
from tests.support.random_scenarios import DETECTORS, receiver_of

ROOT = Path(__file__).parents[2]
# From a separate, model-written implementation, on which a Newton method and QICS agreed to 1e-6.
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_values.json").read_text())
SCHEMES = ("active", "passive")
CHANNEL = {"transmission": 0.5, "depolarization": 0.05, "resend_probability": 0.05}


def paper_table(scheme, eta1=0.2, eta2=0.18, modes=None):
    """The paper's mismatch model: in mode s, detector s has η1 and the others η2."""
    return np.where(np.eye(len(DETECTORS[scheme])), eta1, eta2)[:, :modes]


def paper_receiver(scheme, eta1=0.2, eta2=0.18, modes=None, **more):
    return receiver_of(scheme, paper_table(scheme, eta1, eta2, modes), **more)


def rate(receiver, channel=None, counts=None, **analysis):
    data = {"counts": counts} if counts else {"channel": channel or CHANNEL}
    return qkdcore.key_rate({"receiver": receiver, **data, "analysis": analysis})


def binary_entropy(p):
    return 0.0 if p in (0, 1) else -p * np.log2(p) - (1 - p) * np.log2(1 - p)


def assert_just_below(bound, value, below=1e-5, above=1e-6):
    assert value * (1 - below) <= bound <= value * (1 + above)


# From one trial solver. A floor is what it reached, and a cap the value under an explicit attack.
LASER_REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_lasers.json").read_text())


def decoys(means=(0.5, 0.12, 0.0), probabilities=(0.7, 0.2, 0.1), basis=0.7, **each):
    names = ("signal", "decoy", "weakest")
    listed = zip(names, means, probabilities, strict=False)
    intensities = {name: {"mean_photons": mean, "probability": p, **each} for name, mean, p in listed}
    return {"key_basis_probability": basis, "intensities": intensities}


def laser_scenario(scheme="active", modes=2, distance=30, source=None, **sections):
    receiver = paper_receiver(scheme, modes=modes, dark_count=1e-6, key_basis_probability=0.7)
    return {
        "source": source or decoys(),
        "receiver": receiver | sections.pop("receiver", {}),
        "channel": {"distance_km": distance, "depolarization": 0.02} | sections.pop("channel", {}),
        **sections,
    }


def with_counts(scenario, path):
    return {key: value for key, value in scenario.items() if key != "channel"} | {
        "counts": {"file": str(path)}
    }
