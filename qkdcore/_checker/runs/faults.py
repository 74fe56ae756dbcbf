"""Why a guard refuses a run. Each error holds the facts; its class decides the exit status."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._model.scenario import Finite, Intensity, Receiver, Source

# Two clicks in the key arm, in the check arm or one in each; or, in a sifted table, in Bob's other basis. At
# a station also any several clicks, and those of the rounds in which the other station clicks too.
PairKind = Literal["key", "check", "both", "other", "several", "coincident"]


class Share(NamedTuple):
    """`part` of `whole` rounds, for a choice of Alice's that has the probability `stated`."""

    choice: Literal["intensity", "basis", "state"]
    intensities: tuple[Intensity, ...]  # the one that is chosen, or those whose rounds these are
    stated: Fraction
    part: int
    whole: int
    states: tuple[str, ...] = ()  # if a state is chosen: that one, and then the others of its basis


class Shortage(NamedTuple):
    """Too few pairs of clicks."""

    kind: PairKind
    counted: int
    expected: float
    is_dropped: bool  # Eve can take photons out of a pulse, but even she leaves the pairs of dark counts
    owner: str  # of the detectors


class Fault(Exception):
    pass


@dataclass(eq=False)
class ImpossibleLeak(Fault, InputError):
    leak: object


class PlannedOnThisRun(Fault, InputError):
    pass


@dataclass(eq=False)
class ForbiddenStop(Fault, InputError):
    rounds: int
    finite: Finite


@dataclass(eq=False)
class MissingSample(Fault, InputError):
    finite: Finite


@dataclass(eq=False)
class UnlikelySending(Fault, InconsistentDataError):
    source: Source
    shares: Sequence[Share]  # none if only all rows together are unlikely


@dataclass(eq=False)
class UnlikelySetting(Fault, InconsistentDataError):
    receiver: Receiver
    share: float


@dataclass(eq=False)
class DroppedPairs(Fault, InconsistentDataError):
    shortage: Shortage
    is_of_plan: bool = False  # whether it is the plan that expects more, and not the single clicks


@dataclass(eq=False)
class MissingHeldRounds(Fault, InconsistentDataError):
    clicks: int
    rounds: int
    held: int  # after each click
    is_veto: bool  # for a dead time, and not a hold-off
    section: str  # of the scenario, which states it


@dataclass(eq=False)
class ImpossibleFollowed(Fault, InconsistentDataError):
    """More followed key rounds than there are key rounds, or far fewer than dark counts alone give."""

    basis: str
    followed: int
    key_rounds: int
    of_dark_counts: float
    section: str  # of the scenario, which states the dead time


class HiddenErrors(Fault, InputError):
    """A key from both bases with no sample, in a table that does not show its key rounds' outcomes."""


class SimulatedMultiples(Fault, InputError):
    """A paper's table of coincidences and singles, whose multiple clicks were never counted."""


class NoFit(Fault, InconsistentDataError):
    pass
