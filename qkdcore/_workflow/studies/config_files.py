"""Snakemake's `config`, with the values that came from a file read again, strictly.

Snakemake reads YAML 1.1, in which `010` is 8, `no` is false and the last of two equal keys wins.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from qkdcore._errors import InputError
from qkdcore._input import read_yaml
from qkdcore._input.scenario.plain import plain_copy
from qkdcore._input.text import PathLike

DEFAULT_CONFIG = Path("config/config.yaml")
_OWN_SECTION = "qkdcore"  # in the config of a larger workflow


class Written(NamedTuple):
    settings: dict[str, Any]
    file: Path  # named in errors, and the paths of tables start beside it


def needs_default_file(config: Mapping[str, Any], files: Sequence[PathLike]) -> bool:
    """Another file with studies takes the place of config/config.yaml, as merging would build both."""
    return DEFAULT_CONFIG.exists() and not (files and config.keys() & {"studies", _OWN_SECTION})


def written_config(config: Mapping[str, Any], files: Sequence[PathLike]) -> Written:
    settings = dict(config.get(_OWN_SECTION, config))
    # Relative, so that a moved project has the same inputs.
    paths = [Path(os.path.relpath(file)) for file in files]
    homes = []
    for path in paths:
        try:
            loose = yaml.load(path.read_text("utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except (OSError, ValueError, yaml.YAMLError):
            loose = None
        if not isinstance(loose, dict):  # such as UTF-16, or a slip that the strict reader explains
            settings = _merged(read_yaml(path), settings)
        elif "studies" in loose:
            settings = _respelled(settings, loose, read_yaml(path))
        else:
            continue
        homes.append(path)
    if not paths and "studies" not in settings:
        raise InputError(
            f"There is no {DEFAULT_CONFIG} in {Path.cwd()}. "
            "Write one with `qkdcore init .`, or name one with --configfile."
        )
    return Written(plain_copy(settings, "config"), [*homes, *paths, DEFAULT_CONFIG][0])


def _respelled(value: Any, loose: Any, strict: Any) -> Any:
    """The strict reading wherever nothing has overridden the loose one."""
    if value == loose:
        return strict
    if not all(isinstance(each, Mapping) for each in (value, loose, strict)):
        return value
    return {
        str(key): _respelled(item, loose[key], strict[str(key)])
        if key in loose and str(key) in strict
        else item
        for key, item in value.items()
    }


def _merged(base: Any, override: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    return {**base, **{key: _merged(base.get(key), value) for key, value in override.items()}}
