"""What a numerical job is asked to do. Items are named by the digest of what they are computed from."""

from dataclasses import dataclass

from qkdcore._analysis.relaxations import Relaxation
from qkdcore._model.cover import Optics
from qkdcore._model.scenario import Analysis, Channel, Column, Counts, Receiver, Scenario


@dataclass(frozen=True)
class PovmTask:
    optics: Optics
    depth: int


@dataclass(frozen=True)
class TailsTask:
    """The minima that a key rate needs."""

    povm: str
    relaxation: Relaxation
    analysis: Analysis


@dataclass(frozen=True)
class WitnessTask:
    """One witness on every photon number up to a limit, for a figure."""

    povm: str
    modes: int
    dark_count: Column
    witness: str
    max_photons: int
    analysis: Analysis


@dataclass(frozen=True)
class ObservationsTask:
    receiver: Receiver
    data: Channel | Counts


@dataclass(frozen=True)
class BoundsTask:
    minima: str
    observations: str
    relaxation: Relaxation


@dataclass(frozen=True)
class AnalysisTask:
    povm: str
    bounds: str | None  # a cut-off bounds no photon numbers: it assumes them
    relaxation: Relaxation


@dataclass(frozen=True)
class SolveTask:
    scenario: Scenario
    observations: str
    analyses: tuple[AnalysisTask, ...]


Task = PovmTask | TailsTask | WitnessTask | ObservationsTask | BoundsTask | SolveTask
