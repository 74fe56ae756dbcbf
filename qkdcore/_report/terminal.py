"""What the command line shows to a person."""

import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from qkdcore._result import KeyRateResult, Verification

_WIDTH = 100
_QUIET_SECONDS = 1.0


def at_least(value: float, digits: int = 6) -> str:
    """A lower bound, rounded down: what is printed must be as true as what was proven."""
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(value)):.{digits}g}"


def at_most(value: float, digits: int = 6) -> str:
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(value)):.{digits}g}"


def _section(title: str, sentences: list[str]) -> list[str]:
    wrapped = [textwrap.fill(s, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for s in sentences]
    return ["", title, *wrapped] if sentences else []


def _table(rows: dict[str, str]) -> list[str]:
    return [f"  {name:<26}{value}" for name, value in rows.items()]


def describe_rate(result: KeyRateResult) -> str:
    headline = f"Key rate: at least {at_least(result.key_rate)} bits per round (certified)"
    if result.no_key_reason:
        headline = textwrap.fill(f"No key (key rate 0). {result.no_key_reason}", _WIDTH)
    rows = {
        "Error rate": f"{result.error_rate:.3%}",
        "Detection probability": f"{result.detection_probability:.4g} per round",
        "Privacy amplification": f"at least {at_least(result.privacy_amplification)} bits per round",
        "Error correction leak": f"at most {at_most(result.leak)} bits per round",
        **{
            f"P(photons <= {photons})": f"at least {at_least(bound, 10)}"
            for photons, bound in result.photon_number_bounds.items()
            if bound > 0
        },
        "Analysis": result.analysis,
    }
    return "\n".join(
        [
            headline,
            "",
            *_table(rows),
            *_section("Modes that limit the rate, worst first:", result.limiting_modes),
            *_section("Assumptions:", result.assumptions),
            *_section("Notes:", result.notes),
        ]
    )


def describe_verification(verification: Verification) -> str:
    headline = f"Verified: the key rate is at least {at_least(verification.key_rate)} bits per round"
    return "\n".join(
        [
            headline,
            *_section("Proven for:", [verification.scenario, f"Analysis: {verification.analysis}."]),
            *_section("Assumptions:", verification.assumptions),
            *_section("Notes:", verification.notes),
        ]
    )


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
