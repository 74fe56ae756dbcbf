"""What all HTML pages share. Every value that a template shows is escaped, so users' names stay text."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

import qkdcore

TEMPLATES = Path(__file__).with_name("templates")
_SIGNATURE = (
    b'<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
    b'<meta name="generator" content="qkdcore report '
)


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int] = ()  # the columns that are set to the right
    remarks: Mapping[int, str] = field(default_factory=dict)  # by row: a sentence under it
    totals: Sequence[int] = ()  # the rows that are set in bold
    caption: str = ""


def data_url(image: bytes, kind: str = "png") -> str:
    """An image that lives inside the page; `kind` is png or svg+xml."""
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=qkdcore.__version__, **values)


def is_report(path: Path) -> bool:
    """Whether `qkdcore report` wrote this file."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(2 * len(_SIGNATURE)).replace(b"\r\n", b"\n").startswith(_SIGNATURE)


def printable(value: object) -> object:
    """A control character in a name could turn the text after it around, or hide it."""
    if type(value) is not str or value.isprintable():
        return value
    return "".join(c if c.isprintable() or c in "\n\t\u00a0" else "?" for c in value)


@cache
def _environment() -> Environment:
    return Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        finalize=printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
