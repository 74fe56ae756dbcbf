"""Finds the mode that channel.signal_mode names: by its label, its place on an axis, or its number."""

import contextlib
import re

from qkdcore._errors import InputError
from qkdcore._input.efficiency.table import EfficiencyTable
from qkdcore._input.names import folded
from qkdcore._input.tables.cells import parse_coordinate
from qkdcore._input.text import quoted

_ORDINAL = re.compile(r"mode(\d{1,9})")


def axis_value(written: str | float | None) -> float | None:
    """The place on an axis that is named by 400 or by "delay=400"."""
    if isinstance(written, str):
        return _number(written.rpartition("=")[2]) if "=" in written else None
    return written


def find_signal_mode(written: str | float, table: EfficiencyTable) -> tuple[int, str | None]:
    """The mode's index, and a note if the reading needs one."""
    labels = table.labels or tuple(f"mode {mode + 1}" for mode in range(len(table.modes)))
    shown = quoted(written) if isinstance(written, str) else f"{written:.15g}"
    note = None
    if isinstance(written, str):
        found = _by_label(folded(written), labels)
        if not found and (ordinal := _ORDINAL.fullmatch(folded(written))):
            found = _by_number(int(ordinal[1]), labels)
    else:
        found = _on_axes(written, table.axes)
        counted = [] if table.curves else _by_number(written, labels)
        if counted and not found and table.axes:
            note = f"channel.signal_mode: {shown} is on no axis, so it counts modes: {labels[counted[0]]}."
        found = sorted({*found, *counted})
    if len(found) > 1:
        readings = " or ".join(f'"mode {mode + 1}" ({labels[mode]})' for mode in found[:3])
        raise InputError(f"channel.signal_mode: {shown} may be {readings}; write one of these")
    if not found:
        raise InputError(
            f"channel.signal_mode: there is no mode {shown}. The {len(labels):,} modes run from "
            f'{quoted(labels[0])} to {quoted(labels[-1])}; give a label, a value on the axis, or "mode N"'
        )
    return found[0], note


def _by_label(written: str, labels: tuple[str, ...]) -> list[int]:
    """A label, or some of its coordinates, each with or without its name."""
    exact = [mode for mode, label in enumerate(labels) if folded(label) == written]
    if exact:
        return exact
    wanted = {_coordinate(part) for part in written.split(",")}
    found = []
    for mode, label in enumerate(labels):
        parts = {_coordinate(folded(part)) for part in label.split(", ")}
        if wanted <= parts | {("", value) for _, value in parts}:
            found.append(mode)
    return found


def _coordinate(part: str) -> tuple[str, str | float]:
    name, _, value = part.rpartition("=")
    number = _number(value)
    return re.sub(r"[(\[].*", "", name), value if number is None else number


def _on_axes(value: float, axes: tuple[list[str], ...]) -> list[int]:
    return [mode for axis in axes for mode, text in enumerate(axis) if _number(text) == value]


def _by_number(number: float, labels: tuple[str, ...]) -> list[int]:
    return [int(number) - 1] if number == int(number) and 1 <= number <= len(labels) else []


def _number(text: str) -> float | None:
    with contextlib.suppress(ValueError):
        return parse_coordinate(text.strip(), "," if "," in text else ".")
    return None
