"""From a scenario file or mapping to a Scenario, with its tables read."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input.documents import read_yaml
from qkdcore._input.plain import plain_copy
from qkdcore._input.runs import read_counts
from qkdcore._input.schema import FiniteSection, ReceiverSection, ScenarioModel, validate
from qkdcore._input.tables import read_efficiency_table
from qkdcore._input.text import PathLike
from qkdcore._model.scenario import DETECTORS, Analysis, Channel, Counts, Finite, FreeKey, Receiver, Scenario


def load_scenario(source: Mapping[str, Any] | PathLike, base_dir: Path | None = None) -> Scenario:
    """Tables are looked for beside a scenario file, and in `base_dir` or the current folder for a mapping."""
    _, model, folder = open_scenario(source, base_dir)
    data = _observations(model, folder)
    return Scenario(
        receiver=_receiver(model.receiver, folder),
        data=data,
        analysis=Analysis(**model.analysis.model_dump()),
        source=model.source.as_source(),
        finite=_finite(model.finite, data) if model.finite else None,
        free=tuple(FreeKey(key, *ends) for key, ends in model.optimize.items()),
    )


def open_scenario(
    source: Mapping[str, Any] | PathLike, base_dir: Path | None
) -> tuple[dict[str, Any], ScenarioModel, Path]:
    """A copy of the document, what it says, and the folder of its tables."""
    if isinstance(source, str | os.PathLike):
        document = read_yaml(source)
        return document, validate(ScenarioModel, document, os.fspath(source)), Path(source).parent
    if isinstance(source, Mapping):
        document = plain_copy(source, "input")
        return document, validate(ScenarioModel, document), Path(base_dir or "")
    raise InputError(f"a scenario is a mapping or the path of a file, not {type(source).__name__}")


def table_path(written: str, folder: Path) -> Path:
    """The file that a scenario in `folder` means, also if its path was written with ~ or on Windows."""
    literal = folder / written
    portable = folder / os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111 (Path's raises)
    return literal if os.path.lexists(literal) else portable


def _receiver(section: ReceiverSection, folder: Path) -> Receiver:
    if isinstance(section.efficiency, str):
        modes, labels = read_efficiency_table(table_path(section.efficiency, folder), section.scheme)
    else:
        modes, labels = tuple(zip(*section.efficiency.values(), strict=True)), ()
    dark = section.dark_count
    if isinstance(dark, float):
        dark = [dark] * len(DETECTORS[section.scheme])
    return Receiver(
        scheme=section.scheme,
        modes=modes,
        dark_count=tuple(dark.values() if isinstance(dark, dict) else dark),
        efficiency_tolerance=section.efficiency_tolerance,
        key_basis_probability=section.key_basis_probability,
        mode_labels=labels,
        dark_count_tolerance=section.dark_count_tolerance,
        between_modes=section.between_modes,
    )


def _observations(model: ScenarioModel, folder: Path) -> Channel | Counts:
    if model.counts is not None:
        path = table_path(model.counts.file, folder)
        source, is_finite = model.source.as_source(), model.finite is not None
        table = read_counts(path, model.receiver.scheme, source, model.counts, is_finite)
        return replace(table.counts, failure_probability=model.counts.failure_probability)
    assert model.channel is not None
    return Channel(**model.channel.model_dump())


def _finite(section: FiniteSection, data: Channel | Counts) -> Finite:
    rounds = section.rounds
    if rounds is None:
        assert isinstance(data, Counts)
        rounds = sum(data.sent)
    return Finite(rounds, section.secrecy, section.correctness, section.test_fraction)
