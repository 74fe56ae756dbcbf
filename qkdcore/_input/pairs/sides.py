"""What a heading names at one station of an entangled link, and what a table of pairs is reduced to."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._input.counts.vocabulary import NO_CLICK, Vocabulary
from qkdcore._input.names import FOLLOWED, KEY, OUTSIDE_WINDOW, SENT, TOTAL
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.translation import Alphabet, Translation
from qkdcore._input.units import SECONDS_IN
from qkdcore._model.layout import POOLED_CROSS, SEVERAL, Layout
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Receiver, Scheme, Source

SINGLES = "singles"  # whatever this station saw: all clicks of the other's output
ALICE_FOLLOWED = "alice_followed"
OF_A_ROW = (KEY, SENT, FOLLOWED, ALICE_FOLLOWED, OUTSIDE_WINDOW)  # columns that are no outcome of Bob's
ANY_ROW = ""  # in place of Alice's outcome, for a count that a log gives only as a total
FORM = (
    "A table of pairs has a row for each outcome of Alice and a column for each of Bob: none, the single "
    "clicks, and several (see docs/guides/entangled-link.md)"
)
WHY_SEVERAL = (
    "Rounds in which several detectors of one station click must be counted, on both sides: if they are "
    "dropped, Eve can send bright light that counts only where both measure as she did, and learn every bit"
)

_STATION = re.compile(r"(?<![^\W_])(alice|bob)(?:['’]s)?(?![^\W_])", re.IGNORECASE)
_SEVERAL = frozenset([SEVERAL, "multiple", "multiples", "multi", "multiclick", "multiclicks"])
_DURATION = frozenset(["duration", "exposure", "integration", "acquisition", "measurement"])


class Side(NamedTuple):
    station: str  # alice or bob
    scheme: Scheme
    layout: Layout
    has_dead_time: bool
    alphabet: Alphabet = Alphabet()

    @property
    def outputs(self) -> tuple[str, ...]:
        """These are also the outcomes with a single click."""
        return self.layout.names_in("key", "check")

    def label(self, heading: str) -> str | None:
        return _label(self, heading) if heading and not holds_number(heading) else None

    @property
    def advice(self) -> str:
        return (
            f"{self.station.title()}'s outcomes are {NO_CLICK}, {', '.join(self.outputs)} and {SEVERAL}, "
            "or in its place every pattern of clicks. For your own names, use counts.rename: "
            f"{{HEADING: {self.outputs[0]}, ...}}, or for a run --rename HEADING={self.outputs[0]}"
        )


class Sides(NamedTuple):
    alice: Side
    bob: Side


class PairRequest(NamedTuple):
    """All that decides how a table of pairs is read."""

    receiver: Receiver
    source: Pairs
    translation: Translation
    is_run: bool  # under a plan, where nothing may be estimated
    stated_rounds: int | None = None  # a scenario's finite.rounds

    def sides(self, alphabet: Alphabet) -> Sides:
        stations = (("alice", self.source.station), ("bob", self.receiver))
        return Sides(
            *(Side(name, own.scheme, own.layout, bool(own.dead_time_ns), alphabet) for name, own in stations)
        )


@dataclass
class Arranged:
    """Which cells count what. Those of one list are exposures, and add up."""

    grid: Grid
    cells: dict[tuple[str, str], list[Cell]] = field(default_factory=dict)  # by Alice's label and Bob's
    rounds: list[Cell] = field(default_factory=list)
    durations: list[Cell] = field(default_factory=list)
    seconds_per_unit: float = 1.0
    notes: list[str] = field(default_factory=list)

    def add(self, hers: str, his: str, cells: list[Cell]) -> None:
        if (hers, his) in self.cells:
            raise self.grid.error_at(cells[0], f"the count of {pair_title(hers, his)} is given twice")
        self.cells[hers, his] = cells


def pair_title(hers: str, his: str) -> str:
    if SINGLES in (hers, his):
        return f"Alice's singles of {hers}" if his == SINGLES else f"Bob's singles of {his}"
    return f"{his} in Alice's row {hers}" if his in OF_A_ROW else f"Alice's {hers} with Bob's {his}"


def stations_in(heading: str) -> list[str]:
    return [name.lower() for name in _STATION.findall(heading[: names.MAX_HEADING])]


def names_tell_apart(sides: Sides, hers: list[str], his: list[str]) -> bool:
    """Whether any of these headings, read as Alice's and as Bob's, could not be the other station's."""
    return any(
        own.label(text) not in OF_A_ROW and not other.label(text)
        for own, other, texts in ((*sides, hers), (sides.bob, sides.alice, his))
        for text in texts
    )


def duration_unit(heading: str) -> float | None:
    """In seconds, for a heading that gives the length of an exposure. "time (s)" may tell when it began."""
    found = [word for word in names.words(heading) if word != "in"]
    if found == ["seconds"]:
        return 1.0
    if (
        found
        and found[-1] in SECONDS_IN
        and set(found[:-1]) - {"time"}
        and (_DURATION | {"time"}) >= set(found[:-1])
    ):
        return float(SECONDS_IN[found[-1]])
    return None


@lru_cache(maxsize=4096)
def _label(side: Side, heading: str) -> str | None:
    if own := names.find_name(heading, side.outputs, frozenset()) if side.scheme == "custom" else None:
        return own
    stations, text = stations_in(heading), _STATION.sub(" ", heading[: names.MAX_HEADING]).strip(" _.:-")
    if side.station == "bob" and stations == ["alice"] and names.side_count_name(text) == FOLLOWED:
        return ALICE_FOLLOWED
    if set(stations) - {side.station}:
        return None
    core = "".join(word for word in names.words(text) if word not in names.AROUND_OUTCOME)
    if core in _SEVERAL:
        return SEVERAL
    if core == SINGLES:
        return SINGLES
    known = _vocabulary(side.scheme, side.layout)
    label = known.outcome(side.alphabet.translated(text, known.outcome) if known.is_lettered else text)
    others = (NO_CLICK, POOLED_CROSS, TOTAL, *(OF_A_ROW if side.station == "bob" else ()))
    return label if label in side.layout.names or label in others else None


@lru_cache(maxsize=16)
def _vocabulary(scheme: Scheme, layout: Layout) -> Vocabulary:
    return Vocabulary(scheme, layout, Source())
