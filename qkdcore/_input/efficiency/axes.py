"""The axes of an efficiency table. Values that stand in one row but on different axes are never one mode."""

import re
from collections import Counter, defaultdict
from itertools import combinations, pairwise

from qkdcore._errors import InputError
from qkdcore._input import names
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.layout import Layout, Series
from qkdcore._input.tables.cells import holds_number, is_index, parse_coordinate
from qkdcore._input.tables.grid import Grid, StoredNumber
from qkdcore._input.text import quoted
from qkdcore._model.scenario import Column

_NUMBERING = frozenset(["index", "number", "no", "nr", "channel"])  # of time bins or wavelength channels


def decimal_mark(series: list[Series]) -> str:
    """A comma, if some number has one that cannot part thousands."""
    texts = "\n".join(text for each in series for text in each.texts if not isinstance(text, StoredNumber))
    return "," if re.search(r"(?m),(?!\d{3}(?!\d))\d|^[-+]?0,|\d{4},", texts) else "."


def positions(grid: Grid, axis: Series, mark: str, where: str = "on the axis") -> Column:
    found: list[float] = []
    try:
        for text in axis.texts:
            found.append(parse_coordinate(text, mark))
    except ValueError as error:
        raise grid.error_at(axis.cell(len(found)), f"{where}, {error}") from None
    return tuple(found)


def possible_axes(known: Detectors, coordinates: list[Series]) -> list[Series]:
    """Not a row index, a note, or a property such as the dark count."""
    stems = Counter(known.stem(each.heading.text) for each in coordinates)

    def may_be_axis(series: Series) -> bool:
        heading = series.heading.text
        if names.is_side_information(heading):
            stem = known.stem(heading)
            return stems[stem] > 1 and bool(_NUMBERING.intersection(stem)) and _is_monotonic(series)
        return bool(heading) or not is_index(series.texts)

    found = list(filter(may_be_axis, coordinates))
    return [each for each in found if names.quantity(each.heading.text) != names.OPERATING_POINT] or found


def is_numeric(series: Series) -> bool:
    return holds_number(next(filter(None, series.texts), ""))


def own_axes(grid: Grid, known: Detectors, layout: Layout) -> list[Series] | None:
    """Each detector's axis, or None if they share theirs."""
    axes = possible_axes(known, layout.coordinates)
    groups: dict[tuple[str, ...], list[Series]] = defaultdict(list)
    for axis in axes:
        groups[known.stem(axis.heading.text)].append(axis)
    for group in groups.values():
        other = next((axis for axis in group[1:] if not _same_values(axis, group[0])), None)
        if other is None:
            continue
        owned = _by_name(known, group, layout.detectors) or _by_position(group, layout.detectors)
        if owned and len(groups) == 1 and all(map(is_numeric, group)):
            return owned
        alike = names.words(other.heading.text) == names.words(group[0].heading.text) != ()
        one_each = len(group) == len(layout.detectors) and all(map(_is_monotonic, group))
        if owned or alike or one_each or _parts_detectors(group, layout.detectors):
            raise _two_axes(grid, group[0], other)
    for pair in combinations(filter(is_numeric, axes), 2):
        kinds = {names.quantity(axis.heading.text) for axis in pair}
        unrelated = len(kinds) == 2 and None not in kinds
        alternates = _parts_detectors(list(pair), layout.detectors) and _by_position(
            list(pair), layout.detectors
        )
        if alternates and not unrelated and not _same_values(*pair):
            raise _two_axes(grid, *pair)
    return None


def _two_axes(grid: Grid, first: Series, second: Series) -> InputError:
    where = grid.place(first.heading.line, first.heading.column).removeprefix(f"{grid.source}, ")
    return grid.error_at(
        second.heading,
        f"{quoted(second.heading.text)} and {quoted(first.heading.text)} ({where}) differ, and may be the "
        "axes of different detectors. If they are, put one axis before each detector, all with the same "
        "heading and unit. If both hold for all detectors, put them first, under names that differ by a word",
    )


def _numbers(series: Series) -> list[float] | None:
    try:
        return [float(text.replace(",", ".")) for text in series.texts]
    except ValueError:
        return None


def _same_values(first: Series, second: Series) -> bool:
    return first.texts == second.texts or (_numbers(first) or 0) == _numbers(second)


def _is_monotonic(series: Series) -> bool:
    steps = [after - before for before, after in pairwise(_numbers(series) or ())]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def _parts_detectors(axes: list[Series], detectors: list[Series]) -> bool:
    places = [detector.position for detector in detectors]
    return any(min(places) < axis.position < max(places) for axis in axes)


def _by_name(known: Detectors, axes: list[Series], detectors: list[Series]) -> list[Series] | None:
    named = {known.split(axis.heading.text)[0]: axis for axis in axes}
    owners = [known.named(detector.heading.text) for detector in detectors]
    return (
        [named[owner] for owner in owners] if len(named) == len(axes) and set(owners) == set(named) else None
    )


def _by_position(axes: list[Series], detectors: list[Series]) -> list[Series] | None:
    """The nearest axis on the left of each detector, or on its right, if that leaves no axis over."""
    for side in (1, -1):
        beside = [[axis for axis in axes if side * (each.position - axis.position) > 0] for each in detectors]
        if all(beside):
            owned = [max(near, key=lambda axis: side * axis.position) for near in beside]
            if len({axis.position for axis in owned}) == len(axes):
                return owned
    return None
