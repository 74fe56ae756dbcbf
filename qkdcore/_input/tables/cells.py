"""Numbers as they are written in table cells. A ValueError says what is wrong with a cell."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from qkdcore._input.tables.grid import StoredNumber, UnsavedFormula
from qkdcore._input.text import quoted

MAX_COUNT = 10**18

_IF_PERCENT = "if the values are percent, set receiver.efficiency_unit: percent"
_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eE]([-+]?[0-9]{1,4}))?")
_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:{0}[0-9]{{2,3}})*{0}[0-9]{{3}}"
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_MISSING = re.compile(
    r"[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|[-–—?]+|#[a-z/0]+[!?]?", re.IGNORECASE
)
# Not Unicode normalisation, which would turn 10² into 102.
_TYPOGRAPHY = str.maketrans("−－％’\xa0\u2009\u202f．，０１２３４５６７８９", "--%'   .,0123456789")


def looks_numeric(cell: str) -> bool:
    """Whether a cell may be meant as a number, even a faulty or missing one."""
    return bool(
        isinstance(cell, UnsavedFormula)
        or re.fullmatch(r"[-+−<>~(=\"' ]{0,3}[.,]?\d[-+−\d.,'’eE%±\s()\"]*", _tidy(cell[:100]))
        or _MISSING.fullmatch(cell)
    )


def holds_number(cell: str) -> bool:
    return looks_numeric(cell) and any(map(str.isdigit, cell))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that there is nothing."""
    return not cell or bool(re.fullmatch(r"[-–—]+|n/?a|nan", cell, re.IGNORECASE))


def is_index(cells: list[str]) -> bool:
    """Whether cells only number the rows, as in a table saved by pandas or R."""
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def has_percent_sign(cell: str) -> bool:
    return cell.rstrip('"').endswith(("%", "％"))


def parse_efficiency(
    cell: str, percent: bool, what: str = "efficiency", if_percent: str = _IF_PERCENT
) -> float:
    """A comma is a decimal mark here, as no efficiency reaches a thousand."""
    bare = cell.removesuffix("%")
    percent = percent or len(bare) < len(cell)
    number = _NUMBER.fullmatch(bare)
    if not number:
        text = _tidy(cell)
        percent = percent or text.endswith("%")
        number = _NUMBER.fullmatch(text.removesuffix("%").rstrip().replace(",", "."))
    if not number:
        raise _not_a_number(cell)
    # Moving the exponent, unlike dividing, makes 18% the very same float as 0.18.
    value = float(f"{number[1]}e{int(number[2] or 0) - 2}" if percent else number[0])
    if not 0 <= value <= 1:
        hint = f"; {if_percent}" if 1 < value <= 100 else ""
        limits = "0% to 100%" if percent else f"[0, 1]{hint}"
        raise ValueError(f"the {what} {quoted(cell)} is outside {limits}")
    return value + 0.0  # -0.0 becomes 0.0


def parse_coordinate(cell: str, decimal_mark: str) -> float:
    """A position on an axis. Only with the table's own `decimal_mark` is 1.550 or 1,550 below two."""
    text = _tidy(cell[:100])
    if not isinstance(cell, StoredNumber):
        text = _without_grouping(text, {decimal_mark: "decimal"})
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise _not_a_number(cell)
    return float(text) + 0.0


def mark_roles(cells: Iterable[str], delimiter: str | None) -> dict[str, str]:
    """Whether a table of counts uses "." and "," as "decimal" or "thousands" marks, where it shows that."""
    texts = [_tidy(cell) for cell in cells if not isinstance(cell, StoredNumber)]
    seen: dict[str, set[str]] = {".": set(), ",": set()}
    for text in texts:
        for mark, other in (".,", ",."):
            if mark in text and not _EITHER_WAY.fullmatch(text):
                groups = text.count(mark) > 1 or other in text.partition(mark)[2]
                seen[mark].add("thousands" if groups else "decimal")
    plain = [text for text in texts if text.isdigit()]
    for mark in ",." if delimiter == ";" else ",":
        # The mark stands in every large count and in no small one, and as a decimal mark it gives fractions.
        fractional = [text for text in texts if mark in text and not text.endswith("000")]
        if not seen[mark] and len(fractional) > 1 and plain and all(len(text) < 4 for text in plain):
            seen[mark].add("thousands")
    return {mark: roles.pop() for mark, roles in seen.items() if len(roles) == 1}


def parse_count(cell: str, roles: dict[str, str]) -> int:
    if len(cell) <= 18 and cell.isascii() and cell.isdigit():
        return int(cell)
    text = _tidy(cell)
    if not text:
        raise ValueError("the cell is empty or missing; 0 is right only for what was counted and never came")
    if len(text) > 100:
        raise _not_a_number(cell)
    if not isinstance(cell, StoredNumber):
        text = _without_grouping(text, roles)
    if not _NUMBER.fullmatch(text):
        raise _not_a_number(cell)
    value = Decimal(text)
    if value < 0:
        raise ValueError(f"the count {quoted(cell)} is negative")
    if value > MAX_COUNT:
        raise ValueError(f"the count {quoted(cell)} is above the limit of 1e18")
    if value != int(value):
        raise ValueError(
            f"the count {quoted(cell)} is not a whole number; give counts, not rates or averages"
        )
    return int(value)


def _without_grouping(text: str, roles: dict[str, str]) -> str:
    """The number with a decimal point and no thousands separators."""
    if either_way := _EITHER_WAY.fullmatch(text):
        mark = either_way[1]
        if mark not in roles:
            raise ValueError(
                f'in {quoted(text)}, "{mark}" may be a decimal mark or a thousands separator; '
                "write the number without a thousands separator"
            )
        return text.replace(mark, "" if roles[mark] == "thousands" else ".")
    for mark in ",. '":
        grouped = re.fullmatch(f"({_GROUPED.format(re.escape(mark))})([.,][0-9]*)?", text)
        if grouped and mark not in (grouped[2] or ""):
            text = text.replace(mark, "")
            break
    return text.replace(",", ".")


def _tidy(cell: str) -> str:
    # Spreadsheets keep a number as text with ="0.2" or '0.2.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return cell.removeprefix("'").translate(_TYPOGRAPHY)


def _not_a_number(cell: str) -> ValueError:
    if not cell:
        return ValueError("the cell is empty, and a value that was not measured is never taken for zero")
    if isinstance(cell, UnsavedFormula):
        return ValueError(f"the formula {quoted(cell)} has no saved value; open and save the workbook again")
    return ValueError(f"{quoted(cell)} is not a number")
