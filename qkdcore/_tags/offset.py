"""How much later Alice's tags are than Bob's, from the peak of their coincidences."""

import math
from typing import Any

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import kl_div

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input.names import folded
from qkdcore._model.scenario import Scenario
from qkdcore._tags.clock import clock_of
from qkdcore._tags.columns import Integers
from qkdcore._tags.opening import unreadable
from qkdcore._tags.reading import Reader
from qkdcore._tags.request import Request, whole
from qkdcore._tags.sources import find_sources
from qkdcore._tags.stations import numbered_stations
from qkdcore._tags.wiring import Wiring

EARLIER_TAGS = (
    "Use this delay only for later runs, and make no key from these tags. A delay that is fitted to a run's "
    "own coincidences is not covered by the proof."
)
_MOST_TAGS = 2**20  # of each station
_MOST_BINS = 2**22
_CANDIDATES = 4  # coarse peaks that are looked at closely
_NEAR_ROUNDS = 50  # on either side of a peak, at least, from which its background is taken
_NATS = 15.0  # beyond what the highest of all the chance peaks has


def find_offset(scenario: Scenario, request: Request) -> dict[str, Any]:
    stations, clock = numbered_stations(scenario), clock_of(scenario, request)
    if len(stations) == 1:
        raise InputError("An offset is between the two stations of an entangled link, but the plan has one.")
    wiring = Wiring(stations, clock, request)
    try:
        readers = [Reader(source, wiring, clock.start) for source in find_sources(request, wiring, clock)]
        his, hers = _first_times(readers, wiring)
    except OSError as error:
        raise unreadable(error.filename or "A file of tags", error) from None
    period, span = math.ceil(clock.period), int(his[-1] - his[0]) + int(hers[-1] - hers[0]) + 1
    width = max(span // min(_MOST_BINS, 16 * (len(his) + len(hers))) + 1, period)
    reach = max(2 * width, _NEAR_ROUNDS * period)
    peaks = [_peak(_differences(hers, his, lag, reach), period, reach) for lag in _lags(hers, his, width)]
    peak, accidentals = max(peaks, key=lambda each: len(each[0]) - each[1])
    if len(peak) <= accidentals or kl_div(len(peak), accidentals) < _NATS + math.log(span / period + 1):
        raise InconsistentDataError(
            "The two stations' tags show no clear peak of coincidences at any offset. Both must be recorded "
            "at the same time, with a common clock and one unit."
        )
    # Its densest half has the fewest accidentals.
    half = len(peak) // 2
    first = int((peak[half:] - peak[: len(peak) - half]).argmin())
    given = {folded(str(name)): ticks for name, ticks in request.delays.items()}
    return {
        "delay": int(peak[first + half // 2]) + whole(given.get("alice", 0), "A delay"),
        "coincidences": len(peak),
        "accidentals": accidentals,
        "warnings": [EARLIER_TAGS],
    }


def _first_times(readers: list[Reader], wiring: Wiring) -> list[Integers]:
    """Bob's and Alice's."""
    parts: list[list[Integers]] = [[], []]
    for reader in readers:
        for times, channels in reader:
            for side, own in enumerate(parts):
                own.append(times[wiring.sides[channels] == side])
            if reader.totals[~wiring.ignored].sum() >= 2 * _MOST_TAGS:
                break
    if not all(sum(map(len, own)) for own in parts):
        raise InputError(
            "The tags must be of both stations. Name Alice's channels as --rename 5=alice.H, or, if each "
            "station has a file with the same channels, as --rename FILE.1=alice.H."
        )
    return [np.sort(np.concatenate(own))[:_MOST_TAGS] for own in parts]


def _lags(hers: Integers, his: Integers, width: int) -> list[int]:
    """The likeliest offsets, to within `width`: where the cross-correlation of the binned tags is highest."""
    a, b = (np.bincount((times - times[0]) // width) for times in (hers, his))
    correlation = fftconvolve(a - a.mean(), (b - b.mean())[::-1])
    best = np.argsort(-correlation)[:_CANDIDATES] - (len(b) - 1)
    return [int(hers[0]) - int(his[0]) + lag * width for lag in best.tolist()]


def _differences(hers: Integers, his: Integers, lag: int, reach: int) -> Integers:
    """Of all pairs of tags, those within `reach` of `lag`, in order."""
    first, end = (hers.searchsorted(his + lag + edge) for edge in (-reach, reach))
    counts = end - first
    partners = np.repeat(first - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
    return np.sort(hers[partners] - np.repeat(his, counts))


def _peak(differences: Integers, period: int, reach: int) -> tuple[Integers, float]:
    """The most differences within one round, and how many the other rounds have on average."""
    within = differences.searchsorted(differences + period) - np.arange(len(differences))
    first = int(within.argmax()) if len(within) else 0
    peak = differences[first : first + within.max(initial=0)]
    return peak, (len(differences) - len(peak) + 1) / (2 * reach / period - 1)
