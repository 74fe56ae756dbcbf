"""Signs that a table leaves out rounds which the proof needs: double clicks, or those of a dead detector."""

import math
from fractions import Fraction

from flint import arb, ctx

from qkdcore._checker.runs.chance import departs
from qkdcore._checker.runs.double_clicks import shortages
from qkdcore._checker.runs.faults import DroppedPairs, ImpossibleFollowed, MissingHeldRounds
from qkdcore._checker.runs.sides import Side, sides_of
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.causes import Detectors
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.records import count_records
from qkdcore._model.scenario import Counts, Scenario, Source


def require_logged(scenario: Scenario, counts: Counts) -> None:
    for shortage in shortages(scenario, counts):
        if shortage.is_dropped:
            raise DroppedPairs(shortage)
    sides = sides_of(scenario, counts)
    _require_held_rounds(scenario.source, sides)
    for side in sides:
        _require_followed(scenario, counts, side)


def _require_held_rounds(source: Source, sides: list[Side]) -> None:
    """With L rounds held off or vetoed after each click, at most one round in L + 1 clicks. Of two stations,
    the lesser L holds for a click on either side."""
    bounded = [(side, sum(map(sum, side.counts.clicks)) + sum(side.counts.key or ())) for side in sides]
    if sides[1:]:
        hers, only_his = sides[0].counts.sent[0], sum(sides[0].counts.clicks[1])
        bounded.append((min(sides, key=lambda side: off_rounds(side.receiver, source)), hers + only_his))
    for side, clicks in bounded:
        rounds, held = sum(side.counts.sent), off_rounds(side.receiver, source)
        with ctx.workprec(BITS):
            if (clicks - 1) * (held + 1) > rounds and departs(clicks, rounds, ratio(Fraction(1, held + 1))):
                raise MissingHeldRounds(clicks, rounds, held, bool(side.receiver.dead_time_ns), side.section)


def _require_followed(scenario: Scenario, counts: Counts, side: Side) -> None:
    """The other arm is live after a key round. So its least dark counts d alone follow that round with the
    probability 1 − Π_outputs (1 − d)^L. The table must show at least half of that, up to chance."""
    if side.counts.followed is None or not side.receiver.dead_time_ns:
        return
    receiver, source, layout = side.receiver, scenario.source, side.receiver.layout
    by_basis = count_records(scenario, counts).key.reshape(len(source.key_bases), -1).sum(axis=1)
    with ctx.workprec(BITS):
        least_dark = Detectors.of(receiver).least_dark_counts()
        for basis, followed, key_rounds in zip(source.key_bases, side.counts.followed, by_basis, strict=True):
            outputs = zip(layout.outputs, layout.detector_of, strict=True)
            silent = math.prod(
                (1 - least_dark[d] for output, d in outputs if output.key != (basis == "Z")), start=arb(1)
            )
            chance = 1 - silent ** off_rounds(receiver, source)
            if followed > key_rounds or (
                followed < key_rounds * chance / 2 and departs(followed, key_rounds, chance / 2)
            ):
                raise ImpossibleFollowed(
                    basis, followed, key_rounds, float(key_rounds * chance), side.section
                )
