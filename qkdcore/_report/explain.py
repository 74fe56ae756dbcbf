"""A result in plain words: what was seen, what limits it, and why it may be zero."""

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._analysis.pulses import model_pulses
from qkdcore._checker.certificate import Proven
from qkdcore._model.balls import Floats
from qkdcore._model.cover import efficiency_ratios
from qkdcore._model.evidence import observed_table
from qkdcore._model.records import ANY_CLICK, Table
from qkdcore._model.scenario import (
    DETECTORS,
    IDEAL_ANGLES,
    OUTCOMES,
    SIFTED_CLICKS,
    Counts,
    Receiver,
    Scenario,
)

_BB84_THRESHOLD = 0.11  # where 1 − 2h(e) reaches zero


def _tally(scenario: Scenario, observations: Observations) -> list[float]:
    """Per round: any click; a right and a wrong bit that the table shows; and an undisclosed key round."""
    receiver, data, table = scenario.receiver, scenario.data, observed_table(scenario)
    sending = model_pulses(scenario.source, receiver.scheme, receiver.key_basis_probability).sending
    clicks = np.array([not event.startswith("none") and event != ANY_CLICK for event in table.events])
    hidden = (
        np.divide(data.key, data.sent) if isinstance(data, Counts) and data.key else np.zeros(len(table.rows))
    )
    bits = Table(table.scheme, table.source, SIFTED_CLICKS).members
    totals = np.zeros(4)
    for row, i, x, _ in table.parts():
        seen = observations.estimate[row] * clicks
        totals[0] += sending[i, x] * (seen.sum() + hidden[row])
        if x < 2 and scenario.source.intensities[i].makes_key:
            shown = seen[:2] if table.is_sifted else bits[x] @ table.members[x].T @ seen
            totals[1:] += sending[i, x] * np.array([*shown, hidden[row]])
    return totals.tolist()


def detection_probability(scenario: Scenario, observations: Observations) -> float:
    return _tally(scenario, observations)[0]


def kept_probability(scenario: Scenario, observations: Observations) -> float:
    """That a round is kept and its intensity makes key."""
    return sum(_tally(scenario, observations)[1:])


def error_rate(scenario: Scenario, observations: Observations) -> float:
    _, right, wrong, _ = _tally(scenario, observations)
    return wrong / (right + wrong) if wrong else 0.0


def one_photon_figures(scenario: Scenario, outcomes: Floats) -> tuple[float, float]:
    """The yield, and the error rate in the check basis, from P(o | x) of the pulses of one photon."""
    members = Table(scenario.receiver.scheme, scenario.source, SIFTED_CLICKS).members
    right, wrong = np.einsum("xeo,xo->e", members[2 : len(outcomes)], outcomes[2:])
    clicks = [not name.startswith("none") for name in OUTCOMES[scenario.receiver.scheme]]
    return float(outcomes[:2, clicks].sum() / 2), float(wrong / (right + wrong)) if wrong else 0.0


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
    """For each pair of detectors, the mode in which the one is dimmest beside the other."""
    listed = Receiver(receiver.scheme, receiver.modes, receiver.dark_count)
    names = DETECTORS[receiver.scheme]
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
    return list(described.values())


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
    pulses = model_pulses(source, receiver.scheme, receiver.key_basis_probability)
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


def doubts(scenario: Scenario, observations: Observations) -> list[str]:
    """Signs of a wrong table that fall short of a contradiction."""
    receiver, data = scenario.receiver, scenario.data
    if not isinstance(data, Counts):
        return []
    peak = max(map(max, receiver.modes)) * (1 + receiver.efficiency_tolerance)
    peak += max(map(max, receiver.efficiency_errors), default=0)
    dark = sum(receiver.dark_count) * (1 + receiver.dark_count_tolerance)
    for row, i, _, _ in observed_table(scenario).parts():
        intensity, least = scenario.source.intensities[i], observations.lower[row, -1]
        if scenario.finite:  # its frequencies come without intervals
            least -= 7 * np.sqrt(least / data.sent[row]) + 25 / data.sent[row]
        numbers = intensity.photon_numbers or ()
        photons = max(intensity.mean_photons or [float(np.arange(len(numbers)) @ numbers)])
        # Stray light adds to every row, which would show first in a nearly empty one.
        if photons >= 0.05 and least > peak * photons * (1 + intensity.tolerance) + dark:
            cause = (
                "single photons" if scenario.source.is_single_photon else f"the pulses of {intensity.name}"
            )
            return [
                f"Bob clicks in at least {least:.3g} of the rounds, more than {cause} can cause with "
                "these efficiencies. Check the efficiency table."
            ]
    return []
