"""Signs that a table leaves out rounds which the proof needs: double clicks, or those of a hold-off.

The expected pairs of clicks are rough figures with a wide margin, so doubles do for them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from qkdcore._checker.runs.chance import SURPRISE, departs, nats
from qkdcore._checker.runs.faults import DroppedPairs, MissingHeldRounds, PairKind, Shortage
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import POOLED_CROSS, Layout, Outcome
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
    receiver, terms = scenario.receiver, defaultdict[PairKind, list[_Term]](list)
    evenness, pairs = _evenness(receiver), _sifted_pairs if counts.is_sifted else _pairs
    pairing = {each.name: _pairing(each) for each in scenario.source.intensities}
    for row, (name, _) in enumerate(counts.rows):
        for term in pairs(receiver.layout, evenness, counts, row):
            terms[term.kind].append(
                _Term(term.kind, term.counted, term.expected * pairing[name], term.singles)
            )
    found = []
    for kind, own in terms.items():
        counted, expected = sum(t.counted for t in own), sum(t.expected for t in own)
        of_dark = sum(t.singles for t in own) * min(receiver.dark_count)
        with ctx.workprec(BITS):
            if counted < expected / 2 and not nats([counted], [arb(expected / 2)]) <= SURPRISE:
                is_dropped = counted < expected / 20 and (counted <= _HANDFUL or counted < of_dark / 4)
                found.append(Shortage(kind, counted, expected, is_dropped))
    return found


def _evenness(receiver: Receiver) -> _Evenness:
    """For each outcome of two clicks: 4r ÷ (1 + r)², for the least ratio r between its two detectors."""
    table, layout, factors = np.array(receiver.modes), receiver.layout, {}
    for outcome in (each for each in layout.outcomes if len(each.clicks) == 2):
        pair = table[:, [layout.detector_of[output] for output in outcome.clicks]]
        angles = np.arctan2(*pair[pair.any(axis=1)].T)
        low, high = (math.tan(angles.min()), math.tan(angles.max())) if len(angles) else (0.0, 0.0)
        spread, balance = math.sqrt(low / high) if high else 0.0, min(low, 1 / high) if high else 0.0
        factors[outcome] = _Factors(*(4 * each / (1 + each) ** 2 for each in (spread, balance)))
    return factors


def _pairing(intensity: Intensity) -> float:
    """How often its pulses hold pairs of photons, beside a laser's: g⁽²⁾ at its least, and at most 1."""
    if intensity.photon_numbers is None:
        return 1.0
    weights, spread = intensity.photon_numbers, intensity.tolerance
    mean = sum(m * weight for m, weight in enumerate(weights)) * (1 + spread)
    pairs = sum(m * (m - 1) * weight for m, weight in enumerate(weights)) * (1 - spread)
    return min(1.0, pairs / mean / mean) if mean else 1.0


def _pairs(layout: Layout, evenness: _Evenness, counts: Counts, row: int) -> Iterator[_Term]:
    """Independent detectors have P(a and b only) = P(a only) × P(b only) ÷ P(no click)."""
    cells = dict(zip(counts.outcomes, counts.clicks[row], strict=True))
    alone = {
        outcome.clicks[0]: cells[outcome.name] for outcome in layout.outcomes if len(outcome.clicks) == 1
    }
    yield _Term("both", cells.get(POOLED_CROSS, 0), 0.0, 0)
    for outcome, (spread, _) in evenness.items():
        a, b = (alone[output] for output in outcome.clicks)
        rounds = counts.sent[row] * float(layout.probabilities[outcome.setting])
        assert outcome.arm != "none"
        yield _Term(outcome.arm, cells.get(outcome.name, 0), spread * a * b / rounds, a + b)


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


def require_logged(scenario: Scenario, counts: Counts) -> None:
    for shortage in shortages(scenario, counts):
        if shortage.is_dropped:
            raise DroppedPairs(shortage)
    _require_held_rounds(scenario, counts)


def _require_held_rounds(scenario: Scenario, counts: Counts) -> None:
    """With L rounds held off after each click, at most one round in L + 1 clicks."""
    rounds, held = sum(counts.sent), off_rounds(scenario.receiver, scenario.source)
    clicks = sum(map(sum, counts.clicks)) + sum(counts.key or ())
    with ctx.workprec(BITS):
        if (clicks - 1) * (held + 1) > rounds and departs(clicks, rounds, ratio(Fraction(1, held + 1))):
            raise MissingHeldRounds(clicks, rounds, held)
