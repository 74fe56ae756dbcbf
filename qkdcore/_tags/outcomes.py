"""From the outputs that clicked in a round, and its setting, to a station's outcome."""

import numpy as np

from qkdcore._errors import InputError
from qkdcore._model.layout import Layout
from qkdcore._tags.columns import Integers, first_where
from qkdcore._tags.stations import Station
from qkdcore._tags.wiring import OutputSets, output_set

_IMPOSSIBLE = -1


class Outcomes:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._in_setting = table = _outcome_table(station.layout)
        # Channels that are named by outputs may fit only one setting.
        self._in_any = np.where((table != _IMPOSSIBLE).sum(axis=0) == 1, table.max(axis=0), _IMPOSSIBLE)

    def own(self, outputs: OutputSets) -> OutputSets:
        return outputs >> np.uint32(self._station.first_output) & np.uint32(len(self._in_any) - 1)

    def of(self, numbers: Integers, outputs: OutputSets, settings: Integers | None) -> Integers:
        """For rounds in which it clicked, with its own outputs."""
        station = self._station
        if settings is None:
            outcomes = self._in_any.take(outputs)
            problem = (
                f"do not say which setting {station.owner.title()} chose. Give it with "
                f"{'--alice' if station.side else '--settings'}, for every round or for those with a click"
            )
        else:
            outcomes = self._in_setting[settings, outputs]
            problem = (
                f"cannot occur in the setting that {station.owner.title()}'s file gives it. Name each "
                f"channel by its detector, such as {station.named(station.layout.detectors[0])}"
            )
        if (index := first_where(outcomes == _IMPOSSIBLE)) is not None:
            raise InputError(f"The clicks of round {numbers[index]} {problem}.")
        return outcomes


def _outcome_table(layout: Layout) -> Integers:
    """[setting, set of outputs]: the outcome, in which only each detector's first slot is seen."""
    sets = np.arange(2 ** len(layout.outputs))
    table = np.full((len(layout.settings), len(sets)), _IMPOSSIBLE)
    for index, outcome in enumerate(layout.outcomes):
        fits = np.ones(len(sets), bool)
        for detector, slots in enumerate(layout.slots[outcome.setting]):
            if seen := [d for d in slots if d in outcome.clicks]:
                fits &= sets & output_set(d for d in slots if d <= seen[0]) == output_set(seen)
            else:
                fits &= (
                    sets & output_set(d for d, own in enumerate(layout.detector_of) if own == detector) == 0
                )
        table[outcome.setting, fits] = index
    return table
