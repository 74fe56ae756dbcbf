"""Scenarios that several test files share."""

import json
from pathlib import Path

import numpy as np

import qkdcore
from tests.random_scenarios import DETECTORS, receiver_of

ROOT = Path(__file__).parent.parent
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
