"""A result in plain words: its assumptions, what limits it, and why it may be zero."""

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._checker.certificate import Proven
from qkdcore._model.balls import Floats
from qkdcore._model.cover import efficiency_ratios
from qkdcore._model.evidence import ANY_CLICK
from qkdcore._model.scenario import DETECTORS, Counts, Receiver, Scenario

_BB84_THRESHOLD = 0.11  # where 1 − 2h(e) reaches zero


def assumptions(scenario: Scenario) -> list[str]:
    receiver, analysis = scenario.receiver, scenario.analysis
    accuracy = "exactly"
    if receiver.efficiency_tolerance:
        accuracy = f"within {100 * receiver.efficiency_tolerance:g}% of"
    sentences = [
        "Alice has an ideal single-photon BB84 source.",
        "The rate is asymptotic, for infinitely many rounds. It is not a finite-key length.",
        f"Every efficiency is {accuracy} its listed value, and no detector responds to a mode outside "
        "the table.",
        "Modes do not interfere in the receiver, and its polarization optics and basis choice are as stated.",
        "Dark counts are independent, have the listed probabilities, and are outside Eve's control."
        if any(receiver.dark_count)
        else "The detectors have no dark counts.",
        f"Error correction discloses {analysis.error_correction_efficiency:g} times the Shannon limit.",
    ]
    if analysis.method == "cutoff":
        sentences.insert(
            0,
            f"This cut-off analysis ASSUMES that at most {analysis.photons} "
            f"photon{'s reach' if analysis.photons > 1 else ' reaches'} Bob in a round. Eve can send more.",
        )
    if isinstance(scenario.data, Counts):
        sentences.append(
            "The rounds are independent and alike, and the true probabilities lie in the counts' confidence "
            f"intervals, which fails with probability at most {scenario.data.failure_probability:g}. "
            "The rate is that of the worst state inside them."
        )
    else:
        sentences.append("The observations come from a simulated channel, not from a measurement.")
    return sentences


def detection_probability(scenario: Scenario, observations: Observations) -> float:
    clicks = [not event.startswith("none") and event != ANY_CLICK for event in observations.events]
    key = scenario.source.intensities[0].key_basis_probability
    return float(np.array([key, key, 1 - key, 1 - key]) @ observations.estimate[:, clicks].sum(axis=1) / 2)


def _kept(observations: Observations) -> Floats:
    """[Alice sent H or V, Bob saw H, V or HV]"""
    return observations.estimate[:2, [observations.events.index(name) for name in ("H", "V", "HV")]]


def kept_probability(observations: Observations) -> float:
    """Of a round in which Alice chose the key basis."""
    return float(_kept(observations).sum()) / 2


def error_rate(observations: Observations) -> float:
    kept = _kept(observations)
    return float((kept[0, 1] + kept[1, 0] + kept[:, 2].sum() / 2) / kept.sum()) if kept.any() else 0.0


def outline(scenario: Scenario, observations: Observations) -> str:
    receiver, modes = scenario.receiver, len(scenario.receiver.modes)
    rounds = f"{sum(scenario.data.sent):,} counted" if isinstance(scenario.data, Counts) else "simulated"
    return (
        f"{'An' if receiver.scheme == 'active' else 'A'} {receiver.scheme} receiver with {modes:,} "
        f"mode{'s' * (modes > 1)}, efficiencies from {min(map(min, receiver.modes)):.4g} to "
        f"{max(map(max, receiver.modes)):.4g} and dark counts up to {max(receiver.dark_count):.4g}; {rounds} "
        f"rounds with a detection probability of {detection_probability(scenario, observations):.4g} and an "
        f"error rate of {error_rate(observations):.3%}."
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


def no_key_reason(
    scenario: Scenario, observations: Observations, proven: Proven, excess: float
) -> str | None:
    """`excess` bounds the weight of the rounds with more photons than the analysis follows."""
    if proven.key_rate > 0:
        return None
    if not _kept(observations).any():
        return "No round is kept: nothing is detected in the key basis."
    causes = []
    errors, sifted = error_rate(observations), kept_probability(observations)
    if errors >= _BB84_THRESHOLD:
        causes.append(f"the error rate of {errors:.1%} is above the 11% that even matched detectors tolerate")
        if sum(scenario.receiver.dark_count) * scenario.receiver.key_basis_probability > 0.1 * sifted:
            causes.append("dark counts make up much of what is detected")
    else:
        if worst := limiting_modes(scenario.receiver):
            causes.append(f"the detectors differ (most in {worst[0]})")
        if scenario.receiver.efficiency_tolerance:
            causes.append("Eve gets the benefit of the efficiency tolerance")
        if excess > 0.1 * detection_probability(scenario, observations):
            causes.append(
                f"up to {excess:.2g} of the rounds may hold more photons than the analysis follows, so that "
                "a larger analysis.photons may help"
            )
        if (observations.upper - observations.lower)[:, -1].max() > 0.05 * sifted:
            causes.append("the counts are too few for narrow confidence intervals")
        causes.append(f"the error rate is {errors:.1%}")
    return (
        f"Error correction costs {proven.leak:.3g} bits per round, and only "
        f"{proven.privacy_amplification:.3g} are provably secret: {'; '.join(causes)}."
    )


def doubts(scenario: Scenario, observations: Observations) -> list[str]:
    """Signs of a wrong table that fall short of a contradiction."""
    receiver = scenario.receiver
    most = max(map(max, receiver.modes)) * (1 + receiver.efficiency_tolerance) + sum(receiver.dark_count)
    if isinstance(scenario.data, Counts) and (least := observations.lower[:, -1].max()) > most:
        return [
            f"Bob clicks in at least {least:.3g} of the rounds, more than single photons can cause with "
            "these efficiencies. Check the efficiency table."
        ]
    return []
