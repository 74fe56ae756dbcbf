"""Signs that a table leaves out rounds which the proof needs: double clicks, or those of a hold-off."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import ctx

from qkdcore._checker.runs.chance import BITS, SURPRISE, departs, nats
from qkdcore._errors import InconsistentDataError
from qkdcore._model.balls import ratio
from qkdcore._model.channel import hold_off_rounds
from qkdcore._model.layout import POOLED_CROSS, Layout, Outcome
from qkdcore._model.scenario import Counts, Intensity, Receiver, Scenario

_KINDS = {
    "key": "double clicks in Bob's key basis",
    "check": "double clicks in Bob's check basis",
    "both": "cross clicks (in both of Bob's bases at once)",
    "other": "double clicks with Bob in the other basis",
}
_HANDFUL = 10


class _Factors(NamedTuple):
    """The least factors by which the count of two clicks together can fall."""

    spread: Fraction  # over modes that favour now one detector and now the other (Kantorovich's inequality)
    balance: Fraction  # beside two equal detectors


_Evenness = dict[Outcome, _Factors]


class _Term(NamedTuple):
    kind: str
    counted: int
    expected: Fraction  # of independent detectors
    singles: Fraction | int  # the clicks that a dark count would turn into such a pair


class Shortage(NamedTuple):
    kind: str
    counted: int
    expected: Fraction
    is_dropped: bool  # Eve can take photons out of a pulse, but even she leaves the pairs of dark counts


def shortages(scenario: Scenario, counts: Counts) -> list[Shortage]:
    """The kinds of pairs of clicks that fall short, beyond chance, of half of what the single ones imply."""
    receiver, terms = scenario.receiver, defaultdict[str, list[_Term]](list)
    evenness, pairs = _evenness(receiver), _sifted_pairs if counts.is_sifted else _pairs
    pairing = {each.name: _pairing(each) for each in scenario.source.intensities}
    for row, (name, _) in enumerate(counts.rows):
        for term in pairs(receiver.layout, evenness, counts, row):
            terms[term.kind].append(term._replace(expected=term.expected * pairing[name]))
    found = []
    for kind, own in terms.items():
        counted, expected = sum(t.counted for t in own), sum((t.expected for t in own), Fraction(0))
        of_dark = sum(t.singles for t in own) * Fraction(min(receiver.dark_count))
        with ctx.workprec(BITS):
            if counted < expected / 2 and not nats([counted], [ratio(expected / 2)]) <= SURPRISE:
                is_dropped = counted < expected / 20 and (counted <= _HANDFUL or counted < of_dark / 4)
                found.append(Shortage(_KINDS[kind], counted, expected, is_dropped))
    return found


def _evenness(receiver: Receiver) -> _Evenness:
    """For each outcome of two clicks."""
    table, layout, factors = np.array(receiver.modes), receiver.layout, {}
    for outcome in (each for each in layout.outcomes if len(each.clicks) == 2):
        pair = table[:, [layout.detector_of[output] for output in outcome.clicks]]
        angles = np.arctan2(*pair[pair.any(axis=1)].T)
        low, high = np.tan([angles.min(), angles.max()]) if len(angles) else (0.0, 0.0)
        spread, balance = math.sqrt(low / high) if high else 0.0, min(low, 1 / high) if high else 0.0
        factors[outcome] = _Factors(*(Fraction(4 * each / (1 + each) ** 2) for each in (spread, balance)))
    return factors


def _pairing(intensity: Intensity) -> Fraction:
    """How often its pulses hold pairs of photons, beside a laser's: g⁽²⁾ at its least, and at most 1."""
    if intensity.photon_numbers is None:
        return Fraction(1)
    weights, spread = list(map(Fraction, intensity.photon_numbers)), Fraction(intensity.tolerance)
    mean = sum(m * weight for m, weight in enumerate(weights)) * (1 + spread)
    pairs = sum(m * (m - 1) * weight for m, weight in enumerate(weights)) * (1 - spread)
    return min(Fraction(1), pairs / mean**2) if mean else Fraction(1)


def _pairs(layout: Layout, evenness: _Evenness, counts: Counts, row: int) -> Iterator[_Term]:
    """Independent detectors have P(a and b only) = P(a only) × P(b only) ÷ P(no click)."""
    cells = dict(zip(counts.outcomes, counts.clicks[row], strict=True))
    alone = {
        outcome.clicks[0]: cells[outcome.name] for outcome in layout.outcomes if len(outcome.clicks) == 1
    }
    yield _Term("both", cells.get(POOLED_CROSS, 0), Fraction(0), 0)
    for outcome, (spread, _) in evenness.items():
        a, b = (alone[output] for output in outcome.clicks)
        rounds = counts.sent[row] * layout.probabilities[outcome.setting]
        yield _Term(outcome.arm, cells.get(outcome.name, 0), spread * a * b / rounds, a + b)


def _sifted_pairs(layout: Layout, evenness: _Evenness, counts: Counts, row: int) -> Iterator[_Term]:
    """The row of Alice's other basis shows how often Bob's other basis clicks."""
    name, label = counts.rows[row]
    others = [other for other, (each, basis) in enumerate(counts.rows) if each == name and basis != label]
    if len(counts.outcomes) < 3 or not others:
        return
    own, other = (
        Fraction(sum(counts.clicks[r][:2]) + (counts.key[r] if counts.key else 0), counts.sent[r])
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
        yield _Term("other", counted, balance * sent * (other / 2) ** 2 / chosen, sent * other)


def require_logged(scenario: Scenario, counts: Counts) -> None:
    for kind, counted, expected, is_dropped in shortages(scenario, counts):
        if is_dropped:
            number = f"only {counted:,}" if counted else "no"
            raise InconsistentDataError(
                f"The table has {number} {kind}, where its single clicks imply about "
                f"{float(expected):.2g}, so there is no key. They seem to have been dropped or resolved when "
                "the run was logged. Eve can then send bright pulses that count only where Bob measures as "
                "she did, and learn every bit. Log each round in which several detectors click."
            )
    rounds, off = sum(counts.sent), hold_off_rounds(scenario.receiver, scenario.source)
    clicks = sum(map(sum, counts.clicks)) + sum(counts.key or ())
    with ctx.workprec(BITS):
        if (clicks - 1) * (off + 1) > rounds and departs(clicks, rounds, ratio(Fraction(1, off + 1))):
            raise InconsistentDataError(
                f"The table has {clicks:,} clicks in {rounds:,} rounds, but receiver.hold_off_ns turns the "
                f"detectors off for {off:,} rounds after each, so there is no key. Held-off rounds must stay "
                "in the table, as rounds without a click. If they are there, check receiver.hold_off_ns."
            )
