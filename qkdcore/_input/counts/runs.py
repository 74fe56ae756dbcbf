"""Measured counts, read for a scenario or for the plan that was made from one."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input.counts.entries import CLICK_LIST
from qkdcore._input.counts.held import read_held_counts
from qkdcore._input.counts.table import CountsRequest, CountsTable, holds_counts, parse_counts_table
from qkdcore._input.counts.vocabulary import Vocabulary
from qkdcore._input.pairs.table import PairRequest, holds_pairs, parse_pairs
from qkdcore._input.scenario.schema import ReadingOptions, validate
from qkdcore._input.tables.files import read_table
from qkdcore._input.tables.memory import grid_of
from qkdcore._input.text import PathLike, TooLargeError, shown_path
from qkdcore._input.translation import Translation
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Receiver, Scenario, Scheme, Source

_SINGLE_PHOTONS = Source()


def read_counts_table(
    path: PathLike,
    scheme: Scheme,
    failure_probability: float = 1e-10,
    source: Source = _SINGLE_PHOTONS,
    options: Mapping[str, Any] | None = None,
) -> Counts:
    """The counts of a CSV, TSV or xlsx table in any layout, with a row for all that `source` sends."""
    table = read_counts(path, Receiver(scheme, (), ()), source, _validated(options), is_finite=True)
    return replace(table.counts, failure_probability=failure_probability)


def read_run(run: object, scenario: Scenario, options: Mapping[str, Any] | None = None) -> Counts:
    """The counts of a run under a plan: a path, an xarray.DataArray, a DataFrame or nested mappings.

    `options` may hold `key_pair`, `detector_order` and `rename`.
    """
    reading = _validated(options)
    table = read_counts(
        run, scenario.receiver, scenario.source, reading, scenario.finite is not None, is_run=True
    )
    # A scenario's result announces that H and V are taken for the key. A key length has no room for a guess.
    if reading.key_pair is None and not table.alphabet.is_ours:
        raise InputError(
            f"{_title(run)}: the bases are H/V and R/L; name the one that makes the key, "
            "with the option key_pair: HV or RL"
        )
    return table.counts


def read_counts(
    run: object,
    receiver: Receiver,
    source: Source,
    options: ReadingOptions,
    is_finite: bool,
    is_run: bool = False,
    rounds: int | None = None,
) -> CountsTable:
    """A table of pairs may take its `rounds` from the scenario, but never that of a run under a plan."""
    translation = Translation.of("counts", options.key_pair, options.rename)
    if isinstance(source, Pairs):
        table = _read_pairs(run, PairRequest(receiver, source, translation, is_run, rounds), options)
    else:
        table = _read_prepared(run, receiver, source, translation, options)
    if is_finite or table.counts.key is None:
        return table
    if any(table.counts.key):
        raise InputError(
            f'{_title(run)}: the column "key" counts undisclosed key rounds, which only a finite key '
            "can use; add a `finite` section"
        )
    return table._replace(counts=replace(table.counts, key=None))


def _read_pairs(run: object, request: PairRequest, options: ReadingOptions) -> CountsTable:
    if options.detector_order:
        raise InputError(
            "counts.detector_order: bit strings are not read in a table of pairs; name each pattern by the "
            "outputs that clicked, as HV, or pool them as several"
        )
    if isinstance(run, str | os.PathLike):
        return read_table(run, request, holds_pairs, parse_pairs)
    return parse_pairs(grid_of(run), request)


def _read_prepared(
    run: object, receiver: Receiver, source: Source, translation: Translation, options: ReadingOptions
) -> CountsTable:
    order = tuple(options.detector_order) if options.detector_order else None
    known = Vocabulary.of(receiver, source)
    if not known.is_lettered and (options.key_pair or order):
        raise InputError(
            f"counts.{'key_pair' if options.key_pair else 'detector_order'} belongs to the scheme active or "
            f"passive, not to {receiver.scheme}; say what the table's headings mean with counts.rename"
        )
    request = CountsRequest(known, translation, order)
    return _read_file(run, request) if isinstance(run, str | os.PathLike) else read_held_counts(run, request)


def _read_file(path: PathLike, request: CountsRequest) -> CountsTable:
    try:
        return read_table(path, request, holds_counts, parse_counts_table)
    except TooLargeError as error:
        raise InputError(f"{error}. {CLICK_LIST}") from None


def _title(run: object) -> str:
    return shown_path(run) if isinstance(run, str | os.PathLike) else "counts"


def _validated(options: Mapping[str, Any] | None) -> ReadingOptions:
    return validate(ReadingOptions, options or {})
