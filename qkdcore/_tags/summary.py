"""What a tally saw, for a person."""

from pathlib import Path
from typing import Any

from qkdcore._input.text import printable
from qkdcore._report.terminal import _section, _table, _wrapped


def describe_tally(seen: dict[str, Any], output: Path) -> str:
    figures = {
        "Clicks": f"{seen['clicks']:,}",
        "Outside the window": f"{seen['outside_share']:.2%}",
        "Vetoed rounds that click": f"{seen['vetoed_rounds']:,}",
        "Key rounds": f"{seen['key_rounds']:,}",
    }
    if seen["followed"] is not None:
        figures["Followed key rounds"] = f"{seen['followed']:,}"
    if seen.get("alice_followed") is not None:
        figures["Followed at Alice's"] = f"{seen['alice_followed']:,}"
    if seen["tags_beyond_run"]:
        figures["Tags before or after"] = f"{seen['tags_beyond_run']:,}"
    if ignored := seen["ignored_tags"]:
        figures["Ignored tags"] = printable(", ".join(f"{n:,} on {name}" for name, n in ignored.items()))
    return "\n".join(
        [
            _wrapped(f"Counted {seen['rounds']:,} rounds into {output}."),
            *(_wrapped(text, "Warning: ", 9) for text in seen["warnings"]),
            "",
            *_table(figures),
            "",
            *_detector_lines(seen["detectors"]),
            *_section("Notes:", seen["notes"]),
        ]
    )


def describe_offset(found: dict[str, Any]) -> str:
    figures = {
        "Coincidences": f"{found['coincidences']:,}",
        "Accidentals among them": f"{found['accidentals']:,.1f}",
    }
    warnings = [_wrapped(text, "Warning: ", 9) for text in found["warnings"]]
    return "\n".join(
        [f"For `qkdcore tally`: --delay alice={found['delay']}", *warnings, "", *_table(figures)]
    )


def _detector_lines(detectors: dict[str, dict[str, Any]]) -> list[str]:
    rows = [["Detector", "Channel", "Clicks per second", "Shortest gap", "Outside the window"]]
    for name, each in detectors.items():
        gap = "-" if each["shortest_gap_ns"] is None else f"{each['shortest_gap_ns']:,.3f} ns"
        channels = printable(", ".join(each["channels"]), 30) or "-"
        rows.append(
            [printable(name), channels, f"{each['rate_hz']:,.0f}", gap, f"{each['outside_share']:.2%}"]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
