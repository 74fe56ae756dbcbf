"""Signs that a table leaves out rounds with several clicks, which the proof needs.

The expected pairs of clicks are rough figures with a wide margin, so doubles do for them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from qkdcore._checker.runs.chance import SURPRISE, nats
from qkdcore._checker.runs.faults import (
    DroppedPairs,
    PairKind,
    Shortage,
)
from qkdcore._checker.runs.sides import Side, sides_of
from qkdcore._model.balls import BITS, Floats
from qkdcore._model.layout import KEY_ARMS, POOLED_CROSS, SEVERAL, Layout, Outcome
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Intensity, Receiver, Scenario

_HANDFUL = 10


class _Factors(NamedTuple):
    """The least factors by which the count of two clicks together can fall."""

    spread: float  # over modes that favour now one detector and now the other (Kantorovich's inequality)
    balance: float  # beside two equal detectors


_Evenness = dict[Outcome, _Factors]


class _Term(NamedTuple):
    kind: PairKind
    counted: int
    expected: float  # of independent detectors
    singles: float  # the clicks that a dark count would turn into such a pair


def shortages(scenario: Scenario, counts: Counts) -> list[Shortage]:
    """The kinds of pairs of clicks that fall short, beyond chance, of half of what the single ones imply."""
    found = []
    for side in sides_of(scenario, counts):
        terms = defaultdict[PairKind, list[_Term]](list)
        for term in _station_terms(side) if side.receiver.is_station else _receiver_terms(scenario, counts):
            terms[term.kind].append(term)
        for kind, own in terms.items():
            counted, expected = sum(t.counted for t in own), sum(t.expected for t in own)
            of_dark = sum(t.singles for t in own) * min(side.receiver.dark_count)
            is_absent = side.receiver.is_station and _is_absent(counted, expected)
            if is_absent or _falls_short(counted, expected):
                is_dropped = counted < expected / 20 and (counted <= _HANDFUL or counted < of_dark / 4)
                found.append(Shortage(kind, counted, expected, is_dropped, side.owner))
    return found


def require_planned_multiples(planned: Scenario, expected: Floats, counts: Counts) -> None:
    """Bright pulses in only a few rounds leave too few single clicks to betray a faulty logger.

    So each station must show some of the multiple clicks that its plan expects, in all rounds and in the
    coincidences alone. Having none is refused however dim the run, as Eve chooses that. A handful is held
    against r² times the plan's, for r < 1 times the planned coincidences.
    """
    if not isinstance(source := planned.source, Pairs):
        return
    joint, sides = expected[0] * sum(counts.sent), sides_of(planned, counts)
    his, hers = (
        np.array([len(each.clicks) for each in own])
        for own in (planned.receiver.layout.outcomes, source.outcomes)
    )
    coincidences = sum(sides[0].counts.clicks[0]) + sum(counts.key or ())
    share = min(1.0, coincidences / (joint[hers > 0][:, his > 0].sum() or math.inf))
    # For each side, its planned multiple clicks by the other's outcome, and the clicks of those outcomes.
    by_other = (joint[:, his > 1].sum(axis=1), hers), (joint[hers > 1].sum(axis=0), his)
    for side, (multiples, others) in zip(sides, by_other, strict=True):
        heard, silent = multiple_clicks(side)
        kinds: dict[PairKind, tuple[int, float]] = {
            "several": (heard + silent, float(multiples.sum())),
            "coincident": (heard, float(multiples[others > 0].sum())),
        }
        for kind, (counted, wanted) in kinds.items():
            dimmed = wanted * share**2
            is_few = counted <= _HANDFUL and counted < dimmed / 20 and _falls_short(counted, dimmed)
            if is_few or _is_absent(counted, wanted):
                raise DroppedPairs(Shortage(kind, counted, wanted, True, side.owner), is_of_plan=True)


def multiple_clicks(side: Side) -> list[int]:
    """Of a station: where the other one clicks too, and where it is silent."""
    singles = side.receiver.layout.names_in("key", "check")
    is_multiple = [name not in singles for name in side.counts.outcomes]
    return [sum(compress(row, is_multiple)) for row in side.counts.clicks]


def _is_absent(counted: int, expected: float) -> bool:
    """Chance gives none with the probability exp(−expected)."""
    return not counted and expected > SURPRISE


def _falls_short(counted: int, expected: float) -> bool:
    with ctx.workprec(BITS):
        return counted < expected / 2 and not nats([counted], [arb(expected / 2)]) <= SURPRISE


def _receiver_terms(scenario: Scenario, counts: Counts) -> Iterator[_Term]:
    evenness, pairs = _evenness(scenario.receiver), _sifted_pairs if counts.is_sifted else _pairs
    pairing = {each.name: _pairing(each) for each in scenario.source.intensities}
    for row, (name, _) in enumerate(counts.rows):
        for term in pairs(scenario.receiver.layout, evenness, counts, row):
            yield term._replace(expected=term.expected * pairing[name])


def _station_terms(side: Side) -> Iterator[_Term]:
    """Further pairs of photons come independently, so P(a and b) is at least P(a only) × P(b only).

    The same product, for the rounds in which the other station is silent, leaves the rest to coincidences.
    """
    layout, counts = side.receiver.layout, side.counts
    heard, silent = (Counter(dict(zip(counts.outcomes, row, strict=True))) for row in counts.clicks)
    cells, alone = (
        heard + silent,
        {each.clicks[0]: each.name for each in layout.outcomes if each.arm in KEY_ARMS},
    )
    yield _Term("coincident", multiple_clicks(side)[0], 0.0, 0)
    yield _Term("several", cells[SEVERAL], 0.0, 0)
    for outcome, factors in _evenness(side.receiver).items():
        a, b = (alone[output] for output in outcome.clicks)
        weight = factors.spread / (sum(counts.sent) * float(layout.probabilities[outcome.setting]))
        in_key_arm = [layout.outputs[output].key for output in outcome.clicks]
        kind: PairKind = "key" if all(in_key_arm) else "both" if any(in_key_arm) else "check"
        expected = weight * cells[a] * cells[b]
        yield _Term(
            "several" if counts.is_coarse else kind, cells[outcome.name], expected, cells[a] + cells[b]
        )
        beside = max(
            0.0, expected - weight * silent[a] * silent[b] * sum(counts.sent) / max(counts.sent[1], 1)
        )
        yield _Term("coincident", 0, beside, heard[a] + heard[b])


def _evenness(receiver: Receiver) -> _Evenness:
    """For each outcome of two clicks: 4r ÷ (1 + r)², for the least ratio r between its two detectors."""
    table, layout, factors = np.array(receiver.modes), receiver.layout, {}
    for outcome in (each for each in layout.outcomes if len(each.clicks) == 2):
        pair = table[:, [layout.column_of[output] for output in outcome.clicks]]
        angles = np.arctan2(*pair[pair.any(axis=1)].T)
        low, high = (math.tan(angles.min()), math.tan(angles.max())) if len(angles) else (0.0, 0.0)
        spread, balance = math.sqrt(low / high) if high else 0.0, min(low, 1 / high) if high else 0.0
        factors[outcome] = _Factors(*(4 * each / (1 + each) ** 2 for each in (spread, balance)))
    return factors


def _pairing(intensity: Intensity) -> float:
    """How often its pulses hold pairs of photons, beside a laser's: g⁽²⁾ at its least, and at most 1.

    An attenuator does not change it.
    """
    if intensity.photon_numbers is None:
        return 1.0
    filled = intensity.photon_numbers[1:]
    spreads = intensity.number_tolerances or (intensity.tolerance,) * len(filled)
    terms = list(enumerate(zip(filled, spreads, strict=True), start=1))
    mean = sum(m * weight * (1 + spread) for m, (weight, spread) in terms)
    pairs = sum(m * (m - 1) * weight * (1 - spread) for m, (weight, spread) in terms)
    return min(1.0, pairs / mean / mean) if mean else 1.0


def _pairs(layout: Layout, evenness: _Evenness, counts: Counts, row: int) -> Iterator[_Term]:
    """Independent detectors have P(a and b only) = P(a only) × P(b only) ÷ P(no click)."""
    cells = dict(zip(counts.outcomes, counts.clicks[row], strict=True))
    alone = {each.clicks[0]: cells.get(each.name) for each in layout.outcomes if len(each.clicks) == 1}
    # A table by polarization adds up two settings, in which the detectors have changed places.
    has_twins = None in alone.values()
    yield _Term("both", cells.get(POOLED_CROSS, 0), 0.0, 0)
    for outcome, factors in evenness.items():
        a, b = (alone[output] for output in outcome.clicks)
        if a is None or b is None:
            continue
        assert outcome.arm != "none" and outcome.arm != "several"
        rounds = counts.sent[row] * float(layout.probabilities[outcome.setting])
        factor = factors.balance / 2 if has_twins else factors.spread
        yield _Term(outcome.arm, cells.get(outcome.name, 0), factor * a * b / rounds, a + b)


def _sifted_pairs(layout: Layout, evenness: _Evenness, counts: Counts, row: int) -> Iterator[_Term]:
    """The row of Alice's other basis shows how often Bob's other basis clicks."""
    name, label = counts.rows[row]
    others = [other for other, (each, basis) in enumerate(counts.rows) if each == name and basis != label]
    if len(counts.outcomes) < 3 or not others:
        return
    own, other = (
        (sum(counts.clicks[r][:2]) + (counts.key[r] if counts.key else 0)) / counts.sent[r]
        for r in (row, *others)
    )
    counted, sent = counts.clicks[row][2], counts.sent[row]
    if counts.outcomes[2] == POOLED_CROSS:
        spread = min(factors.spread for outcome, factors in evenness.items() if outcome.arm == "both")
        yield _Term("both", counted, spread * sent * own * other, sent * (own + other))
        return
    doubles = [outcome for outcome in evenness if outcome.arm == ("check" if label == "Z" else "key")]
    if doubles:
        chosen = sum(layout.probabilities[setting] for setting in {outcome.setting for outcome in doubles})
        balance = min(evenness[outcome].balance for outcome in doubles)
        yield _Term("other", counted, balance * sent * (other / 2) ** 2 / float(chosen), sent * other)
