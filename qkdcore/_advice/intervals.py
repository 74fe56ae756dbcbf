"""What the confidence intervals of counts cost an asymptotic rate."""

import numpy as np

from qkdcore._checker.certificate import Certificate
from qkdcore._model.scenario import Counts
from qkdcore._observations import Observations

_COSTLY_INTERVALS = 0.2  # of the rate


def interval_note(certificate: Certificate, observations: Observations, margin: float) -> str | None:
    """`margin` is the privacy amplification less the leak. A multiplier is its slope in a probability."""
    if certificate.plan or not isinstance(certificate.scenario.data, Counts):
        return None
    slopes = certificate.multipliers["events"]
    worst = np.where(slopes > 0, observations.lower, observations.upper)
    lost = float((slopes * (observations.estimate - worst)).sum())
    if lost <= max(_COSTLY_INTERVALS * margin, -margin):
        return None
    return (
        f"The counts' confidence intervals cost up to {lost:.2g} bits per round, as this rate takes every "
        "cell of the table at its worst end at once. A `finite` section weighs the cells together, and may "
        "give more key from the same counts, although it is for a finite run."
    )
