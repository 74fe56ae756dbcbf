"""The page of `qkdcore report`: the findings, in words, tables and figures."""

import json
import math
import shlex
import textwrap
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from qkdcore._advice.budget import Budget, Cost
from qkdcore._advice.flaw_removals import Change, Gain, with_more_isolation
from qkdcore._advice.isolation import SLIGHT_COST, Isolation
from qkdcore._caveats.limiting_modes import worst_modes
from qkdcore._caveats.sides import NamedSide, named_sides
from qkdcore._findings import BestFit, Findings
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._observations import row_label
from qkdcore._report import devices
from qkdcore._report.devices import number
from qkdcore._report.html import Table, data_url, printable, render
from qkdcore._report.not_covered import not_covered
from qkdcore._report.report_figures import draw_budget, draw_detectors, draw_fit
from qkdcore._report.terminal import at_least

_WORST_CELLS = 5
_ROUGH = 0.1  # of the rate: a simulated channel that differs by more is a poor likeness of the counts
_TOPICS = {
    "source": "The source",
    "receiver": "The receiver",
    "protocol": "The protocol",
    "observations": "The observations",
}
_COSTS: dict[Cost, tuple[str, str]] = {
    "several_photons": (
        "Pulses of several photons",
        "Key rounds that cannot be shown to come from a pulse of one photon or none. Eve may know them all.",
    ),
    "phase_errors": (
        "Phase errors",
        "What Eve may know of the rest, given the errors in the check basis and the flaws of the devices.",
    ),
    "dead_time": (
        "Dead time",
        "What Eve may learn by probing which detector is dead: a bit or more for each key round that a click "
        "in the other arm follows. Vetoed rounds are lost before this, as they are never key rounds.",
    ),
    "error_correction": (
        "Error correction",
        "The bits that Alice and Bob disclose to make their keys agree.",
    ),
    "finite_size": (
        "Finite size",
        "The price of a finite run: the same rounds would give this much more as part of an endless one, "
        "which can also disclose a sample for free.",
    ),
}
_CHANGES = {
    "mismatch": "No mismatch between the detectors",
    "efficiency_tolerance": "Efficiencies known exactly",
    "efficiency_errors": "Efficiencies known exactly",
    "intensity_tolerance": "Intensities known exactly",
    "dark_count_tolerance": "Dark counts known exactly",
    "state_tolerance": "Alice's states known exactly",
    "unknown_optics": "Bob's optics known to be ideal",
    "tilted_optics": "No tilt or leak in the analysers",
    "tilted_states": "No tilt in Alice's states",
    "afterpulses": "No afterpulses",
    "hold_off": "No hold-off",
    "dead_time": "No dead time",
    "swapping": "Bob swaps his detectors at random",
    "trojan_light": "No Trojan light",
    "state_leak": "No side channel that shows the state",
    "intensity_leak": "No side channel that shows the intensity",
    "patterning": "No patterning",
    "phase": "A fully random phase",
    "memory": "No memory in the source",
    "rounds": "Ten times the rounds",
    "counts": "Ten times the rounds: every count of the table times ten",
}


class Headline(NamedTuple):
    kind: str  # certified, forecast or none
    status: str
    amount: str
    meaning: str


def headline(findings: Findings) -> Headline:
    verification, budget, reason = findings.verification, findings.budget, findings.no_key_reason
    is_completed = (
        isinstance(findings.scenario.data, Counts) and findings.scenario.data.has_simulated_multiples
    )
    if reason:
        if findings.run and budget and budget.costs.get("finite_size"):
            reason += " An endless run with these statistics would give a key: this one is too short."
        if findings.run:
            return Headline("none", "Key length of this run", "No key", reason)
        status = (
            "Forecast, and no security claim"
            if findings.scenario.finite or is_completed
            else "Asymptotic key rate"
        )
        return Headline("none", status, "No key", reason)
    if findings.run:
        return Headline(
            "certified",
            "Certified key length",
            f"{findings.run.length.key_length:,} bits",
            "The key of this run may be hashed to this length, if the assumptions on this page hold.",
        )
    if findings.scenario.finite:
        return Headline(
            "forecast",
            "Forecast, and no security claim",
            f"{verification.key_length:,} bits",
            "This is what the planned run should give. The plan's proof holds, but only the counts of a run "
            "made after the plan give a length to hash a key to.",
        )
    if is_completed:
        return Headline(
            "forecast",
            "Forecast, and no security claim",
            f"about {at_least(verification.key_rate)} bits per round",
            "This is the asymptotic rate of a table whose multiple clicks were simulated, and not counted.",
        )
    return Headline(
        "certified",
        "Certified asymptotic key rate",
        f"at least {at_least(verification.key_rate)} bits per round",
        "The rate holds for an endless run, if the assumptions on this page hold. It is no key length.",
    )


def warnings_of(findings: Findings) -> list[str]:
    """A run's own, and then those of its plan."""
    if findings.run is None:
        return findings.verification.warnings
    own = findings.run.length.warnings
    return [*own, *(f"About the plan: {each}" for each in findings.verification.warnings if each not in own)]


def describe_report(findings: Findings, page: Path) -> str:
    """For the terminal."""
    result = headline(findings)
    lines = [f"{result.status}: {result.amount}", *(f"Warning: {each}" for each in warnings_of(findings))]
    return "\n".join([*(textwrap.fill(str(printable(line)), 100) for line in lines), f"Wrote {page}."])


def render_report(findings: Findings, page_name: str) -> str:
    scenario, run = findings.scenario, findings.run
    result = run.length if run else findings.verification
    is_entangled = isinstance(scenario.source, Pairs)
    topics = _TOPICS | ({"receiver": "The two stations"} if is_entangled else {})
    assumed = {
        title: {item["name"]: item["text"] for item in result.named_assumptions if item["topic"] == topic}
        for topic, title in topics.items()
    }
    subject = (
        f"Key report: {run.file.name} under {findings.file.name}"
        if run
        else f"Key report: {findings.file.name}"
    )
    return render(
        "report.html",
        title=subject,
        date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        findings=findings,
        headline=headline(findings),
        warnings=warnings_of(findings),
        notes=[note for note in result.notes if note not in result.warnings],
        main_figures=_main_figures(findings),
        budget=findings.budget and _budget(findings.budget, is_entangled),
        is_entangled=is_entangled,
        costs=_costs(findings),
        textbook=_textbook(findings),
        sides=[_side(side, scenario) for side in named_sides(scenario)],
        fit=findings.fit and _fit(findings.fit, scenario),
        channel=isinstance(scenario.data, Channel) and _channel(scenario, scenario.data),
        source_facts=devices.source_facts(scenario.source),
        source_tables=devices.source_tables(scenario.source),
        security=_security(findings),
        assumed={title: items for title, items in assumed.items() if items},
        not_covered=list(not_covered(scenario)),
        commands=_commands(findings, page_name),
    )


def _side(side: NamedSide, scenario: Scenario) -> dict[str, Any]:
    receiver = side.receiver
    limiting = worst_modes(receiver) if len(receiver.modes) > 1 else {}
    return {
        "title": f"{side.person}'s {'station' if receiver.is_station else 'receiver'}",
        "receiver": receiver,
        "figure": data_url(draw_detectors(receiver, list(limiting)), "svg+xml"),
        "limiting": list(limiting.values()),
        "facts": devices.receiver_facts(receiver, scenario.source),
        "tables": devices.receiver_tables(receiver, side.person),
    }


def _main_figures(findings: Findings) -> dict[str, str]:
    scenario, run, verification = findings.scenario, findings.run, findings.verification
    rate, figures = (run.length if run else verification).key_rate, {}
    if scenario.finite:
        figures["Rounds"] = f"{run.length.rounds if run else scenario.finite.rounds:,}"
        figures["Bits per round"] = at_least(rate, 4)
    if clock := scenario.source.clock_rate_hz:
        figures["Bits per second"] = f"{float(at_least(rate * clock, 4)):,.12g}"
    detected = "Coincidences" if isinstance(scenario.source, Pairs) else "Detected"
    figures[f"{detected} per round"] = number(findings.detection_probability, 4)
    if findings.error_rate:
        figures["Error rate"] = f"{findings.error_rate:.2%}"
    if run:
        figures["The plan's forecast"] = f"{verification.key_length:,} bits"
    return figures


def _budget(budget: Budget, is_entangled: bool) -> dict[str, Any]:
    shown = {
        cost: bits for cost, bits in budget.costs.items() if not (is_entangled and cost == "several_photons")
    }

    def row(name: str, meaning: str, bits: int, sign: str = "") -> list[str]:
        return [name, meaning, f"{sign if bits else ''}{bits:,}"]

    rows = [row("Key rounds", "Rounds whose bit is kept and not disclosed: the raw key.", budget.key_rounds)]
    for cost, bits in shown.items():
        name, meaning = _COSTS[cost]
        if cost == "phase_errors" and is_entangled:
            meaning = (
                "What Eve may know of them, given the errors in the check basis, the multiple clicks and "
                "the flaws of both stations."
            )
        if cost == "error_correction" and bits < budget.leak:
            meaning += f" It needs {budget.leak:,} bits, which is more than is left."
        if cost == "finite_size" and not budget.key:
            meaning += " It takes all that is left." if bits else " Nothing is left to pay it with."
        rows.append(row(name, meaning, bits, "−"))
    rows.append(row("Key", "", budget.key))
    costs = {_COSTS[cost][0]: bits for cost, bits in shown.items()}
    drawn = draw_budget(("Key rounds", budget.key_rounds), costs, ("Key", budget.key))
    table = Table(["Part", "What it is", "Bits"], rows, (2,), totals=(0, len(rows) - 1))
    return {"figure": data_url(drawn, "svg+xml"), "table": table, "rounds": f"{budget.rounds:,}"}


def _costs(findings: Findings) -> dict[str, Any]:
    gains, stand_in, isolation = findings.costs
    relative = [gain.rank[0] for gain in gains]
    longest = max((each for each in relative if math.isfinite(each)), default=0.0)
    rows = [
        {
            "name": _change_name(gain.change),
            "edits": _edits(gain.change.edits),
            "remark": gain.change.remark,
            "is_simulated": bool(stand_in) and gain.change.is_hardware,
            "refusal": gain.refusal,
            "length": "" if gain.key_length is None else f"{gain.key_length:,}",
            "rate": "" if gain.key_rate is None else at_least(gain.key_rate),
            "gain": _gain(gain),
            "bar": round(100 * min(share / (longest or 1.0), 1), 1) if share > 0 else 0,
        }
        for gain, share in zip(gains, relative, strict=True)
    ]
    simulated = stand_in and {
        "edits": _edits(stand_in.change.edits),
        "refusal": stand_in.refusal,
        "rate": at_least(stand_in.key_rate or 0.0),
        "is_rough": not math.isclose(stand_in.key_rate or 0.0, stand_in.before, rel_tol=_ROUGH),
    }
    as_stated = stand_in.before if stand_in else gains[0].before if gains else 0.0
    return {
        "rows": rows,
        "stand_in": simulated,
        "before": at_least(as_stated),
        "isolation": isolation and _isolation(findings.scenario, isolation),
    }


def _change_name(change: Change) -> str:
    if not change.station:
        return _CHANGES[change.name]
    return f"{_CHANGES[change.name]} at {change.station}'s station"


def _isolation(scenario: Scenario, isolation: Isolation) -> dict[str, Any]:
    more_db, slight = isolation.more_db, f"{SLIGHT_COST:.0%}"
    if not more_db:
        return {"verdict": f"Trojan light already costs under {slight} of the key."}
    if isolation.is_enough:
        verdict = f"{more_db} dB more isolation would bring the cost of Trojan light under {slight}."
        remark = "That is for the way in and the way out together"
    else:
        verdict = f"Even with {more_db} dB more isolation, Trojan light would cost {isolation.cost:.1%}."
        remark = "However little comes back, it may show the state of an empty pulse, which then earns no key"
    return {
        "verdict": verdict,
        "remark": remark,
        "edits": _edits(with_more_isolation(scenario, more_db).edits),
    }


def _textbook(findings: Findings) -> dict[str, str]:
    textbook, run = findings.textbook, findings.run
    if textbook.key_rate is None or textbook.formula is None:
        return {}
    own = run.length if run else findings.verification
    if textbook.key_length is None:
        amounts = [f"{rate} bits per round" for rate in (number(textbook.key_rate), at_least(own.key_rate))]
    else:
        amounts = [f"{length:,} bits" for length in (textbook.key_length, own.key_length)]
    return {"Formula": textbook.formula, "Its figure": amounts[0], "The result of this page": amounts[1]}


def _gain(gain: Gain) -> str:
    if gain.key_rate is None:
        return "no result"
    if not gain.key_rate:
        return "no key"
    if not gain.before:
        return "gives a key"
    share = gain.rank[0]
    if abs(share) < 5e-4:
        return "under 0.1%"
    return f"{share + 1:,.0f} times" if share >= 9 else f"{share:+.1%}".replace("-", "−")


def _edits(edits: Mapping[str, Any]) -> list[str]:
    """As a scenario file would have them."""
    return [
        f"without {key}" if value is None else f"{key}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in edits.items()
    ]


def _fit(fit: BestFit, scenario: Scenario) -> dict[str, Any]:
    rows = [
        [
            row_label(scenario.source, (cell.intensity, cell.sent)),
            cell.event,
            f"{cell.counted:,}",
            f"{cell.expected:,.1f}",
            f"{math.copysign(math.sqrt(2 * max(cell.nats, 0)), cell.counted - cell.expected):+.1f}".replace(
                "-", "−"
            ),
        ]
        for cell in sorted(fit.cells, key=lambda cell: -cell.nats)[:_WORST_CELLS]
    ]
    sides = ["Alice saw", "Bob saw"] if isinstance(scenario.source, Pairs) else ["Alice sent", "Outcome"]
    headings = [*sides, "Counted", "Best fit", "Standard deviations"]
    return {
        "figure": data_url(draw_fit(fit), "svg+xml"),
        "table": Table(headings, rows, (2, 3, 4), caption="The cells that lie furthest from the fit"),
        "nats": f"{fit.nats:,.1f}",
        "limit": f"{fit.limit:,.0f}",
    }


def _loss(channel: Channel) -> str:
    if channel.curve:
        durations, transmissions = zip(*channel.curve, strict=True)
        loss = (
            f"a transmission from {number(min(transmissions), 4)} to {number(max(transmissions), 4)}, in "
            f"{len(durations):,} moments over {number(sum(durations))} s"
        )
    elif channel.distance_km is not None:
        loss = f"{number(channel.distance_km)} km at {number(channel.loss_db_per_km)} dB/km"
    elif channel.loss_db is not None:
        loss = f"{number(channel.loss_db)} dB"
    else:
        loss = f"a transmission of {number(channel.transmission or 0.0)}"
    return loss


def _channel(scenario: Scenario, channel: Channel) -> dict[str, str]:
    facts, source = {}, scenario.source
    if isinstance(source, Pairs):
        facts["Pairs per round"] = (
            f"{number(source.pairs_per_round)}, {'thermal' if source.is_thermal else 'Poisson'}"
        )
    for side in named_sides(scenario):
        assert side.arm is not None
        where, mode = f" on {side.person}'s side" if side.receiver.is_station else "", side.arm.signal_mode
        facts[f"Loss{where}"] = _loss(side.arm)
        if len(side.receiver.modes) > 1:
            facts[f"The signal's mode{where}"] = (
                "spread evenly over all" if mode is None else side.receiver.label(mode)
            )
    facts["Depolarization"] = number(channel.depolarization)
    facts["Misalignment"] = f"{number(channel.misalignment_deg)}°"
    if channel.resend_probability:
        facts["Intercepted and resent"] = (
            f"{number(channel.resend_probability)} of the pulses, with {channel.resend_photons} photons"
        )
    return facts


def _security(findings: Findings) -> dict[str, str]:
    scenario, verification, facts = findings.scenario, findings.verification, {}
    if finite := scenario.finite:
        facts = {
            "Secrecy": f"{number(finite.secrecy)}: the key's distance from one that Eve knows nothing of",
            "Correctness": f"{number(finite.correctness)}: the chance that the keys differ unnoticed",
            "Planned rounds": f"{finite.rounds:,}",
            "Key rounds disclosed as a sample": f"{number(100 * finite.test_fraction)}%",
            "Rényi order of the proof": f"1 + {number((verification.renyi_order or 1) - 1, 4)}",
        }
        if finite.key_rounds:
            facts["Planned key rounds"] = f"{finite.key_rounds:,}"
        if finite.max_rounds:
            facts["Allowed stops"] = (
                f"each multiple of {finite.frame_rounds:,} rounds, up to {finite.max_rounds:,}"
            )
    else:
        facts["Regime"] = "asymptotic, so there is no secrecy or correctness parameter"
        if not isinstance(scenario.data, Channel):
            facts["Confidence intervals fail with"] = f"at most {number(scenario.data.failure_probability)}"
    if findings.run:
        facts["Leak of error correction"] = f"{findings.run.length.leak:,.15g} bits, as given"
    else:
        facts["Error correction"] = (
            f"{number(scenario.analysis.error_correction_efficiency)} times the Shannon limit"
        )
    return facts | {"Analysis": verification.analysis}


def _commands(findings: Findings, page_name: str) -> list[str]:
    def path(name: str) -> str:
        return f"./{name}" if name.startswith("-") else name

    file, run = path(findings.file.name), findings.run
    report = ["qkdcore", "report", file, "--output", path(page_name)]
    if run is None:
        return list(map(shlex.join, (["sha256sum", file], ["qkdcore", "verify", file], report)))
    counts, options = (
        path(run.file.name),
        ["--leak", repr(run.length.leak).removesuffix(".0"), *_flags(run.reading)],
    )
    commands = (
        ["sha256sum", file, counts],
        ["qkdcore", "verify", file],
        ["qkdcore", "length", file, counts, *options],
        [*report, "--run", counts, *options],
    )
    return list(map(shlex.join, commands))


def _flags(reading: Mapping[str, Any]) -> list[str]:
    """The options of `qkdcore length` that read a run in the same way."""
    flags = []
    for key, given in reading.items():
        if isinstance(given, Mapping):
            values = [f"{heading}={meaning}" for heading, meaning in given.items()]
        elif given:
            values = [given if isinstance(given, str) else ",".join(given)]
        else:
            continue
        flags += [f"--{key.replace('_', '-')}={value}" for value in values]
    return flags
