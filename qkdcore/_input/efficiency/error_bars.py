"""Error bars of efficiencies: which values they belong to, and how large they are."""

import re
from collections.abc import Callable
from decimal import Decimal

from qkdcore._input import names
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.layout import Series, Unit
from qkdcore._input.tables.cells import has_percent_sign, parse_efficiency
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.text import quoted
from qkdcore._model.scenario import Column

ADVICE = "or remove them, and cover them with receiver.efficiency_tolerance"

_NO_HALF_WIDTH = frozenset(["variance", "ci", "upper", "lower"])
_DIGITS = r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_PLUS_MINUS = re.compile(rf"(\()?{_DIGITS} ?(%?) ?(?:±|\+/?-) ?{_DIGITS}(?(1)\)) ?(%?)")
_CONCISE = re.compile(r"(\d+(?:[.,](\d+))?) ?\((\d{1,2})\) ?(%?)")


def match_bars(
    grid: Grid,
    bars: list[tuple[int, Cell]],
    owners: dict[int, str],
    others: list[int],
    subject_of: Callable[[str], str] = names.error_bar_subject,
) -> list[int]:
    """The position of each owner's error bars. `others` are the positions of all else that is filled.

    Bars belong to the owner that they name, or else to the one that they follow. Lone ones after the last
    owner belong to all.
    """
    found: dict[int, int] = {}
    for position, heading in bars:
        text = quoted(heading.text)
        if _NO_HALF_WIDTH.intersection(names.words(heading.text)):
            problem = f"{text} may not be the half-width of error bars; give that, {ADVICE}"
            raise grid.error_at(heading, problem)
        subject = subject_of(heading.text)
        before = max((other for other in (*owners, *others, *dict(bars)) if other < position), default=-1)
        if not subject and len(bars) == 1 and before == max(owners):
            return [position] * len(owners)
        named = [owner for owner, name in owners.items() if subject and subject_of(name) == subject]
        owner = named[0] if named else None if subject else before
        if owner not in owners:
            problem = (
                f"{text} looks like error bars, but of what? Put them right after their values, {ADVICE}"
            )
            raise grid.error_at(heading, problem)
        if owner in found:
            problem = f"{quoted(owners[owner])} has error bars twice; combine them into one, {ADVICE}"
            raise grid.error_at(heading, problem)
        found[owner] = position
    if bars and (missing := [name for owner, name in owners.items() if owner not in found]):
        problem = f"there are error bars, but none for {quoted(missing[0])}; add them, {ADVICE}"
        raise grid.error_at(bars[0][1], problem)
    return [found[owner] for owner in owners] if bars else []


def detector_bars(
    grid: Grid, known: Detectors, detectors: list[Series], bars: list[Series], coordinates: list[Series]
) -> list[Series]:
    owners = {series.position: series.heading.text for series in detectors}
    headings = [(series.position, series.heading) for series in bars]
    by_position = {series.position: series for series in bars}
    others = [each.position for each in coordinates]
    return [by_position[p] for p in match_bars(grid, headings, owners, others, known.owner_of_bars)]


def require_bars_for_all(grid: Grid, detectors: list[Series], sizes: list[Column]) -> None:
    for series, own in zip(detectors, sizes, strict=True):
        if any(sizes) and not own:
            problem = f"{quoted(series.heading.text)} has no error bars, but others have; add them, {ADVICE}"
            raise grid.error_at(series.heading, problem)


def split_bars(grid: Grid, series: Series) -> tuple[Series, Series] | None:
    """The values and the error bars of cells such as 0.2 ± 0.01 and 0.20(1), if there are any."""
    if not re.search(r"±|\+/?-|\(\d", "\n".join(series.texts)):
        return None
    pairs = []
    for mode, text in enumerate(series.texts):
        pair = _value_and_bar(text[:100])
        if pair is None:
            problem = f"{quoted(text)} is no value with error bars; write all of them as 0.2 ± 0.01, {ADVICE}"
            raise grid.error_at(series.cell(mode), problem)
        pairs.append(pair)
    values, bars = map(list, zip(*pairs, strict=True))
    return series._replace(texts=values), series._replace(texts=bars)


def _value_and_bar(text: str) -> tuple[str, str] | None:
    if concise := _CONCISE.fullmatch(text):
        value, decimals, digits, sign = concise.groups("")
        return value + sign, f"{Decimal(digits).scaleb(-len(decimals)):f}{sign}"
    if plus_minus := _PLUS_MINUS.fullmatch(text):
        bracket, value, own_sign, bar, sign = plus_minus.groups("")
        shares_sign = bracket or float(value.replace(",", ".")) > 1
        return value + (sign if shares_sign and not own_sign else own_sign), bar + sign
    return None


def bar_sizes(grid: Grid, bars: Series, series: Series, values: Column, stated: Unit | None) -> Column:
    """Absolute, and as fractions. Without a mark, bars have the unit that the heading gives their values."""
    kind = names.error_bar_kind(bars.heading.text)
    relative, absolute = kind == "relative", kind == "absolute"
    sizes = []
    for mode, (text, value) in enumerate(zip(bars.texts, values, strict=True)):
        marked = bars.units[mode] == "percent" or has_percent_sign(text)
        values_in_percent = (series.units[mode] or stated) == "percent"
        signed_value = has_percent_sign(series.texts[mode])
        try:
            inherits = values_in_percent and not relative and bars.units[mode] is None
            size = parse_efficiency(text.lstrip("± "), marked or inherits, "error bar")
            if size and not relative and marked and not (absolute or values_in_percent or signed_value):
                raise ValueError(
                    "these error bars may be percent of the value, or percentage points; "
                    'put "rel" or "abs" in their heading'
                )
            if (
                size
                and not relative
                and signed_value
                and not (marked or values_in_percent or bars.units[mode])
            ):
                raise ValueError('the value is in percent; write "%" or "fraction" beside its error bars too')
        except ValueError as error:
            raise grid.error_at(bars.cell(mode), str(error)) from None
        sizes.append(size * value if relative else size)
    return tuple(sizes)
