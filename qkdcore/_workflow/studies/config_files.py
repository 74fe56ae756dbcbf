"""Snakemake's `config`, with the values that came from a file read again, strictly.

Snakemake reads YAML 1.1, in which `010` is 8, `no` is false and the last of two equal keys wins.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from qkdcore._errors import InputError
from qkdcore._input import read_yaml
from qkdcore._input.scenario.plain import plain_copy
from qkdcore._input.text import PathLike, printable

DEFAULT_CONFIG = Path("config/config.yaml")
_OWN_SECTION = "qkdcore"  # in the config of a larger workflow
_DEEPEST = 12  # YAML's aliases can make a file endlessly deep

Keys = tuple[Any, ...]


class Written(NamedTuple):
    settings: dict[str, Any]
    file: Path  # named in errors, and the paths of tables start beside it


class _Entry(NamedTuple):
    """A value in a file, as Snakemake reads it."""

    file: Path
    keys: Keys
    loose: Any


def needs_default_file(config: Mapping[str, Any], files: Sequence[PathLike]) -> bool:
    """Another file with studies takes the place of config/config.yaml, as merging would build both."""
    return DEFAULT_CONFIG.exists() and not (files and config.keys() & {"studies", _OWN_SECTION})


def written_config(config: Mapping[str, Any], files: Sequence[PathLike]) -> Written:
    settings = dict(config.get(_OWN_SECTION, config))
    # Relative, so that a moved project has the same inputs.
    paths = [Path(os.path.relpath(file)) for file in files]
    read = cache(read_yaml)
    homes: list[Path] = []
    entries: list[_Entry] = []
    for path in paths:
        try:
            loose = yaml.load(path.read_text("utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except (OSError, ValueError, yaml.YAMLError):
            loose = None
        if not isinstance(loose, dict):  # such as UTF-16, or a slip that the strict reader explains
            settings = _merged(read(path), settings)
        else:
            entries += _entries(path, (), loose)
        if not isinstance(loose, dict) or "studies" in loose:
            homes.append(path)
            read(path)  # a key that is given twice is refused, whatever overrides it
    settings = _respelled(settings, (), entries, read)
    if not paths and "studies" not in settings:
        raise InputError(
            f"There is no {DEFAULT_CONFIG} in {Path.cwd()}. "
            "Write one with `qkdcore init .`, or name one with --configfile."
        )
    return Written(plain_copy(settings, "config"), [*homes, *paths, DEFAULT_CONFIG][0])


def _entries(file: Path, keys: Keys, value: Any) -> Iterator[_Entry]:
    yield _Entry(file, keys, value)
    if isinstance(value, dict) and len(keys) < _DEEPEST:
        for key, item in value.items():
            yield from _entries(file, (*keys, key), item)


def _respelled(value: Any, keys: Keys, entries: Sequence[_Entry], read: Callable[[Path], Any]) -> Any:
    """The strict reading wherever nothing has overridden the loose one.

    A larger workflow may hand over any part of its config, so the value is looked for in all of each file.
    Of the places that hold it, those count whose keys end most like its own, and of those the last file's.
    """

    def likeness(entry: _Entry) -> int:
        pairs = zip(reversed(entry.keys), reversed(keys), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    is_section = isinstance(value, Mapping) and bool(value)
    equal = [entry for entry in entries if entry.loose == value and (is_section or likeness(entry))]
    if not equal:
        if not is_section:
            return value
        return {str(k): _respelled(v, (*keys, k), entries, read) for k, v in value.items()}
    best = max(reversed(equal), key=likeness)
    strict = _strict(best, read)
    for entry in equal:
        if (entry.file, likeness(entry)) == (best.file, likeness(best)) and _strict(entry, read) != strict:
            raise InputError(
                f"{best.file}: Snakemake reads {_dotted(entry.keys)} and {_dotted(best.keys)} as equal, "
                "though they are written differently. Write numbers without leading zeros, and put words "
                "such as no in quotation marks."
            )
    return strict


def _strict(entry: _Entry, read: Callable[[Path], Any]) -> Any:
    value = read(entry.file)
    for depth, key in enumerate(entry.keys, 1):
        if str(key) not in value:
            raise InputError(f"{entry.file}: put the key {_dotted(entry.keys[:depth])} in quotation marks")
        value = value[str(key)]
    return value


def _dotted(keys: Keys) -> str:
    return printable(".".join(map(str, keys)), 100)


def _merged(base: Any, override: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    return {**base, **{key: _merged(base.get(key), value) for key, value in override.items()}}
