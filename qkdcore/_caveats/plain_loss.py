"""Decoys that click more than loss alone explains.

An attack can do that, so the counts may fit. But a decoy that is brighter than stated does it too, and
single photons then seem to arrive more often than they do.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qkdcore._caveats.means import leeway
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.scenario import Counts, Intensity, Row, Scenario

_SIGMAS = 6.0
_FADING = 3.0  # a channel that fades saturates the detectors as one with this many times its mean would
# Which of the weakest intensity, the decoy and the signal are at the end of their tolerance: each, then all.
_OFF = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))


class Excess(NamedTuple):
    intensity: Intensity
    ratio: float  # of its clicks to those that loss explains
    mean_photons: float  # at which loss would explain them
    is_within_tolerances: bool  # if several intensities are off at once, each in its worst direction


class _Level(NamedTuple):
    mean: float
    rate: float
    variance: float  # of the rate


def bright_decoys(scenario: Scenario, counts: Counts) -> Iterator[Excess]:
    lasers = [each for each in scenario.source.intensities if each.mean_photons]
    lasers.sort(key=lambda each: sum(each.mean_photons or ()))
    weakest = lasers[0] if len(lasers) > 2 else None
    for decoy in lasers[1 if weakest else 0 : -1]:
        if excess := _excess(scenario, counts, weakest, decoy, lasers[-1]):
            yield excess


def _excess(
    scenario: Scenario, counts: Counts, weakest: Intensity | None, decoy: Intensity, signal: Intensity
) -> Excess | None:
    """Loss puts the decoy's rate on a nearly straight line between those of the other two."""
    receiver, present = scenario.receiver, set(counts.rows)
    dark = sum(receiver.dark_count[d] for d in receiver.layout.detector_of) * (
        1 + receiver.dark_count_tolerance
    )
    counted = explained = variance = background = 0.0
    allowed = [0.0] * len(_OFF)
    for (name, label), sent in zip(counts.rows, counts.sent, strict=True):
        if name != decoy.name or not {(each.name, label) for each in (weakest or signal, signal)} <= present:
            continue
        middle, high = (_level(scenario, counts, each, label) for each in (decoy, signal))
        low = (
            _level(scenario, counts, weakest, label) if weakest else _Level(0.0, min(dark, middle.rate), 0.0)
        )
        if not (low.mean < middle.mean < high.mean and low.rate < high.rate):
            continue
        response = _response(scenario, counts, label, high)
        for way, (weakest_off, decoy_off, signal_off) in enumerate(_OFF):
            most = _place(
                low.mean * (1 - weakest_off * (leeway(scenario.source, weakest) if weakest else 0)),
                middle.mean * (1 + decoy_off * leeway(scenario.source, decoy)),
                high.mean * (1 - signal_off * leeway(scenario.source, signal)),
                min(1.0, _FADING * response),
            )
            allowed[way] += sent * (low.rate + most * (high.rate - low.rate))
        counted += sent * middle.rate
        explained += sent * (
            low.rate + _place(low.mean, middle.mean, high.mean, response) * (high.rate - low.rate)
        )
        variance += sent**2 * (middle.variance + most**2 * high.variance + (1 - most) ** 2 * low.variance)
        background += sent * (low.rate - low.mean * (high.rate - low.rate) / (high.mean - low.mean))
    *by_one, by_all = (each + _SIGMAS * math.sqrt(variance) for each in allowed)
    if not counted > max(by_one) or not explained > background:
        return None
    mean = sum(means := decoy.mean_photons or ()) / len(means)
    seeming = mean * (counted - background) / (explained - background)
    return Excess(decoy, counted / explained, seeming, counted <= by_all)


def _level(scenario: Scenario, counts: Counts, intensity: Intensity, label: str) -> _Level:
    source, row = scenario.source, counts.rows.index((intensity.name, label))
    states = source.bases.get(label, (label,))
    means = [mean for x, mean in zip(source.states, intensity.mean_photons or (), strict=True) if x in states]
    shown = counts.clicks[row][:2] if counts.is_sifted else counts.clicks[row]
    clicks, sent = sum(shown) + (counts.key[row] if counts.key else 0), counts.sent[row]
    return _Level(sum(means) / len(means), clicks / sent, (clicks + 4) / sent**2)


def _response(scenario: Scenario, counts: Counts, label: str, level: _Level) -> float:
    """About the chance that a photon causes a click, where the detectors are on and could count it."""
    layout, clicks = scenario.receiver.layout, sum(map(sum, counts.clicks)) + sum(counts.key or ())
    listening = 1 - off_rounds(scenario.receiver, scenario.source) * clicks / sum(counts.sent) * (
        2 if counts.is_sifted else 1
    )
    if counts.is_sifted and len(layout.settings) > 1:
        key = float(layout.key_probability)
        listening *= key if label == "Z" else 1 - key
    if level.rate >= listening:
        return 1.0
    return min(1.0, -math.log1p(-level.rate / listening) / level.mean)


def _place(low: float, middle: float, high: float, response: float) -> float:
    """Where the rate of the middle one of three means lies between the others', from 0 to 1."""
    if high <= middle:
        return 1.0
    return math.expm1(-response * (middle - low)) / math.expm1(-response * (high - low))


def without_excess(counts: Counts, excess: Excess) -> Counts:
    """The same rounds, if that decoy had clicked only as often as loss explains."""

    def thinned(row: Row, count: int) -> int:
        return round(count / excess.ratio) if row[0] == excess.intensity.name else count

    clicks = [
        tuple(thinned(row, n) for n in cells) for row, cells in zip(counts.rows, counts.clicks, strict=True)
    ]
    return replace(
        counts, clicks=tuple(clicks), key=counts.key and tuple(map(thinned, counts.rows, counts.key))
    )


def describe_excess(excess: Excess, at_stake: str = "") -> str:
    name, means = excess.intensity.name, excess.intensity.mean_photons or ()
    edge = ""
    if excess.is_within_tolerances:
        edge = " The tolerances allow that only if several intensities are off at once."
    return (
        f"The intensity {name} clicks {100 * (excess.ratio - 1):,.1f}% more often than plain loss explains, "
        f"as if its mean were {excess.mean_photons:.3g} photons and not the stated "
        f"{sum(means) / len(means):.3g}.{edge} {at_stake or 'Part of the key'} rests on those clicks, and is "
        "not secret if a mean is outside its tolerance. Measure the intensities again."
    )
