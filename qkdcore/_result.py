"""What users get back."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

from qkdcore._display import Displayed

# Intensity → "key" → bits, and intensity → state (or basis) → outcome → bits.
Scores = dict[str, dict[str, Any]]
Topic = Literal["source", "receiver", "protocol", "observations"]


class Assumption(TypedDict):
    """One thing that a result rests on."""

    name: str
    """Stable across releases, such as `dead_time`."""
    topic: Topic
    brief: str
    """A few words."""
    text: str
    """In full, as `assumptions` has it."""


class TextbookFigure(TypedDict):
    """What the usual formula gives for the same link. It ignores mismatch, and is no security claim."""

    key_rate: float | None
    key_length: int | None
    formula: str | None
    note: str


@dataclass(frozen=True, repr=False)
class KeyRateResult(Displayed):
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
    """The probability of any click in a round; for pairs, of a click on each side."""
    no_key_reason: str | None
    """Why `key_rate` is zero, if it is."""
    limiting_modes: list[str]
    """The modes in which the detectors differ most, worst first."""
    notes: list[str]
    """Remarks, such as how a table was read or that an analysis failed, and all `warnings`."""
    regime: Literal["asymptotic", "finite"] = "asymptotic"
    """Under `finite`, every rate and length above and below is a forecast for the planned run."""
    key_length: int | None = None
    """Under `finite`: the forecast in bits. `key_rate` is this divided by the rounds."""
    renyi_order: float | None = None
    """Under `finite`: the plan's α."""
    scores: Scores | None = None
    """Under `finite`: the proven score of every record that can occur."""
    bits_per_second: float | None = None
    """`key_rate` × the source's clock rate, if that is given."""
    single_photon_yield: float | None = None
    """For a source with intensities: P(click | one photon was sent) in the worst case found. No bound."""
    single_photon_error_rate: float | None = None
    """The error rate of those pulses in the check basis, in the same worst case. No bound."""
    named_assumptions: list[Assumption] = field(default_factory=list, kw_only=True)
    """`assumptions`, each with its name."""
    warnings: list[str] = field(default_factory=list, kw_only=True)
    """Those of `notes` that bear on the result."""
    table_forms: list[str] = field(default_factory=list, kw_only=True)
    """Under `finite`: the forms of a run's table that the plan can score, the finest first."""
    textbook: TextbookFigure | None = field(default=None, kw_only=True)
    """Only if it was asked for."""
    second_scores: Scores | None = field(default=None, kw_only=True)
    """With both bases and no sample: those of the key in X. `scores` are then those of the key in Z."""

    def _figures(self) -> dict[str, object]:
        claim = _claim(self.regime, self.key_rate, self.key_length)
        return claim | {"error_rate": self.error_rate, "bits_per_second": self.bits_per_second}


@dataclass(frozen=True, repr=False)
class KeyLengthResult(Displayed):
    """The secure key length of one run. Lengths are in bits."""

    key_length: int
    """What this run's key may be hashed to; never negative."""
    key_rate: float
    """`key_length` ÷ `rounds`, rounded down."""
    rounds: int
    key_rounds: int
    """The length of the raw key."""
    leak: float
    """The limit on error correction's messages, as it was given."""
    renyi_order: float
    secrecy: float
    correctness: float
    scores: Scores
    """The scores that the run's records were summed with."""
    certified: bool
    """Whether the ball-arithmetic checker proved the scores."""
    assumptions: list[str]
    no_key_reason: str | None
    notes: list[str]
    bits_per_second: float | None = None
    regime: Literal["finite"] = "finite"
    named_assumptions: list[Assumption] = field(default_factory=list)
    """`assumptions`, each with its name."""
    warnings: list[str] = field(default_factory=list)
    """Those of `notes` that bear on the result."""
    plan_sha256: str = ""
    """Of the plan's file."""
    error_rate: float | None = None
    """Of the key rounds that the table shows, with a double click as half an error."""
    check_error_rate: float | None = None
    """Of the check states; None if no output watches for their right answer."""
    detection_probability: float | None = None
    """Of the clicks that the table shows, per round."""
    forecast_length: int | None = None
    """What the plan expects of this many rounds, in this form of table."""
    replanning_gain: int | None = None
    """About the bits that a plan made for such a run would add. It is an estimate."""
    stale: bool = False
    """Whether that gain is worth a new plan."""
    veto_cost: float = 0.0
    """With a dead time: what has been taken off for the followed key rounds and the other vetoes."""
    second_scores: Scores | None = None
    """With both bases and no sample: those of the key in X. `scores` are then those of the key in Z."""
    announced_sums: list[int] | None = None
    """With both bases and no sample: the sum for Z and that for X, which Bob announces."""

    def _figures(self) -> dict[str, object]:
        names = ("key_length", "forecast_length", "rounds", "error_rate", "stale")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, repr=False)
class OptimizedResult(KeyRateResult):
    """The best settings found, and their certified result."""

    scenario: dict[str, Any] = field(default_factory=dict)
    """The given scenario with the best settings in place; it gives this result alone."""
    settings: dict[str, float] = field(default_factory=dict)
    """The best value of each free key, such as `source.intensities.signal.mean_photons`."""
    start_key_rate: float = 0.0
    """The certified rate at the given settings, which `key_rate` is never below."""

    def _figures(self) -> dict[str, object]:
        return super()._figures() | {"start_key_rate": self.start_key_rate}

    def _details(self) -> dict[str, object]:
        return dict(self.settings)


@dataclass(frozen=True, repr=False)
class Verification(Displayed):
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
    regime: Literal["asymptotic", "finite"] = "asymptotic"
    key_length: int | None = None
    """For a plan: its forecast. What is proven are its scores."""
    renyi_order: float | None = None
    named_assumptions: list[Assumption] = field(default_factory=list)
    """`assumptions`, each with its name."""
    warnings: list[str] = field(default_factory=list)
    """Those of `notes` that bear on the result."""
    table_forms: list[str] = field(default_factory=list)
    """For a plan: the forms of a run's table that it can score, the finest first."""

    def _figures(self) -> dict[str, object]:
        return _claim(self.regime, self.key_rate, self.key_length)


def _claim(regime: str, key_rate: float, key_length: int | None) -> dict[str, object]:
    """A forecast must not pass for a proven length."""
    return {"key_rate": key_rate} if regime == "asymptotic" else {"forecast key_length": key_length}
