"""Signs that a table leaves out rounds which the proof needs: double clicks, or those of a dead detector.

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
from qkdcore._checker.runs.faults import (
    DroppedPairs,
    ImpossibleFollowed,
    MissingHeldRounds,
    PairKind,
    Shortage,
)
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.causes import Detectors
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import POOLED_CROSS, Layout, Outcome
from qkdcore._model.records import count_records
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
    if scenario.receiver.is_station:
        return []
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


def require_logged(scenario: Scenario, counts: Counts) -> None:
    for shortage in shortages(scenario, counts):
        if shortage.is_dropped:
            raise DroppedPairs(shortage)
    _require_held_rounds(scenario, counts)
    _require_followed(scenario, counts)


def _require_held_rounds(scenario: Scenario, counts: Counts) -> None:
    """With L rounds held off or vetoed after each click, at most one round in L + 1 clicks."""
    rounds, held = sum(counts.sent), off_rounds(scenario.receiver, scenario.source)
    clicks = sum(map(sum, counts.clicks)) + sum(counts.key or ())
    with ctx.workprec(BITS):
        if (clicks - 1) * (held + 1) > rounds and departs(clicks, rounds, ratio(Fraction(1, held + 1))):
            raise MissingHeldRounds(clicks, rounds, held, bool(scenario.receiver.dead_time_ns))


def _require_followed(scenario: Scenario, counts: Counts) -> None:
    """The other arm is live after a key round. So its least dark counts d alone follow that round with the
    probability 1 − Π_outputs (1 − d)^L. The table must show at least half of that, up to chance."""
    if counts.followed is None:
        return
    receiver, source, layout = scenario.receiver, scenario.source, scenario.receiver.layout
    by_basis = count_records(scenario, counts).key.reshape(len(source.key_bases), -1).sum(axis=1)
    with ctx.workprec(BITS):
        least_dark = Detectors.of(receiver).least_dark_counts()
        for basis, followed, key_rounds in zip(source.key_bases, counts.followed, by_basis, strict=True):
            outputs = zip(layout.outputs, layout.detector_of, strict=True)
            silent = math.prod(
                (1 - least_dark[d] for output, d in outputs if output.key != (basis == "Z")), start=arb(1)
            )
            chance = 1 - silent ** off_rounds(receiver, source)
            if followed > key_rounds or (
                followed < key_rounds * chance / 2 and departs(followed, key_rounds, chance / 2)
            ):
                raise ImpossibleFollowed(basis, followed, key_rounds, float(key_rounds * chance))
