"""A result in plain words: what was seen, what limits it, and why it may be zero."""

import numpy as np

from qkdcore._analysis.pulses import model_pulses
from qkdcore._caveats.limiting_modes import limiting_modes as limiting_modes
from qkdcore._caveats.shortfall import no_length_reason as no_length_reason
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._model.scenario import (
    Counts,
    Receiver,
    Scenario,
)
from qkdcore._observations import Observations
from qkdcore._tallies import detection_probability, error_rate, kept_probability

_BB84_THRESHOLD = 0.11  # where 1 − 2h(e) reaches zero
_COSTLY_INTERVALS = 0.2  # of the rate


def _source_causes(scenario: Scenario, detected: float) -> list[str]:
    source = scenario.source
    pulses = model_pulses(source, scenario.is_real)
    many = float(
        (pulses.sending * pulses.least[~pulses.earns].sum(axis=0).reshape(pulses.sending.shape)).sum()
    )
    levels = len({(intensity.mean_photons, intensity.photon_numbers) for intensity in source.intensities})
    lit = len(
        {
            (i.mean_photons, i.photon_numbers)
            for i in source.intensities
            if any(i.mean_photons or (i.photon_numbers or ())[1:])
        }
    )
    causes = []
    if not pulses.sending[:, 2:].any():
        causes.append("Alice never sends the check basis")
    if many > 0.3 * detected and lit == 1:
        but = " but an empty one" if levels > 1 else ""
        causes.append(
            f"there is no decoy intensity{but}, so the {many:.2g} of the "
            "pulses that hold several photons may be all that Eve lets through"
        )
    elif many > 0.3 * detected and levels == 2:
        causes.append("one decoy cannot tell empty pulses from single photons: add a nearly empty intensity")
    if many > 0.3:
        causes.append(f"{many:.0%} of the pulses hold several photons")
    if source.has_range:
        causes.append("Eve gets the benefit of the intensities' tolerance")
    if source.state_tolerance_deg:
        causes.append("Eve gets the benefit of the states' tolerance")
    stokes = np.array([state.stokes() for state in source.polarizations], dtype=float)
    overlaps = (stokes @ stokes.T).round(9)
    if len(stokes) < 4 or overlaps[0, 1] != -1 or overlaps[0, 2:].any():
        causes.append("the states are not the four ideal ones")
    return causes


def _receiver_causes(receiver: Receiver) -> list[str]:
    causes = [f"the detectors differ (most in {worst})" for worst in limiting_modes(receiver)[:1]]
    if receiver.efficiency_tolerance or receiver.efficiency_errors:
        causes.append("Eve gets the benefit of the efficiency tolerance")
    if receiver.has_dark_range:
        causes.append("Eve gets the benefit of the dark counts' tolerance")
    if receiver.unknown_optics:
        causes.append("Eve gets the benefit of the unknown optics")
    if receiver.afterpulse_probability:
        causes.append("Eve may use each afterpulse")
    if all(output.key for output in receiver.layout.outputs):
        causes.append("the receiver has key outputs only, so nothing checks on Eve")
    return causes


def no_key_reason(
    scenario: Scenario, observations: Observations, proven: Proven, excess: float = 0.0
) -> str | None:
    """`excess` bounds the weight of the rounds with more photons than the analysis follows."""
    if proven.key_rate > 0:
        return None
    errors, kept = error_rate(scenario, observations), kept_probability(scenario, observations)
    if not kept:
        return "No round is kept: nothing is detected in the key basis."
    receiver, detected = scenario.receiver, detection_probability(scenario, observations)
    causes = []
    if errors >= _BB84_THRESHOLD:
        causes.append(f"the error rate of {errors:.1%} is above the 11% that even matched detectors tolerate")
    else:
        causes += _source_causes(scenario, detected) + _receiver_causes(receiver)
        if excess > 0.1 * detected:
            causes.append(
                f"up to {excess:.2g} of the rounds may hold more photons than the analysis follows, so that "
                "a larger analysis.photons may help"
            )
        elif scenario.analysis.photons == 1 and scenario.analysis.method != "cutoff":
            causes.append("analysis.photons is 1, which gives Eve every pair of photons")
        if (observations.upper - observations.lower)[:, -1].max() > 0.05 * detected:
            causes.append(
                "the counts are too few for narrow confidence intervals, where `finite` may do better"
            )
        causes.append(f"the error rate is {errors:.1%}")
    if sum(receiver.dark_count) > 0.05 * detected:
        causes.append("dark counts make up much of what is detected")
    return (
        f"Error correction costs {proven.leak:.3g} bits per round, and only "
        f"{proven.privacy_amplification:.3g} are provably secret: {'; '.join(causes)}."
    )


def interval_note(certificate: Certificate, observations: Observations, proven: Proven) -> str | None:
    """For an asymptotic rate from counts. A multiplier is the slope of the rate in its probability."""
    if not isinstance(certificate.scenario.data, Counts):
        return None
    slopes = certificate.multipliers["events"]
    worst = np.where(slopes > 0, observations.lower, observations.upper)
    lost = float((slopes * (observations.estimate - worst)).sum())
    margin = proven.privacy_amplification - proven.leak
    if lost <= max(_COSTLY_INTERVALS * margin, -margin):
        return None
    return (
        f"The counts' confidence intervals cost up to {lost:.2g} bits per round, as this rate takes every "
        "cell of the table at its worst end at once. A `finite` section weighs the cells together, and may "
        "give more key from the same counts, although it is for a finite run."
    )


def too_few_rounds(rounds: int, needed: float) -> str:
    return (
        f"{rounds:.3g} rounds are too few: about {1.1 * max(needed, rounds):.2g} would be needed at these "
        "settings."
    )
