"""A receiver's efficiencies, from lists, from a table or from a file for each detector."""

from pathlib import Path
from typing import Any

from qkdcore._errors import InputError
from qkdcore._input.detectors import Detectors
from qkdcore._input.efficiency.curve_file import CurveRequest, holds_curve, parse_curve_file
from qkdcore._input.efficiency.curves import Curve, Window, aligned, number_text
from qkdcore._input.efficiency.table import (
    EfficiencyRequest,
    EfficiencyTable,
    holds_efficiencies,
    parse_efficiency_table,
    table_of,
)
from qkdcore._input.names import is_corner, is_of_output
from qkdcore._input.scenario.receiver_section import ReceiverSection
from qkdcore._input.tables.cells import has_percent_sign
from qkdcore._input.tables.files import read_table, table_path
from qkdcore._input.text import PathLike, printable, shown_path
from qkdcore._input.translation import Alphabet, Translation
from qkdcore._model.scenario import Receiver, Scheme


def read_efficiency_table(path: PathLike, scheme: Scheme) -> EfficiencyTable:
    """The modes of a CSV, TSV or xlsx table in either orientation, and their labels."""
    return _from_table(path, EfficiencyRequest(Detectors.of(Receiver(scheme, (), ()))), None, None)


def receiver_efficiencies(
    section: ReceiverSection, raw: Any, folder: Path, wanted: float | None
) -> EfficiencyTable:
    """`raw` is `efficiency` before validation. Interpolated curves get a mode at `wanted` on their axis."""
    written = section.efficiency
    translation = Translation.of("receiver", section.key_pair, section.rename)
    window = (section.efficiency_range[0], section.efficiency_range[1]) if section.efficiency_range else None
    request = EfficiencyRequest(section.detectors, section.efficiency_unit, translation, bool(window))
    if isinstance(written, str):
        return _from_table(table_path(written, folder), request, window, wanted)
    paths = {name: table_path(path, folder) for name, path in written.items() if isinstance(path, str)}
    alphabet = Alphabet()
    if request.detectors.are_lettered:
        alphabet = translation.alphabet((translation.renamed(str(key)) for key in raw), is_of_output)
    if not paths:
        cells = (cell for row in raw.values() for cell in (row if isinstance(row, list) else [row]))
        marked = all(isinstance(cell, str) and has_percent_sign(cell) for cell in cells)
        return EfficiencyTable(
            tuple(zip(*written.values(), strict=True)),
            all_marked=marked,
            alphabet=alphabet,
            columns=tuple(written),
        )
    curves = tuple(
        read_table(path, CurveRequest(name, request), holds_curve, parse_curve_file)
        for name, path in paths.items()
    )
    return _from_curves(curves, tuple(map(shown_path, paths.values())), window, wanted)._replace(
        alphabet=alphabet, columns=tuple(paths)
    )


def _from_table(
    path: PathLike, request: EfficiencyRequest, window: Window | None, wanted: float | None
) -> EfficiencyTable:
    table = read_table(path, request, holds_efficiencies, parse_efficiency_table)
    if not table.curves:
        return table
    files = (shown_path(path),) * len(table.curves)
    return _from_curves(table.curves, files, window, wanted)._replace(
        alphabet=table.alphabet, columns=table.columns
    )


def _from_curves(
    curves: tuple[Curve, ...], files: tuple[str, ...], window: Window | None, wanted: float | None
) -> EfficiencyTable:
    axis, detectors = aligned(curves, files, window, wanted)
    for file, detector in zip(files, detectors, strict=True):
        if not detector.bars and any(other.bars for other in detectors):
            raise InputError(
                f"{file}: this curve has no error bars, but another has; give them for all or none"
            )
    name = printable(
        next((curve.axis_name for curve in curves if not is_corner(curve.axis_name)), "axis"), 100
    )
    texts = list(map(number_text, axis))
    table = table_of(detectors, tuple(f"{name}={text}" for text in texts))
    return table._replace(axes=(texts,), curves=curves)
