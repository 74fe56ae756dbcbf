"""Which column of a table gives each output its efficiency. An output's own goes before its detector's."""

from collections.abc import Iterator
from dataclasses import replace

from qkdcore._input.efficiency.table import EfficiencyTable
from qkdcore._model.scenario import Column, Receiver


def with_columns_of(receiver: Receiver, table: EfficiencyTable) -> tuple[Receiver, EfficiencyTable]:
    """The receiver with the table's own columns, and the table with just those that are used, in order."""
    own = tuple(name for name in table.columns if name not in receiver.layout.detectors)
    if not own:
        return receiver, table
    receiver = replace(receiver, own_columns=own)
    columns = receiver.layout.columns
    order = [table.columns.index(name) for name in columns]

    def picked(modes: tuple[Column, ...]) -> tuple[Column, ...]:
        return tuple(tuple(mode[place] for place in order) for mode in modes)

    return receiver, table._replace(modes=picked(table.modes), bars=picked(table.bars), columns=columns)


def column_notes(receiver: Receiver, given: tuple[str, ...]) -> Iterator[str]:
    layout = receiver.layout
    if receiver.own_columns:
        outputs = (
            f"{each.name} (on {each.detector})" for each in layout.outputs if each.name in layout.own_columns
        )
        note = f"These outputs have an efficiency of their own: {', '.join(outputs)}."
        if receiver.scheme == "active" and not receiver.swap_detectors:
            note += " A receiver with four detectors is scheme: passive."
        yield note
    for name in given:
        if name not in layout.columns:
            yield f"The efficiency of {name} has no effect, as each of its outputs has its own."
