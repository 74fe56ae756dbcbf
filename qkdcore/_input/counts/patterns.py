"""Click patterns written as bit strings, such as 0100, turned into the names of outcomes."""

import re
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._input.scenario.values import described
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import Grid, Line

_ACTIVE = names.LETTERED_DETECTORS["active"]
_FEWEST_PATTERNS = 6  # the clicks within one basis
_AROUND_BITS = frozenset(["n", "b", "p", "c", "count", "counts", "click", "clicks", "pattern", "basis"])


class _Pattern(NamedTuple):
    bits: str
    basis: str | None


def as_detector_order(value: object) -> list[str]:
    """The detector of each bit from left to right: four polarizations, or the two active detectors."""
    text = value[0] if isinstance(value, list) and len(value) == 1 else value
    listed = re.findall(r"\w/\w|\w", text) if isinstance(text, str) else value
    if isinstance(listed, list) and all(isinstance(name, str) for name in listed):
        order = [names.detector_name(name) or name.strip().upper() for name in listed]
        if sorted(order) in (sorted(each) for each in ("HVDA", "HVRL", "DARL", _ACTIVE)):
            return order
    raise ValueError(
        f'expected the detector of each bit from left to right, as HVDA or "H/D, V/A", got {described(value)}'
    )


def with_named_patterns(grid: Grid, order: tuple[str, ...] | None) -> Grid:
    """The grid with its row or column of bit strings named, or the same grid if it has none."""
    named = {names.outcome_name(cell) for line in grid.lines for cell in line.cells if cell[:1].isalpha()}
    if "HV" in named:
        return grid
    side, line, patterns = max(
        ((side, line, _patterns(line)) for side in (grid, grid.transposed()) for line in side.lines),
        key=lambda found: len(set(found[2].values())),
    )
    if len(set(patterns.values())) < _FEWEST_PATTERNS:
        return grid
    if order is None:
        raise side.error(
            "these look like click patterns; state the detector of each bit from left to right, "
            "as counts.detector_order: HVDA",
            line,
        )
    texts = {}
    for index, pattern in patterns.items():
        if len(pattern.bits) > len(order) or (pattern.basis is None) == (len(order) == 2):
            form = "two bits and Bob's basis, as Z01" if len(order) == 2 else "four bits, as 0100"
            raise side.error(f"with the detectors {', '.join(order)}, a pattern is {form}", line, index)
        position = (line.number, index) if side is grid else (grid.lines[index].number, line.number - 1)
        texts[position] = _outcome(pattern, order)
    return grid.rewritten(texts)


def _patterns(line: Line) -> dict[int, _Pattern]:
    """The patterns of a line that holds no other number."""
    found = {}
    for index, written in enumerate(line.cells):
        cell = written.removesuffix(".0")
        core = [word for word in names.words(cell.removeprefix("0b")) if word not in _AROUND_BITS]
        bits = "".join(word for word in core if word.isdigit())
        rest = "".join(word for word in core if not word.isdigit())
        if re.fullmatch("[01]{1,4}", bits) and "." not in cell and rest in ("", "z", "x"):
            found[index] = _Pattern(bits, names.basis_name(rest))
        elif holds_number(cell):
            return {}
    return found


def _outcome(pattern: _Pattern, order: tuple[str, ...]) -> str:
    bits = pattern.bits.zfill(len(order))  # a spreadsheet drops leading zeros
    clicked = [detector for detector, bit in zip(order, bits, strict=True) if bit == "1"]
    if pattern.basis is None:
        return "".join(clicked) or "none"
    states = dict(zip(_ACTIVE, "HV" if pattern.basis == "Z" else "DA", strict=True))
    return "".join(states[detector] for detector in clicked) or f"none_{pattern.basis}"
