"""Users' names in a table that qkdcore writes and must read again."""

import re
from collections.abc import Iterable

from qkdcore._errors import InputError

# A sign alone, as in the state "+" or the intensity "-3dB", can call nothing.
_FORMULA = re.compile(r'(^|;)[ "]*([=@]|[-+].*[(|!])')


def require_no_formulas(names: Iterable[str]) -> None:
    """A mark that keeps such a name text would also keep `length` from reading the table."""
    for name in names:
        if _FORMULA.search(name):
            raise InputError(f"A spreadsheet would take the name {name!r} for a formula. Choose another.")
