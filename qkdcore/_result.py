"""What users get back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class KeyRateResult:
    """A certified key rate. Rates are in bits per round."""

    key_rate: float
    """The proven lower bound; never negative."""
    privacy_amplification: float
    """The rate's first term, a proven lower bound."""
    privacy_amplification_upper: float
    """The objective at the best state found. It shows how tight the solve was, and is no security claim."""
    leak: float
    """The cost of error correction, a proven upper bound."""
    photon_number_bounds: dict[str, float]
    """`{"1": b_1, …}`: lower bounds on the probability that at most that many photons reach Bob."""
    certified: bool
    """Whether the ball-arithmetic checker proved these bounds."""
    assumptions: list[str]
    """What the rate rests on, in sentences."""
    analysis: str
    """The analysis that gave the rate."""
    error_rate: float
    """Among the kept rounds; a double click counts as half an error."""
    detection_probability: float
    """The probability of any click in a round."""
    no_key_reason: str | None
    """Why `key_rate` is zero, if it is."""
    limiting_modes: list[str]
    """The modes in which the detectors differ most, worst first."""
    notes: list[str]
    """Warnings: an analysis that failed, a loose solve, or a table in doubt."""


@dataclass(frozen=True)
class Verification:
    """What a stored certificate was shown to prove. Rates are in bits per round."""

    key_rate: float
    """The file's claim, now proven."""
    privacy_amplification: float
    leak: float
    scenario: str
    """The receiver and observations that the proof is about, in a sentence."""
    analysis: str
    assumptions: list[str]
    notes: list[str]
