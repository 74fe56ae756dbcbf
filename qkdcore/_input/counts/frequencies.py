"""Counts that were saved as frequencies: each divided by its row's `sent`."""

import re
from decimal import Decimal
from fractions import Fraction

from qkdcore._input.tables.grid import HeldValue
from qkdcore._input.text import quoted

_FREQUENCY = re.compile(r"[0-9]*[.,]?[0-9]{0,60}(?:[eE][-+]?[0-9]{1,3})?")
_FLOAT_ROUNDING = Fraction(1, 2**51)  # relative: of the division, and of printing its result


class Frequencies:
    """A program drops trailing zeros, so the table's longest numbers tell how far all were rounded."""

    def __init__(self, values: list[Decimal]) -> None:
        self.digits = max(len(value.as_tuple().digits) for value in values)
        self.last_place = min(int(value.as_tuple().exponent) for value in values)

    @classmethod
    def among(cls, texts: list[str]) -> "Frequencies | None":
        """None unless all are numbers up to 1, and some no whole ones."""
        if any(isinstance(text, HeldValue) for text in texts):  # it has no last digit to judge it by
            return None
        if not all(_FREQUENCY.fullmatch(text) and re.match(r"[.,]?[0-9]", text) for text in texts):
            return None
        values = list(map(_value, texts))
        return cls(values) if max(values, default=0) <= 1 and any(0 < each < 1 for each in values) else None

    def count(self, text: str, sent: int) -> int:
        value = _value(text)
        place = max(self.last_place, value.adjusted() + 1 - self.digits) if value else self.last_place
        exact = Fraction(value) * sent
        doubt = Fraction(10) ** place / 2 * sent
        float_doubt = exact * _FLOAT_ROUNDING
        if max(doubt, 2 * float_doubt) > Fraction(1, 2):
            raise ValueError(
                f"{quoted(text)} looks like a frequency, but has too few digits to tell its count among "
                f"{sent:,} rounds; give the counts themselves"
            )
        if abs(exact - round(exact)) > doubt + float_doubt:
            raise ValueError(
                f"{quoted(text)} looks like a frequency, but times the {sent:,} rounds sent it is "
                f"{float(exact):.3f}, which is not a whole number; give the counts themselves"
            )
        return round(exact)


def _value(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))
