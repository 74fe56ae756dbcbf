"""A result in plain words: what was seen, what limits it, and why it may be zero."""

from dataclasses import replace

from qkdcore._analysis.observations import Observations
from qkdcore._analysis.pulses import model_pulses
from qkdcore._analysis.tallies import detection_probability, error_rate, kept_probability
from qkdcore._checker.certificate import Proven
from qkdcore._model.causes import Detectors
from qkdcore._model.cover import efficiency_ratios
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.scenario import (
    IDEAL_ANGLES,
    Counts,
    Receiver,
    Scenario,
)

_BB84_THRESHOLD = 0.11  # where 1 − 2h(e) reaches zero


def outline(scenario: Scenario, observations: Observations) -> str:
    receiver, modes = scenario.receiver, len(scenario.receiver.modes)
    rounds = f"{sum(scenario.data.sent):,} counted" if isinstance(scenario.data, Counts) else "simulated"
    return (
        f"{'An' if receiver.scheme == 'active' else 'A'} {receiver.scheme} receiver with {modes:,} "
        f"mode{'s' * (modes > 1)}, efficiencies from {min(map(min, receiver.modes)):.4g} to "
        f"{max(map(max, receiver.modes)):.4g} and dark counts up to {max(receiver.dark_count):.4g}; {rounds} "
        f"rounds with a detection probability of {detection_probability(scenario, observations):.4g} and an "
        f"error rate of {error_rate(scenario, observations):.3%}."
    )


def limiting_modes(receiver: Receiver) -> list[str]:
    return list(worst_modes(receiver).values())


def worst_modes(receiver: Receiver) -> dict[int, str]:
    """For each pair of detectors, the mode in which the one is dimmest beside the other."""
    listed = replace(receiver, efficiency_tolerance=0.0, efficiency_errors=())
    names = receiver.detector_names
    extremes = sorted(
        (float(lower[:, dim].min()), int(modes[lower[:, dim].argmin()]), dim, bright)
        for bright, (modes, lower, _) in enumerate(efficiency_ratios(listed))
        for dim in range(len(names))
        if len(modes) and dim != bright
    )
    described: dict[int, str] = {}
    for ratio, mode, dim, bright in extremes:
        if ratio < 1 - 1e-12:
            described.setdefault(
                mode,
                f"{receiver.label(mode)}: {names[dim]} has {ratio:.1%} of the efficiency of {names[bright]}",
            )
    return described


def uncounted_witness(scenario: Scenario, outcomes: tuple[str, ...]) -> str | None:
    """What a table lacks without which no key can be proven."""
    if outcomes != SIFTED_CLICKS:
        return None
    if scenario.receiver.scheme == "passive":
        return "cross clicks were not counted, so nothing limits Eve's bright pulses: add the column `cross`"
    if scenario.finite and not scenario.finite.test_fraction:
        return (
            "nothing limits Eve's bright pulses: count the double clicks with Bob in the other basis, as the "
            "column `double`, or disclose a sample of the key rounds with finite.test_fraction"
        )
    return None


def _source_causes(scenario: Scenario, detected: float) -> list[str]:
    source, receiver = scenario.source, scenario.receiver
    pulses = model_pulses(source, Detectors.of(receiver))
    many = float((pulses.sending * pulses.least[:, :, 2:].sum(axis=2)).sum())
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
        causes.append(
            f"there is no decoy intensity{' but an empty one' * (levels > 1)}, so the {many:.2g} of the "
            "pulses that hold several photons may be all that Eve lets through"
        )
    elif many > 0.3 * detected and levels == 2:
        causes.append("one decoy cannot tell empty pulses from single photons: add a nearly empty intensity")
    if many > 0.3:
        causes.append(f"{many:.0%} of the pulses hold several photons")
    if source.has_range:
        causes.append("Eve gets the benefit of the intensities' tolerance")
    if source.angles != IDEAL_ANGLES:
        causes.append("the states are not the four ideal ones")
    return causes


def _receiver_causes(receiver: Receiver) -> list[str]:
    causes = [f"the detectors differ (most in {worst})" for worst in limiting_modes(receiver)[:1]]
    if receiver.efficiency_tolerance or receiver.efficiency_errors:
        causes.append("Eve gets the benefit of the efficiency tolerance")
    if receiver.has_dark_range:
        causes.append("Eve gets the benefit of the dark counts' tolerance")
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
    lacking = (
        uncounted_witness(scenario, scenario.data.outcomes) if isinstance(scenario.data, Counts) else None
    )
    causes = [lacking] if lacking else []
    if errors >= _BB84_THRESHOLD:
        causes.append(f"the error rate of {errors:.1%} is above the 11% that even matched detectors tolerate")
    elif not lacking:
        causes += _source_causes(scenario, detected) + _receiver_causes(receiver)
        if excess > 0.1 * detected:
            causes.append(
                f"up to {excess:.2g} of the rounds may hold more photons than the analysis follows, so that "
                "a larger analysis.photons may help"
            )
        elif scenario.analysis.photons == 1 and scenario.analysis.method != "cutoff":
            causes.append("analysis.photons is 1, which gives Eve every pair of photons")
        if (observations.upper - observations.lower)[:, -1].max() > 0.05 * detected:
            causes.append("the counts are too few for narrow confidence intervals")
        causes.append(f"the error rate is {errors:.1%}")
    if sum(receiver.dark_count) > 0.05 * detected:
        causes.append("dark counts make up much of what is detected")
    return (
        f"Error correction costs {proven.leak:.3g} bits per round, and only "
        f"{proven.privacy_amplification:.3g} are provably secret: {'; '.join(causes)}."
    )


def no_length_reason(
    scenario: Scenario, outcomes: tuple[str, ...], key_rounds: int, secret: int, leak: float
) -> str:
    cause = (
        uncounted_witness(scenario, outcomes)
        or "a longer run, fewer errors or a plan for such a run may help"
    )
    return (
        f"The {key_rounds:,} key rounds hold {secret:,} provably secret bits, and the leak is {leak:.15g}: "
        f"{cause}."
    )


def too_few_rounds(rounds: int, needed: float) -> str:
    return (
        f"{rounds:.3g} rounds are too few: about {1.1 * max(needed, rounds):.2g} would be needed at these "
        "settings."
    )
