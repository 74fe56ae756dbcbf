"""The numbers of one detector's series, in whichever unit they are written."""

from typing import NamedTuple

from qkdcore._input import names, units
from qkdcore._input.efficiency.error_bars import bar_sizes, split_bars
from qkdcore._input.efficiency.layout import Series, Unit, refuse_foreign_unit
from qkdcore._input.tables.cells import has_percent_sign, parse_efficiency
from qkdcore._input.tables.grid import Cell, Grid
from qkdcore._input.text import quoted
from qkdcore._model.scenario import Column


class Efficiencies(NamedTuple):
    values: Column
    bars: Column  # absolute; one for each value, or none
    all_marked: bool  # whether the table gives the unit of every value itself


def read_efficiencies(
    grid: Grid, series: Series, bars: Series | None, remarks: list[Cell], stated: Unit | None
) -> Efficiencies:
    """`stated` is the scenario's unit, for the values that have none."""
    if bars is None and (split := split_bars(grid, series)):
        series, bars = split
    for each in filter(None, (series, bars)):
        refuse_foreign_unit(grid, each.heading)
    if stated and (marked := set(series.units) - {None, stated}):
        problem = f"the table gives {marked.pop()} as the unit, but receiver.efficiency_unit is {stated}"
        raise grid.error_at(series.heading, f"{problem}; correct the one that is wrong")
    all_marked = all(
        unit or has_percent_sign(text) for text, unit in zip(series.texts, series.units, strict=True)
    )
    if not stated and not all_marked:
        _refuse_remote_units(grid, remarks)
    values: list[float] = []
    try:
        for text, unit in zip(series.texts, series.units, strict=True):
            values.append(parse_efficiency(text, (unit or stated) == "percent"))
    except ValueError as error:
        raise grid.error_at(series.cell(len(values)), str(error)) from None
    sizes = bar_sizes(grid, bars, series, tuple(values), stated) if bars else ()
    return Efficiencies(tuple(values), sizes, all_marked)


def _refuse_remote_units(grid: Grid, remarks: list[Cell]) -> None:
    """A title that speaks of percent may or may not mean the values, and 0.5 is valid either way."""
    for remark in remarks:
        if names.states_percent(remark.text):
            problem = f"{quoted(remark.text)} may mean that the values are percent"
            raise grid.error_at(remark, f"{problem}; set receiver.efficiency_unit to percent or fraction")
        if units.rescales_efficiency(remark.text):
            raise grid.error_at(
                remark,
                f"{quoted(remark.text)} may mean that the values are no plain efficiencies. If they are, set "
                "receiver.efficiency_unit to fraction or percent; if not, convert them",
            )
