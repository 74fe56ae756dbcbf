"""A scenario as plain immutable values, with every file already read, and the names of its outcomes."""

from dataclasses import dataclass, field
from typing import Literal

Scheme = Literal["active", "passive"]
Column = tuple[float, ...]

MAX_MODES = 100_000
ALICE_STATES = ("H", "V", "D", "A")
DETECTORS: dict[Scheme, tuple[str, ...]] = {"active": ("H/D", "V/A"), "passive": ("H", "V", "D", "A")}

# An outcome's index is (basis setting) × 2^(detectors) + (bit mask of the detectors that clicked).
OUTCOMES: dict[Scheme, tuple[str, ...]] = {
    "active": ("none_Z", "H", "V", "HV", "none_X", "D", "A", "DA"),
    "passive": tuple(
        "".join(name for bit, name in enumerate("HVDA") if mask >> bit & 1) or "none" for mask in range(16)
    ),
}
KEPT_OUTCOMES = (1, 2, 3)  # H, V and HV, in both schemes
ONE_BASIS_CLICKS = ("H", "V", "HV", "D", "A", "DA")
CROSS_CLICKS = tuple(name for name in OUTCOMES["passive"][1:] if name not in ONE_BASIS_CLICKS)
POOLED_CROSS = "cross"


def click_outcomes(scheme: Scheme) -> tuple[str, ...]:
    """The outcomes in which some detector clicked."""
    return tuple(name for name in OUTCOMES[scheme] if not name.startswith("none"))


@dataclass(frozen=True)
class Receiver:
    scheme: Scheme
    modes: tuple[Column, ...]  # per mode, the efficiency of each detector in DETECTORS order
    dark_count: Column  # per detector, in [0, 1)
    efficiency_tolerance: float = 0.0  # relative, in [0, 1)
    key_basis_probability: float = 0.5  # in (0, 1)
    mode_labels: tuple[str, ...] = field(default=(), compare=False)  # one per mode, or none

    def label(self, mode: int) -> str:
        return self.mode_labels[mode] if self.mode_labels else f"mode {mode + 1}"


@dataclass(frozen=True)
class Channel:
    """Simulated observations. Exactly one of `transmission` and `distance_km` is set."""

    transmission: float | None = None
    distance_km: float | None = None
    loss_db_per_km: float = 0.2
    depolarization: float = 0.0
    resend_probability: float = 0.0
    resend_photons: int = 2


@dataclass(frozen=True)
class Counts:
    """Measured observations. Rows follow ALICE_STATES."""

    outcomes: tuple[str, ...]  # click_outcomes(scheme), or ONE_BASIS_CLICKS and then POOLED_CROSS
    clicks: tuple[tuple[int, ...], ...]  # per state, a count for each of `outcomes`
    sent: tuple[int, ...]  # per state, all its rounds: at least 1, and at least its clicks
    key_basis_rounds: tuple[int, ...] | None = None  # active, if known: H + V + HV + none_Z per state
    failure_probability: float = 1e-10


@dataclass(frozen=True)
class Analysis:
    method: Literal["flag_state", "cutoff"] = "flag_state"
    photons: int = 2
    bounds: Literal["best", "paper"] = "best"  # has no effect on a cut-off
    solver: Literal["newton", "frank_wolfe"] = "newton"
    error_correction_efficiency: float = 1.0  # at least 1
    minima: Literal["eigenvalue", "sdp"] = "eigenvalue"
    sdp_solver: Literal["clarabel", "mosek"] = "clarabel"  # behind frank_wolfe and minima: sdp


@dataclass(frozen=True)
class Scenario:
    receiver: Receiver
    data: Channel | Counts
    analysis: Analysis = Analysis()
    source_key_basis_probability: float = 0.5  # in (0, 1)
