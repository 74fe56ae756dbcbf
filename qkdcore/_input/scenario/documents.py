"""YAML and JSON files.

Values are built here from PyYAML's events. Its own loader follows YAML 1.1, where `010` is 8, `1:30` is 90,
`no` is false and `1e-10` is text, and it lets the last of two equal keys win.
"""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from qkdcore._errors import InputError
from qkdcore._input.scenario.plain import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, plain_copy
from qkdcore._input.text import PathLike, decode, printable, quoted, read_bytes, shown_path

MAX_MEGABYTES = 10

# No leading zeros: other programs read them as octal.
NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?(?:0|[1-9][0-9]{0,99})")
_DECIMALS = re.compile(r"[0-9]+(?:[eE][-+]?[0-9]+)? ?%?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TAG_PREFIX = "tag:yaml.org,2002:"
_TAGS = {None, *(_TAG_PREFIX + name for name in ("str", "int", "float", "bool", "null", "map", "seq"))}
_JSON_RULES = "JSON has no comments, trailing commas, single quotes or Markdown fences"
_DECIMAL_COMMA = "may be one number with a decimal comma; write a decimal point, or a space after the comma"


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML or JSON file. Keys are always text, and so is all in a section `about`."""
    source = shown_path(path)
    text = decode(read_bytes(path, MAX_MEGABYTES), source)
    document = _parse(text, path, verbatim=False)
    if document is None:
        raise InputError(f"{source}: the file is empty")
    if not isinstance(document, dict):
        raise InputError(f"{source}: expected sections written as `key: value`, with a space after the colon")
    copied: dict[str, Any] = plain_copy(document, source)
    if any("about" in layer for layer in _layers(copied)):
        written = plain_copy(_parse(text, path, verbatim=True), source)
        for layer, as_written in zip(_layers(copied), _layers(written), strict=True):
            if layer.get("about") is not None:
                layer["about"] = as_written["about"]
    return copied


def _layers(document: object) -> Iterator[dict[str, Any]]:
    """What may have a section `about`: a scenario, or a workflow's config, its studies and their curves."""
    if not isinstance(document, dict):
        return
    yield document
    studies, curves = document.get("studies"), document.get("curves")
    inner = [document.get("qkdcore")]  # the config, within that of a larger workflow
    inner += studies.values() if isinstance(studies, dict) else []
    inner += curves if isinstance(curves, list) else []
    for layer in inner:
        yield from _layers(layer)


def _parse(text: str, path: PathLike, verbatim: bool) -> object:
    """If `verbatim`, numbers stay the text that was written, so that 1.10 is not 1.1."""
    source = shown_path(path)
    try:
        return json.loads(text, parse_int=str, parse_float=str) if verbatim else _parse_json(text, source)
    except json.JSONDecodeError as error:
        if Path(path).suffix.lower() == ".json" and text.strip():
            place = f"{source}, line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: not valid JSON: {error.msg} ({_JSON_RULES})") from None
    return _parse_yaml(text, source, verbatim)


def _parse_json(text: str, source: str) -> object:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        mapping: dict[str, object] = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{source}: the key {quoted(key)} is given twice")
            mapping[key] = value
        return mapping

    def integer(digits: str) -> float:
        return int(digits) if _INTEGER.fullmatch(digits) else float(digits)

    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=integer)
    except RecursionError:
        raise InputError(f"{source}: {TOO_DEEP}") from None
    # Programs write [0,1] or [0, 1], but only a person writes [0,1, 0,1].
    for numbers in re.finditer(r"\[[-+0-9.eE,\s]*\]", text):
        pair = re.search(r"(?<![0-9.])[0-9]+,[0-9]+(?![0-9.])", numbers[0])
        if pair and ", " in numbers[0]:
            line = text.count("\n", 0, numbers.start()) + 1
            raise InputError(f"{source}, line {line}: {quoted(pair[0])} {_DECIMAL_COMMA}")
    return document


def _parse_yaml(text: str, source: str, verbatim: bool) -> object:
    try:
        return _Builder(text, source, verbatim).only_document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = _place(source, mark) if mark else source
        lines = text.split("\n")
        hint = _syntax_hint(lines[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
        raise InputError(f"{place}: not valid YAML: {printable(error.problem)}{hint}") from None
    except yaml.YAMLError:
        character = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, character.start() if character else 0) + 1
        raise InputError(f"{source}, line {line}: not valid YAML: it holds a control character") from None


def _syntax_hint(last_lines: list[str]) -> str:
    line = last_lines[-1] if last_lines else ""
    if line.startswith("```"):
        return "; remove the Markdown fence"
    if re.match(r" *\t", line):
        return "; indent with spaces, not tabs"
    if "\xa0" in "".join(last_lines):
        return "; this line or the one before holds a no-break space"
    if '"' in line and "\\" in line:
        return "; write paths with / or in single quotes"
    return ""


def _place(source: str, mark: Any) -> str:
    return f"{source}, line {mark.line + 1}, column {mark.column + 1}"


def _scalar(event: yaml.ScalarEvent) -> object:
    text = event.value
    if event.tag == _TAG_PREFIX + "str" or (event.style and event.tag is None):
        return text
    if NUMBER.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return _WORDS.get(text.lower(), text)


def _touching(left: Any, right: Any) -> bool:
    """Whether one character, a comma, is all that parts two events."""
    return (left.end_mark.line, left.end_mark.column + 1) == (right.start_mark.line, right.start_mark.column)


def _split_number(left: Any, right: Any) -> bool:
    return (
        all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (left, right))
        and _touching(left, right)
        and bool(_INTEGER.fullmatch(left.value) and _DECIMALS.fullmatch(right.value))
    )


class _Builder:
    """Builds values from a stream of events. Aliases stay shared, so they cost nothing here."""

    def __init__(self, text: str, source: str, verbatim: bool) -> None:
        self.verbatim = verbatim
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.source = source
        self.anchors: dict[str, object] = {}
        self.values = 0

    def only_document(self) -> object:
        document = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self.events), depth=1)
                if value is not None and document is not None:
                    raise self._error(event, "a second document starts here; a file holds only one")
                document = document if value is None else value
        return document

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{_place(self.source, event.start_mark)}: {problem}")

    def _count(self, event: Any, values: int) -> None:
        self.values += values
        if self.values > MAX_VALUES:
            raise self._error(event, TOO_MANY)

    def _value(self, event: Any, depth: int) -> object:
        self._count(event, 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(event, f"the alias {quoted(event.anchor)} is undefined or contains itself")
            return self.anchors[event.anchor]
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {quoted(event.tag)} is not supported")
        self.anchors.pop(event.anchor, None)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            if self.verbatim and value is not None:
                value = event.value
        elif depth > MAX_DEPTH:
            raise self._error(event, TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth)
        else:
            value = self._mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _sequence(self, depth: int) -> list[object]:
        items, starts = [], []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            starts.append(event)
            items.append(self._value(event, depth + 1))
        # [1,2,3] is plainly a list; [0,5], [0,1, 0,1] and [0,1,0,1] are not.
        compact = len(items) > 2 and all(_touching(*pair) for pair in pairwise(starts))
        if not compact or (len(items) % 2 == 0 and not any(items[::2])):
            for left, right in pairwise(starts):
                self._refuse_decimal_comma(left, right)
        return items

    def _mapping(self, depth: int) -> dict[str, object]:
        own: dict[str, object] = {}
        previous = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            self._refuse_decimal_comma(previous, event)
            if event.value in own:
                raise self._error(event, f"the key {quoted(event.value)} is given twice")
            previous = next(self.events)
            own[event.value] = self._value(previous, depth + 1)
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise self._error(event, "only mappings can be merged with <<")
            self._count(event, 1 + len(base))
            for key, value in base.items():
                own.setdefault(key, value)
        return own

    def _refuse_decimal_comma(self, left: Any, right: Any) -> None:
        if _split_number(left, right):
            raise self._error(left, f"{quoted(left.value + ',' + right.value)} {_DECIMAL_COMMA}")
