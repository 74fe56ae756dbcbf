"""A study as plain values: every point's scenario and result, and how to show them."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qkdcore._model.scenario import Counts, Scenario
from qkdcore._result import KeyLengthResult, KeyRateResult

if TYPE_CHECKING:
    from qkdcore._observations import Observations
    from qkdcore._store.stages import Failure

Sections = dict[str, dict[str, Any]]
Axis = dict[str, list[float]]  # keys that move together, with their values

# The keys that may name a table.
EFFICIENCY_KEYS = ("receiver.efficiency", "alice.efficiency")
CURVE_KEYS = (
    "channel.transmission",
    "channel.loss_db",
    "channel.alice_transmission",
    "channel.alice_loss_db",
)

_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w+$")  # and no number or parameter


@dataclass(frozen=True)
class Point:
    scenario: Scenario  # in a study of minima, only its receiver and analysis count
    parameters: dict[str, float]  # the named parameters that the scenario uses
    swept: dict[str, float]  # the first is the figure's horizontal axis
    time_range: tuple[float, ...] | None = (
        None  # of a channel's curve, of which the scenario keeps only durations
    )

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {value!r}" for key, value in self.swept.items()) or "the point"


@dataclass(frozen=True)
class Curve:
    name: str  # of its files
    label: str = ""
    panel: str = ""
    folder: str = ""  # that the paths in `sections` start from
    sections: Sections = field(default_factory=dict)  # as written, with names in place of some numbers
    parameters: dict[str, float] = field(default_factory=dict)
    witness: tuple[str, int] | None = None  # in a study of minima, with its highest photon number
    points: tuple[Point, ...] = ()
    of_alice: bool = False  # in the jobs for the POVM and the minima of her station

    @property
    def is_entangled(self) -> bool:
        return "alice" in self.sections

    @property
    def title(self) -> str:
        return ": ".join(filter(None, (self.panel, self.label)))

    @property
    def scenarios(self) -> dict[str, Scenario]:
        return {point.name: point.scenario for point in self.points}

    @property
    def optimizes(self) -> bool:
        return "optimize" in self.sections

    def tables(self, key: str) -> list[str]:
        """The paths under a key such as `counts.file`, as the config has them."""
        section, _, name = key.partition(".")
        written = self.sections.get(section, {}).get(name)
        if isinstance(written, dict):  # each detector may have a file of its own
            return [each for each in written.values() if is_path(each)]
        return [written] if isinstance(written, str) and (section != "channel" or is_path(written)) else []


@dataclass(frozen=True)
class Run:
    """A measured run, and the plan that is to score it."""

    name: str  # of its result's file
    file: str
    sha256: str
    plan: str
    plan_sha256: str
    reading: dict[str, Any]  # how the table is written
    leak: int | None
    no_leak_reason: str = ""


@dataclass(frozen=True)
class Style:
    x_label: str | None = None
    y_label: str | None = None
    x_scale: str = "linear"
    y_scale: str = "linear"
    squashing_line: bool = False


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    style: Style
    curves: tuple[Curve, ...] = ()
    axes: tuple[Axis, ...] = ()  # a curve's points are their product
    is_map: bool = False  # whether the first two axes make a heat map
    runs: tuple[Run, ...] | None = None  # set, in place of curves, for a study of measured runs
    notes: tuple[str, ...] = ()  # what its folder of runs and its table of leaks do not have in common

    @property
    def witness(self) -> str | None:
        return next((curve.witness[0] for curve in self.curves if curve.witness), None)

    @property
    def has_rates(self) -> bool:
        return bool(self.curves) and not self.witness

    @property
    def scenarios(self) -> list[Scenario]:
        return [point.scenario for curve in self.curves for point in curve.points]


@dataclass(frozen=True)
class Rated:
    point: Point  # at its best settings, if it was optimized
    result: "KeyRateResult | Failure"
    certificate: str = ""
    stage_file: str = ""  # the same under each stage's folder
    settings: dict[str, float] = field(default_factory=dict)
    observations: "Observations | Failure | None" = None  # for the squashing line only


@dataclass(frozen=True)
class Scored:
    run: Run
    result: "KeyLengthResult | Failure"
    plan: str  # the archived copy, or "" if the run has no length


def describe_point(study: Study, curve: Curve, point: Point) -> str:
    where = [f"study {study.name}"]
    where += [f'{kind} "{name}"' for kind, name in (("panel", curve.panel), ("curve", curve.label)) if name]
    return ", ".join([*where, point.name] if point.swept else where)


def has_simulated_counts(scenario: Scenario) -> bool:
    """Of a paper's table of pairs, which lacks the multiple clicks. Any rate from it is a forecast."""
    return isinstance(scenario.data, Counts) and scenario.data.has_simulated_multiples


def is_forecast(scenario: Scenario) -> bool:
    return bool(scenario.finite) or has_simulated_counts(scenario)


def is_path(value: object) -> bool:
    return isinstance(value, str) and bool(_PATH.search(value))


def file_name(text: str) -> str:
    """Any text in a-z, 0-9 and hyphens: "η₂ = 0.8" gives eta2-0-8."""
    text = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", text)  # or 10¹² would be 1012
    spelled = re.sub(
        r"[α-ω]",
        lambda letter: unicodedata.name(letter[0]).split()[-1].lower(),
        unicodedata.normalize("NFKD", text).lower(),
    )
    return "-".join(re.findall(r"[a-z0-9]+", re.sub("[\u0300-\u036f']", "", spelled)))[:80]
