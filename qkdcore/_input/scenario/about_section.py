"""The free section `about`: serial numbers, dates and records of calibration, as headings and texts."""

import re
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

from qkdcore._input.scenario.values import described
from qkdcore._input.text import quoted

MAX_ENTRIES = 500
MAX_HEADING = 200
MAX_CHARACTERS = 50_000
_NO_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # all controls but tab and line feed


def as_about(section: object) -> dict[str, str]:
    """Nested keys are joined by dots, and the items of a list are numbered from 1."""
    entries: dict[str, str] = {}
    if section is None or section in ("", [], {}):
        return entries
    for heading, text in _flattened(section, ()):
        if heading in entries:
            raise ValueError(f"the heading {quoted(heading)} is given twice")
        if not 0 < len(heading) <= MAX_HEADING or not heading.isprintable():
            raise ValueError(f"{quoted(heading)} is no heading: use 1 to {MAX_HEADING} printable characters")
        if _NO_TEXT.search(text):
            raise ValueError(f"the text under {quoted(heading)} holds a control character")
        entries[heading] = text
    if len(entries) > MAX_ENTRIES or sum(map(len, (*entries, *entries.values()))) > MAX_CHARACTERS:
        raise ValueError(
            f"more than the limit of {MAX_ENTRIES} entries or {MAX_CHARACTERS:,} characters; keep a long "
            "record in a file of its own, and give its name and checksum here"
        )
    return entries


def _flattened(value: object, keys: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict | list):
        yield ".".join(keys or ["about"]), _text(value)
    elif not value:
        yield ".".join(keys), ""
    else:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _flattened(item, (*keys, " ".join(_text(key).split())))


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return described(value)
    if not isinstance(value, str | int | float | Decimal | date | time):
        raise ValueError(f"expected text, a number or a date, got {described(value)}")
    return str(value).replace("\r\n", "\n").strip()


About = Annotated[
    dict[str, str],
    BeforeValidator(as_about),
    WithJsonSchema({"description": "Free text under any headings, which is stored and shown in the report."}),
]
