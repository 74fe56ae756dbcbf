"""All that a report shows. The pipeline works it out, and the page only puts it into words and figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qkdcore._advice.budget import Budget
from qkdcore._advice.flaw_removals import Gain
from qkdcore._advice.isolation import Isolation
from qkdcore._advice.textbook import Textbook
from qkdcore._model.scenario import Scenario
from qkdcore._result import KeyLengthResult, Verification


class CheckedFile(NamedTuple):
    name: str
    sha256: str


class Cell(NamedTuple):
    """Of a table of counts."""

    intensity: str
    sent: str  # a state, or a basis
    event: str
    counted: int
    expected: float  # under the attack that fits best
    nats: float  # its part of the misfit


class BestFit(NamedTuple):
    cells: list[Cell]
    nats: float
    limit: float  # what chance allows


class Run(NamedTuple):
    file: CheckedFile
    reading: Mapping[str, Any]
    length: KeyLengthResult


class Costs(NamedTuple):
    """What each flaw costs."""

    gains: list[Gain]  # the largest first
    stand_in: Gain | None  # for a file that was made from counts: the channel on which hardware is changed
    isolation: Isolation | None  # against Trojan light


@dataclass(frozen=True)
class Findings:
    file: CheckedFile
    written_by: str  # the version of qkdcore
    scenario: Scenario
    verification: Verification
    run: Run | None
    error_rate: float  # of the run, if there is one; so are all below but `costs`
    detection_probability: float
    no_key_reason: str | None
    budget: Budget | None  # None if the solver found no worst case
    fit: BestFit | None
    textbook: Textbook
    costs: Costs
