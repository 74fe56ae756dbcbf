"""What the command line shows to a person."""

import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from qkdcore._result import KeyLengthResult, KeyRateResult, OptimizedResult, TextbookFigure, Verification

_WIDTH = 100
_QUIET_SECONDS = 1.0
_PAPERS_TABLE = "simulated_multiple_clicks"  # the assumption of a table with only coincidences and singles

_Result = KeyRateResult | KeyLengthResult | Verification


def at_least(value: float, digits: int = 6) -> str:
    """A lower bound, rounded down: what is printed must be as true as what was proven."""
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(value)):.{digits}g}"


def at_most(value: float, digits: int = 6) -> str:
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(value)):.{digits}g}"


def _as_text(sentence: str) -> str:
    """A stored name must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in sentence)


def _section(title: str, sentences: list[str]) -> list[str]:
    return ["", title, *(_wrapped(sentence, "  - ", 4) for sentence in sentences)] if sentences else []


def _table(rows: dict[str, str]) -> list[str]:
    return [f"  {name:<26}{value}" for name, value in rows.items()]


def _per_second(bits: float | None) -> dict[str, str]:
    return {} if bits is None else {"Per second": f"at least {at_least(bits)} bits"}


def _wrapped(text: str, first: str = "", indent: int = 0) -> str:
    return textwrap.fill(
        _as_text(text), _WIDTH, initial_indent=first, subsequent_indent=" " * indent, break_on_hyphens=False
    )


def _head(headline: str, result: _Result, rows: dict[str, str]) -> list[str]:
    """The result, directly under it what bears on it, and then its main figures."""
    cutoff = [item["text"] for item in result.named_assumptions if item["name"] == "photon_cutoff"]
    lines = [_wrapped(headline), *(_wrapped(text, "Warning: ", 9) for text in [*cutoff, *result.warnings])]
    return [*lines, "", *_table(rows)] if rows else lines


def _assumes(result: _Result, name: str) -> bool:
    return any(item["name"] == name for item in result.named_assumptions)


def _notes(result: _Result) -> list[str]:
    return _section("Notes:", [note for note in result.notes if note not in result.warnings])


def _forms(forms: list[str]) -> list[str]:
    text = f"The plan can score these forms of table: {'; '.join(forms)}. Choose one before the run."
    return ["", _wrapped(text)] if forms else []


def _brief_assumptions(result: _Result) -> list[str]:
    topics: dict[str, list[str]] = {}
    for item in result.named_assumptions:
        topics.setdefault(item["topic"].capitalize(), []).append(item["brief"])
    return [
        "",
        "Assumptions (--json and `qkdcore report` state each in full):",
        *(_wrapped("; ".join(briefs), f"  {topic:<14}", 16) for topic, briefs in topics.items()),
    ]


def describe_rate(result: KeyRateResult) -> str:
    detection = "Coincidence probability" if _assumes(result, "untrusted_source") else "Detection probability"
    rows = {
        "Error rate": f"{result.error_rate:.3%}",
        detection: f"{result.detection_probability:.4g} per round",
    }
    if result.regime == "finite":
        headline = (
            f"Forecast: a key of {result.key_length:,} bits. The scores are certified; the forecast is no "
            "security claim."
        )
        no_key = "No key (forecast: 0 bits)."
        rows |= {
            "Forecast key rate": f"{at_least(result.key_rate)} bits per round",
            **(
                {}
                if result.bits_per_second is None
                else {"Forecast per second": f"{at_least(result.bits_per_second)} bits"}
            ),
            "Forecast leak": f"{at_most(result.leak)} bits per round",
        }
    elif _assumes(result, _PAPERS_TABLE):
        headline = f"Forecast: {at_least(result.key_rate)} bits per round. It is no security claim."
        no_key = "No key (forecast: 0 bits per round)."
        if result.bits_per_second is not None:
            rows["Forecast per second"] = f"{at_least(result.bits_per_second)} bits"
        rows["Forecast leak"] = f"{at_most(result.leak)} bits per round"
    else:
        headline = f"Key rate: at least {at_least(result.key_rate)} bits per round (certified)"
        no_key = "No key (key rate 0)."
        rows |= {
            **_per_second(result.bits_per_second),
            "Privacy amplification": f"at least {at_least(result.privacy_amplification)} bits per round",
            "Error correction leak": f"at most {at_most(result.leak)} bits per round",
        }
    for photons, bound in result.photon_number_bounds.items():
        if bound > 0:
            rows[f"P(photons <= {photons})"] = f"at least {at_least(bound, 10)}"
    if result.single_photon_yield is not None:
        rows["Single-photon yield"] = f"{result.single_photon_yield:.4g} in the worst case found (no bound)"
    if result.single_photon_error_rate is not None:
        rows["Single-photon error rate"] = (
            f"{result.single_photon_error_rate:.3%} in the check basis, there (no bound)"
        )
    lines = _head(f"{no_key} {result.no_key_reason}" if result.no_key_reason else headline, result, rows)
    lines += _textbook(result.textbook)
    lines += _section("Modes that limit the rate, worst first:", result.limiting_modes)
    lines += _forms(result.table_forms)
    return "\n".join([*lines, *_notes(result), *_brief_assumptions(result)])


def _textbook(figure: TextbookFigure | None) -> list[str]:
    if figure is None:
        return []
    if figure["key_rate"] is None:
        return ["", _wrapped(f"Textbook figure: none. {figure['note']}")]
    amount = f"{figure['key_rate']:.6g} bits per round"
    if figure["key_length"] is not None:
        amount = f"{figure['key_length']:,} bits"
    return ["", _wrapped(f"Textbook figure: {amount} ({figure['formula']}). {figure['note']}")]


def describe_optimum(result: OptimizedResult) -> str:
    width = max(map(len, result.settings), default=0) + 2
    settings = [
        f"  {key:<{width}}{'false' if value is False else format(value, '.6g')}"
        for key, value in result.settings.items()
    ]
    gain = (
        f"{result.key_rate / result.start_key_rate:.3g} times the key of"
        if result.start_key_rate
        else "No key came from"
    )
    headline = f"Best parameters found. {gain} the given ones."
    if not result.key_rate:
        headline = "No parameters that give a key were found. These came closest:"
    return "\n".join([headline, *settings, "", describe_rate(result)])


def describe_length(result: KeyLengthResult) -> str:
    headline = f"Key length: {result.key_length:,} bits (certified)"
    rows = {
        "Rounds": f"{result.rounds:,}",
        "Key rounds": f"{result.key_rounds:,}",
        "Error correction leak": f"{result.leak:,.15g} bits, as given",
        "Key rate": f"at least {at_least(result.key_rate)} bits per round",
        **_per_second(result.bits_per_second),
        "Forecast for such a run": f"{result.forecast_length:,} bits",
    }
    for name, rate in (
        ("Error rate", result.error_rate),
        ("Check-basis error rate", result.check_error_rate),
    ):
        if rate is not None:
            rows[name] = f"{rate:.3%}"
    if result.veto_cost:
        rows["Cost of the dead time"] = f"{result.veto_cost:,.0f} bits"
    if result.announced_sums:
        rows["Sums to announce"] = "{:,} bits for Z, and {:,} for X".format(*result.announced_sums)
    rows["Plan's SHA-256"] = result.plan_sha256
    if result.no_key_reason:
        headline = f"No key (length 0). {result.no_key_reason}"
    return "\n".join([*_head(headline, result, rows), *_notes(result), *_brief_assumptions(result)])


def describe_verification(verification: Verification) -> str:
    headline = f"Verified: the key rate is at least {at_least(verification.key_rate)} bits per round"
    if verification.regime == "finite":
        headline = (
            "Verified: the plan's scores hold. Its forecast, which is no security claim, is "
            f"{verification.key_length:,} bits."
        )
    elif _assumes(verification, _PAPERS_TABLE):
        headline = (
            "Verified: the proof holds for a table whose multiple clicks were simulated. Its "
            f"{at_least(verification.key_rate)} bits per round are a forecast, and no security claim."
        )
    lines = _head(headline, verification, {})
    lines += _section("Proven for:", [verification.scenario, f"Analysis: {verification.analysis}."])
    lines += _forms(verification.table_forms)
    return "\n".join([*lines, *_notes(verification), *_section("Assumptions:", verification.assumptions)])


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Show the current step and the time spent, on a terminal only, once the work has taken a while."""
    steps, done, start = ["starting"], threading.Event(), time.monotonic()

    def show() -> None:
        width, pause = 0, _QUIET_SECONDS
        while not done.wait(pause):
            line = f"[{time.monotonic() - start:.0f} s] {steps[-1]} ..."
            width, pause = max(width, len(line)), 0.2
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)

    ticker = threading.Thread(target=show, daemon=True)
    if sys.stderr.isatty():
        ticker.start()
    try:
        yield steps.append
    finally:
        done.set()
        if ticker.is_alive():
            ticker.join()
